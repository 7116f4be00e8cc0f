"""A market's definition: its weighted agents, its policy, and how the worker admits items."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stream_pace.errors import ConfigError, listed, quoted, suggestion
from stream_pace.numeric.values import Floats
from stream_pace.pacing.policies import POLICIES
from stream_pace.pacing.policy import Policy
from stream_pace.pacing.settings import checked_number, checked_whole, positive_number
from stream_pace.pacing.slots import checked_slots

MAX_AGENTS = 100_000
MAX_NAME_BYTES = 200
MAX_DEDUPE_ITEMS = 1_000_000
MAX_EPOCH = 2**53
MIN_WEIGHT = 1e-100


@dataclass(frozen=True)
class Definition:
    """Everything that is fixed within an epoch. Build one with ``define``, which checks it."""

    agents: Mapping[str, float]
    policy: str = "pace"
    settings: Mapping[str, Any] = field(default_factory=dict)
    epoch: int = 1
    unknown_agents: str = "reject"
    dedupe_items: int = 0
    max_value: float | None = None
    #: How many agents win each item.
    slots: int = 1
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
    def bound_policy(self) -> Policy:
        """The policy, with this market's weights and settings."""
        policy = POLICIES[self.policy](self.weights, self.shares, self.settings, self.slots)
        if self.has_old_rule:
            policy.use_old_rule()
        return policy

    @cached_property
    def format(self) -> int:
        """The oldest stored format that can hold this market's keys."""
        needs = [
            POLICIES[self.policy].FORMAT,
            2 * (self.max_value is not None),
            3 * (self.slots > 1),
        ]
        return max(needs)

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
        return np.minimum(self.slots * self.shares, 1)

    @property
    def optional_keys(self) -> dict[str, Any]:
        """Those that are set, of the keys that any policy may have and release 0.1.0 has not."""
        keys = {"max_value": self.max_value, "slots": self.slots if self.slots > 1 else None}
        return {key: value for key, value in keys.items() if value is not None}

    def as_keys(self) -> dict[str, Any]:
        """What ``define`` takes to make this definition, without optional keys that are unset."""
        keys = {"policy": self.policy, "epoch": self.epoch, **self.settings}
        keys |= {"unknown_agents": self.unknown_agents, "dedupe_items": self.dedupe_items}
        return keys | self.optional_keys | {"agents": self.agents}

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


def define(
    agents: object = None,
    policy: object = "pace",
    epoch: object = 1,
    unknown_agents: object = "reject",
    dedupe_items: object = 0,
    max_value: object = None,
    slots: object = 1,
    **settings: object,
) -> Definition:
    """Check a market's keys, as a markets file names them. Errors start with the key."""
    of_policies = [key for each in POLICIES.values() for key in each.SETTINGS]
    for key in settings:
        if key not in of_policies:
            known = ["agents", "policy", "epoch", "unknown_agents", "dedupe_items", "max_value"]
            known += ["slots", *of_policies]
            raise ConfigError(f"{key} is not a setting of a market. {suggestion(key, known)}")
    weights = _weights(agents)
    if not isinstance(policy, str) or policy not in POLICIES:
        raise ConfigError(
            f"policy: {quoted(policy)} is not a policy. {suggestion(str(policy), POLICIES)}"
        )
    if unknown_agents not in ("reject", "ignore"):
        raise ConfigError(f'unknown_agents is {quoted(unknown_agents)}. Use "reject" or "ignore".')
    if max_value is not None:
        max_value = positive_number("max_value", max_value, weights, "max_value = 1.0")
    return Definition(
        agents=weights,
        policy=policy,
        settings=_settings(policy, settings, weights),
        epoch=checked_whole("epoch", epoch, 1, MAX_EPOCH),
        unknown_agents=str(unknown_agents),
        dedupe_items=checked_whole("dedupe_items", dedupe_items, 0, MAX_DEDUPE_ITEMS),
        max_value=max_value,
        slots=checked_slots(slots, policy, POLICIES[policy].ONE_SLOT_BECAUSE),
    )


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


def _settings(
    policy: str, given: Mapping[str, object], agents: Mapping[str, float]
) -> dict[str, Any]:
    wanted = POLICIES[policy].SETTINGS
    for key in given.keys() - wanted:
        owner = next(name for name, other in POLICIES.items() if key in other.SETTINGS)
        raise ConfigError(
            f'{key} has no effect on policy "{policy}". Remove it, or set policy = "{owner}".'
        )
    settings = {}
    for key, setting in wanted.items():
        if key in given:
            settings[key] = setting.check(key, given[key], agents, setting.example)
        elif setting.is_required:
            raise ConfigError(f'{key} is missing, and "{policy}" needs it. Add {setting.example}.')
    return settings
