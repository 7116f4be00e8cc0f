"""The state topic's records. Each has its own key, so a commit rewrites only what it changed."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import msgspec

from stream_pace.errors import StateError, quoted
from stream_pace.events.records import Outgoing
from stream_pace.numeric.values import Floats
from stream_pace.pacing.definition import NEWEST_STATE_FORMAT, SETTINGS, Definition

#: The newest format. A record has the oldest that can hold it, so that in a rolling upgrade
#: earlier releases can read all that uses none of the newer features.
FORMAT = NEWEST_STATE_FORMAT
#: With names of at most 200 bytes, a page stays far below a broker's default size limit.
PAGE_AGENTS = 256
PAGE_IDS = 128
#: The topics that hold outcomes.
OUTPUTS = ("decisions", "rejected")


@lru_cache(maxsize=16_384)
def _key(*parts: object) -> bytes:
    return "/".join(str(part) for part in parts if part is not None).encode()


class _Stored(msgspec.Struct, tag_field="kind", kw_only=True):
    format: int = 1

    @property
    def key(self) -> bytes:
        epoch = getattr(self, "epoch", None)
        page = getattr(self, "page", None)
        return _key(self.__struct_config__.tag, epoch, page, getattr(self, "market", None))

    def encode(self) -> Outgoing:
        return self.key, _encode(self), []


class App(_Stored, tag="app"):
    """Written once, to partition 0."""

    #: The partition count when the app was created. Markets' homes are taken modulo this.
    homes: int


class Progress(_Stored, tag="progress"):
    """How far a partition has got. This, and not the group's offset, says what comes next."""

    next_offset: int
    #: Kafka's ids of the two topics, which change if one is recreated: see ``topic_ids``.
    items_topic_id: str
    state_topic_id: str
    #: Rejected records so far, by reason.
    rejected: dict[str, int] = {}
    #: After an accepted loss, the offsets from which the logs agree again, by topic suffix.
    since: dict[str, int] = {}
    #: For each of the ``OUTPUTS``: its id, and an offset that its log has reached.
    output_ids: dict[str, str] = {}
    least_ends: dict[str, int] = {}
    #: Of the items' last batch before ``next_offset``, by which a truncated log is noticed.
    items_leader_epoch: int | msgspec.UnsetType = msgspec.UNSET
    #: Set if ``since`` is where the app came to this cluster, and not where a loss was accepted.
    #: "exact" means that the copy was compared with the original.
    moved: Literal["exact", "stated"] | msgspec.UnsetType = msgspec.UNSET

    @property
    def position(self) -> tuple[int, int]:
        """The next offset, and the leader epoch before it or else -1."""
        epoch = self.items_leader_epoch
        return self.next_offset, -1 if epoch is msgspec.UNSET else epoch


class Head(_Stored, tag="definition"):
    """An epoch's definition, but for what has one number per agent."""

    market: str
    epoch: int
    policy: str
    #: The policy's.
    settings: dict[str, Any]
    agent_count: int
    #: If the epoch went on from the last one: its ``MARKET_COLUMNS`` as it opened.
    opening: list[float] | None = None
    #: The market's ``SETTINGS``. Each is stored as a field of the record itself.
    market_settings: dict[str, Any] = {}

    def encode(self) -> Outgoing:
        fields: dict[str, Any] = {
            "kind": self.__struct_config__.tag,
            "market": self.market,
            "epoch": self.epoch,
            "policy": self.policy,
            "settings": self.settings,
        }
        own = self.market_settings
        fields |= {key: own[key] for key in own if SETTINGS[key].format == 1}
        fields["agent_count"] = self.agent_count
        fields |= own
        if self.opening is not None:
            fields["opening"] = self.opening
        fields["format"] = self.format
        return self.key, _encode(fields), []


class AgentsPage(_Stored, tag="agents"):
    market: str
    epoch: int
    page: int
    weights: dict[str, float]
    #: The settings that have one number per agent.
    settings: dict[str, list[float]]


class Totals(_Stored, tag="totals"):
    market: str
    epoch: int
    items: int
    #: The policy's ``MARKET_COLUMNS``, if it has any.
    shared: list[float] | msgspec.UnsetType = msgspec.UNSET


class AccountsPage(_Stored, tag="accounts"):
    """One row per agent: utility, utility from auctions, wins, spent, and the policy's own."""

    market: str
    epoch: int
    page: int
    accounts: list[list[float]]
    #: In a market with a ``min_value``: each agent's ``FLOOR_COUNTS``.
    floor_counts: list[list[int]] | msgspec.UnsetType = msgspec.UNSET


class OpeningPage(_Stored, tag="opening"):
    """The accounts with which an epoch opened, if it went on from the last one."""

    market: str
    epoch: int
    page: int
    accounts: list[list[float]]


class IdsPage(_Stored, tag="ids"):
    """The ids of consecutive decided items, kept across epochs; null where an item had none."""

    market: str
    page: int
    ids: list[str | None]


StateRecord = App | Progress | Head | AgentsPage | Totals | AccountsPage | OpeningPage | IdsPage


class _Versioned(msgspec.Struct):
    format: int


_encode = msgspec.json.Encoder().encode
_decode_version = msgspec.json.Decoder(_Versioned).decode
_decode = msgspec.json.Decoder(StateRecord).decode


def decode_state(key: bytes, content: bytes) -> StateRecord:
    try:
        version = _decode_version(content).format
        if version <= FORMAT:
            record: StateRecord = _decode(content)
            if isinstance(record, Head):
                fields = msgspec.json.decode(content)
                record.market_settings = {key: fields[key] for key in SETTINGS if key in fields}
            return record
        problem = f"has format {version}, and this release reads up to format {FORMAT}"
        remedy = "Upgrade stream-pace."
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        problem = f"cannot be read ({error})"
        remedy = "Only stream-pace may write to the state topic."
    name = quoted(key.decode(errors="replace"))
    raise StateError(f"The state record {name} {problem}. It is left as it is. {remedy}")


def page_count(agents: int) -> int:
    return -(-agents // PAGE_AGENTS)


def page_of(page: int) -> slice:
    return slice(page * PAGE_AGENTS, (page + 1) * PAGE_AGENTS)


class Opening(NamedTuple):
    accounts: Floats
    shared: Floats


def definition_records(
    market: str, definition: Definition, opening: Opening | None
) -> Iterator[StateRecord]:
    """What is stored once, when an epoch opens. ``opening`` is the state that it carried over."""
    epoch = definition.epoch
    format = definition.state_format
    weights = list(definition.agents.items())
    market_settings = definition.format_1_settings | definition.later_settings
    tables = {
        key: list(value.values())
        for key, value in {**definition.settings, **market_settings}.items()
        if isinstance(value, dict)
    }
    for page in range(page_count(len(weights))):
        part = page_of(page)
        settings = {key: table[part] for key, table in tables.items()}
        yield AgentsPage(market, epoch, page, dict(weights[part]), settings, format=format)
        if opening:
            yield OpeningPage(market, epoch, page, opening.accounts[part].tolist(), format=format)
    yield Head(
        format=format,
        market=market,
        epoch=epoch,
        policy=definition.policy,
        settings={key: value for key, value in definition.settings.items() if key not in tables},
        market_settings={key: value for key, value in market_settings.items() if key not in tables},
        agent_count=len(weights),
        opening=opening.shared.tolist() if opening else None,
    )
