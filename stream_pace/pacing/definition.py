"""A market's definition: its weighted agents, its policy, and its settings.

A setting is declared once, as a field of ``Definition``. The markets file, the library's keywords,
stored state, the monitor's folder, ``check`` and the reference all follow from that field.
"""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from stream_pace.errors import ConfigError, listed, quoted, suggestion
from stream_pace.numeric.values import Floats, Offsets
from stream_pace.pacing.floors import FLOOR_COUNTS, checked_floors
from stream_pace.pacing.policies import POLICIES
from stream_pace.pacing.policy import Policy
from stream_pace.pacing.positions import (
    POSITIONS_EXAMPLE,
    checked_positions,
    implied_slots,
    layers,
    slot_worths,
)
from stream_pace.pacing.settings import (
    Check,
    Given,
    Setting,
    checked_number,
    checked_whole,
    one_of,
    positive_number,
    whole_number,
)
from stream_pace.pacing.slots import checked_slots

MAX_AGENTS = 100_000
MAX_NAME_BYTES = 200
MAX_DEDUPE_ITEMS = 1_000_000
MAX_EPOCH = 2**53
MIN_WEIGHT = 1e-100


def setting(*, default: Any, example: str, check: Check, format: int, description: str) -> Any:
    """Declare a setting that a market can have under any policy."""
    declared = Setting(example, check, description, default=default, format=format)
    return field(default=default, metadata={"setting": declared})


def _slots_for_policy(given: Given) -> int:
    count = checked_slots(given.value)
    if count > 1:
        _refuse_for_one_slot(f"slots is {count}", given.market["policy"])
    return count


def _positions_for_policy(given: Given) -> list[float]:
    worths = checked_positions(given.value)
    if worths != [1]:
        _refuse_for_one_slot("positions is set", given.market["policy"])
    return worths


def _spread_for_policy(given: Given) -> bool:
    if not isinstance(given.value, bool):
        raise ConfigError(f"spread is {quoted(given.value)}. Use true or false.")
    policy = given.market["policy"]
    if given.value and (reason := POLICIES[policy].NOT_SPREAD_BECAUSE):
        raise ConfigError(
            f"spread is true, but policy {quoted(policy)} cannot be spread, because {reason}. "
            'Use "pace", "seeded" or "adaptive".'
        )
    return given.value


def _refuse_for_one_slot(what: str, policy: str) -> None:
    if reason := POLICIES[policy].ONE_SLOT_BECAUSE:
        raise ConfigError(
            f"{what}, but policy {quoted(policy)} has one slot, because {reason}. "
            'Use "pace", "seeded" or "adaptive".'
        )


@dataclass(frozen=True)
class Definition:
    """Everything that is fixed within an epoch. Build one with ``define``, which checks it."""

    agents: Mapping[str, float]
    policy: str = "pace"
    #: The policy's own settings.
    settings: Mapping[str, Any] = field(default_factory=dict)
    epoch: int = 1
    unknown_agents: str = setting(
        default="reject",
        example='unknown_agents = "ignore"',
        check=one_of("reject", "ignore"),
        format=1,
        description='With `"reject"`, an item that names an unknown agent is rejected. '
        'With `"ignore"`, that agent\'s value is passed over.',
    )
    dedupe_items: int = setting(
        default=0,
        example="dedupe_items = 10000",
        check=whole_number(0, MAX_DEDUPE_ITEMS),
        format=1,
        description="An item is rejected if its id is among this many last decided items.",
    )
    max_value: float | None = setting(
        default=None,
        example="max_value = 1.0",
        check=positive_number,
        format=2,
        description="An item with a larger value is rejected as `bad_value`. The library raises "
        "`InputError`, and `simulate` leaves the item out.",
    )
    slots: int = setting(
        default=1,
        example="slots = 3",
        check=_slots_for_policy,
        format=3,
        description="[How many agents win each item](algorithm.md#slots), under `pace`, `seeded` "
        "or `adaptive`.",
    )
    positions: list[float] | None = setting(
        default=None,
        example=POSITIONS_EXAMPLE,
        check=_positions_for_policy,
        format=5,
        description="[What each slot is worth](algorithm.md#positions), from the best down. "
        "It implies `slots`.",
    )
    min_value: float | dict[str, float] | None = setting(
        default=None,
        example="min_value = 0.05",
        check=checked_floors,
        format=5,
        description="[A lower value counts as 0](algorithm.md#sending-less). It is a number, or a "
        "table by agent in which an agent that is left out has no floor.",
    )
    spread: bool = setting(
        default=False,
        example="spread = true",
        check=_spread_for_policy,
        format=6,
        description="The market is [decided on every partition](operations.md#spread-markets), and "
        "so by every worker. The library and `simulate` run it as one.",
    )
    #: Whether the epoch was opened before its policy's rule was corrected. It then keeps the old
    #: rule, so that its decisions can be checked. No markets file sets this, or differs by it.
    has_old_rule: bool = field(default=False, compare=False)

    @cached_property
    def names(self) -> list[str]:
        return list(self.agents)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.agents)}

    @cached_property
    def weights(self) -> Floats:
        return np.array(list(self.agents.values()), np.float64)

    @cached_property
    def shares(self) -> Floats:
        return self.weights / math.fsum(self.agents.values())

    @cached_property
    def worths(self) -> Floats:
        return slot_worths(self.slots, self.positions)

    @cached_property
    def floors(self) -> Floats:
        """By agent, and 0 for none."""
        if isinstance(self.min_value, dict):
            return np.array(list(self.min_value.values()))
        return np.full(len(self.agents), self.min_value or 0.0)

    def no_floor_counts(self) -> Offsets:
        """A row of ``FLOOR_COUNTS`` for each agent, or no rows if there is no floor."""
        rows = 0 if self.min_value is None else len(self.agents)
        return np.zeros((rows, len(FLOOR_COUNTS)), np.int64)

    @cached_property
    def bound_policy(self) -> Policy:
        """The policy, with this market's weights and settings."""
        policy = POLICIES[self.policy](self.weights, self.shares, self.settings, self.slots)
        policy.positions = self.positions
        if self.has_old_rule:
            policy.use_old_rule()
        return policy

    @cached_property
    def format(self) -> int:
        """The oldest stored format that can hold this market's keys."""
        formats = [SETTINGS[key].format for key in self.changed_settings]
        return max([POLICIES[self.policy].FORMAT, *formats])

    @property
    def state_format(self) -> int:
        """The format of the epoch's state, which no release may read that lacks its rule."""
        if self.has_old_rule:
            return self.format
        return max(self.format, POLICIES[self.policy].RULE_FORMAT)

    def stored_as(self, state_format: int) -> "Definition":
        """This definition, with the rule of an epoch whose state has that format."""
        return replace(self, has_old_rule=state_format < POLICIES[self.policy].RULE_FORMAT)

    @cached_property
    def proportional_parts(self) -> Floats:
        """Each agent's part of every item, if all were split by share."""
        parts = [worth * np.minimum(slots * self.shares, 1) for slots, worth in layers(self.worths)]
        return np.asarray(np.sum(parts, axis=0))

    @property
    def changed_settings(self) -> dict[str, Any]:
        """The ``SETTINGS`` that are not at their defaults."""
        values = {key: getattr(self, key) for key in SETTINGS}
        return {key: value for key, value in values.items() if value != SETTINGS[key].default}

    @property
    def format_1_settings(self) -> dict[str, Any]:
        """These are stored even at their defaults, since release 0.1.0 needs them."""
        return {key: getattr(self, key) for key in SETTINGS if SETTINGS[key].format == 1}

    @property
    def later_settings(self) -> dict[str, Any]:
        """Those of later formats, which are stored only when they are not at their defaults."""
        changed = self.changed_settings
        return {key: value for key, value in changed.items() if SETTINGS[key].format > 1}

    def as_keys(self) -> dict[str, Any]:
        """What ``define`` takes to make this definition."""
        return {
            "policy": self.policy,
            "epoch": self.epoch,
            **self.settings,
            **self.format_1_settings,
            **self.later_settings,
            "agents": self.agents,
        }

    def with_agents(self, agents: object) -> "Definition":
        """The next epoch, with these agents. Those that leave take their floors with them."""
        keys = self.as_keys() | {"agents": agents, "epoch": self.epoch + 1}
        if isinstance(self.min_value, dict) and isinstance(agents, Mapping):
            keys["min_value"] = {name: v for name, v in self.min_value.items() if name in agents}
        return define(**keys)

    def carries_over(self, earlier: "Definition") -> bool:
        """Whether this epoch goes on from the state of the earlier one."""
        return self.policy == earlier.policy and POLICIES[self.policy].CARRIES_OVER

    def kept_agents(self, earlier: "Definition") -> list[str]:
        """The agents that keep their state when this epoch follows the earlier one."""
        weights = earlier.agents if self.carries_over(earlier) else {}
        return [name for name, weight in self.agents.items() if weights.get(name) == weight]

    def differences(self, other: "Definition") -> list[str]:
        """What changes from this definition to the other, one line per change."""
        ours = self._flattened()
        theirs = other._flattened()
        lines = [
            f"{key}: {ours.get(key, 'absent')} -> {theirs.get(key, 'absent')}"
            for key in ours | theirs
            if ours.get(key) != theirs.get(key)
        ]
        if not lines and self.names != other.names:
            return [f"order of agents: {listed(self.names)} -> {listed(other.names)}"]
        return lines

    def _flattened(self) -> dict[str, object]:
        flat: dict[str, object] = {}
        for key, value in self.as_keys().items():
            if isinstance(value, Mapping):
                flat |= {f"{key}.{name}": entry for name, entry in value.items()}
            elif key != "epoch":
                flat[key] = value
        return flat


#: The settings that any market can have, by key.
SETTINGS: dict[str, Setting] = {
    each.name: each.metadata["setting"] for each in fields(Definition) if each.metadata
}
#: The newest formats that a market's keys, and an epoch's state, can need.
NEWEST_FORMAT = max(
    *(each.format for each in SETTINGS.values()), *(each.FORMAT for each in POLICIES.values())
)
NEWEST_STATE_FORMAT = max(NEWEST_FORMAT, *(each.RULE_FORMAT for each in POLICIES.values()))


def define(
    agents: object = None, policy: object = "pace", epoch: object = 1, **given: object
) -> Definition:
    """Check a market's keys, as a markets file names them. Errors start with the key."""
    _refuse_unknown_keys(given)
    weights = _weights(agents)
    if not isinstance(policy, str) or policy not in POLICIES:
        raise ConfigError(
            f"policy: {quoted(policy)} is not a policy. {suggestion(str(policy), POLICIES)}"
        )
    market: dict[str, Any] = {
        "agents": weights,
        "policy": policy,
        "epoch": checked_whole("epoch", epoch, 1, MAX_EPOCH),
    }
    market["settings"] = _policy_settings(given, market)
    for key, declared in SETTINGS.items():
        value = given.get(key, declared.default)
        if value is not declared.default:
            value = declared.checked(key, value, market)
        market[key] = value
    if worths := market["positions"]:
        market["slots"] = implied_slots(worths, market["slots"] if "slots" in given else None)
        if set(worths) == {1}:  # Equal slots, which earlier releases can run.
            market["positions"] = None
    return Definition(**market)


def name_fault(name: object) -> str | None:
    """Say why this cannot name a market or an agent, or None if it can."""
    if not isinstance(name, str) or not name.strip():
        return f"{quoted(name)} is not a name. Names are text, and not empty"
    if len(name.encode(errors="replace")) > MAX_NAME_BYTES:
        return f"{quoted(name)} is too long. Names have at most {MAX_NAME_BYTES} bytes"
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        return f"{quoted(name)} has a control character. Names must be printable"
    return None


def _weights(agents: object) -> dict[str, float]:
    if not isinstance(agents, Mapping) or not agents:
        raise ConfigError(
            "agents must give at least one name and its weight, as in agents = { like = 1 }."
        )
    if len(agents) > MAX_AGENTS:
        raise ConfigError(f"agents has {len(agents):,} names. The limit is {MAX_AGENTS:,}.")
    for name in agents:
        if fault := name_fault(name):
            raise ConfigError(f"agents: {fault}.")
    remedy = "A weight is a number from 1e-100 to 1e100; remove an agent that should get nothing."
    return {
        name: checked_number(f"agents.{name}", weight, MIN_WEIGHT, remedy)
        for name, weight in agents.items()
    }


def _refuse_unknown_keys(given: Mapping[str, object]) -> None:
    of_policies = [key for each in POLICIES.values() for key in each.SETTINGS]
    known = ["agents", "policy", "epoch", *SETTINGS, *of_policies]
    for key in given:
        if key not in known:
            raise ConfigError(f"{key} is not a setting of a market. {suggestion(key, known)}")


def _policy_settings(given: Mapping[str, object], market: Mapping[str, Any]) -> dict[str, Any]:
    policy = market["policy"]
    wanted = POLICIES[policy].SETTINGS
    for key in given:
        if key not in wanted and key not in SETTINGS:
            owner = next(name for name, other in POLICIES.items() if key in other.SETTINGS)
            raise ConfigError(
                f'{key} has no effect on policy "{policy}". Remove it, or set policy = "{owner}".'
            )
    settings = {}
    for key, declared in wanted.items():
        if key in given:
            settings[key] = declared.checked(key, given[key], market)
        elif declared.is_required:
            raise ConfigError(f'{key} is missing, and "{policy}" needs it. Add {declared.example}.')
    return settings
