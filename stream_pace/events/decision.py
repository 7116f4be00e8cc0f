"""Decisions, as the worker writes them and as readers get them."""

import json
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypedDict, TypeVar

import msgspec
import numpy as np
from msgspec import Raw
from numpy.typing import NDArray

from stream_pace.errors import StateError
from stream_pace.events.records import Record
from stream_pace.numeric.values import Floats, Offsets
from stream_pace.pacing.slots import Win


class WinDraft(msgspec.Struct, gc=False):
    agent: str
    value: float
    price: float


WinDrafts: TypeAlias = tuple[WinDraft, ...]


class DecisionDraft(msgspec.Struct, gc=False, omit_defaults=True):
    """A decision on its way out. A price of NaN is written as null."""

    market: str
    epoch: int
    seq: int
    id: str | int
    ts: float | None
    winner: str | None
    value: float
    price: float
    partition: int | None
    offset: int | None
    values: Raw
    meta: Raw
    shares: Raw | None = None
    #: For a forwarded item, the offset of its copy on the market's home partition.
    home_offset: int | None = None
    winners: WinDrafts | None = None


class DecisionRecord(msgspec.Struct, frozen=True):
    """A committed decision. Fields that a later release adds are passed over."""

    market: str
    epoch: int
    seq: int
    id: str | int
    ts: float
    winner: str | None
    value: float
    price: float | None
    partition: int
    offset: int
    values: dict[str, float]
    meta: Any = None
    shares: dict[str, float] | None = None
    home_offset: int | None = None

    @property
    def winners(self) -> list[Win] | None:
        """None in a market with one slot."""
        return None


class RankedRecord(DecisionRecord, frozen=True):
    """Of a market with several slots. ``winner``, ``value`` and ``price`` describe the first."""

    #: Each is a ``Win``, from the highest bid down.
    winners: list[Any] = []


class _Winner(TypedDict):
    agent: str
    value: float
    price: float | None


class _MaybeRanked(DecisionRecord, frozen=True):
    """``"winners"`` may also be a name in values or meta."""

    winners: list[_Winner] | None = None  # type: ignore[assignment]


class _Origin(msgspec.Struct, gc=False):
    partition: int
    offset: int


Result = TypeVar("Result")

_decode_origin = msgspec.json.Decoder(_Origin).decode
_ENCODER = msgspec.json.Encoder()
encode_decision = _ENCODER.encode
# A number in meta may be past the range of floats, which must not stop a reader.
_DECODERS = {
    kind: msgspec.json.Decoder(kind, float_hook=float) for kind in (DecisionRecord, _MaybeRanked)
}


def encode_decisions(**columns: Iterable[Any]) -> tuple[bytes, Offsets]:
    """Many decisions as lines, and where each ends, from a column for each field of a draft."""
    drafts = list(map(DecisionDraft, *(columns[name] for name in DecisionDraft.__struct_fields__)))
    text = _ENCODER.encode_lines(drafts)
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1
    if len(ends) > len(drafts):  # An item's own line breaks are passed through.
        ends = np.cumsum([len(encode_decision(draft)) + 1 for draft in drafts])
    return text, ends


def win_drafts(
    names: NDArray[Any], winners: Offsets, values: Floats, prices: Floats
) -> list[WinDrafts]:
    """Each item's ``winners``, from results with a row per item. ``names`` are the agents'."""
    wins = map(WinDraft, *(column.ravel().tolist() for column in (names[winners], values, prices)))
    rows = list(zip(*[wins] * winners.shape[1], strict=True))
    short = np.flatnonzero(winners[:, -1] < 0)
    for item, count in zip(short.tolist(), (winners[short] >= 0).sum(axis=1).tolist(), strict=True):
        rows[item] = rows[item][:count]
    return rows


def decode_decision(content: bytes | None) -> DecisionRecord:
    decision = _decoded(_decode_with_any_meta, content)
    if type(decision) is DecisionRecord:
        return decision
    fields = msgspec.structs.asdict(decision)
    if (winners := fields.pop("winners")) is None:
        return DecisionRecord(**fields)
    return RankedRecord(**fields, winners=list(map(Win, winners)))


def decision_of(record: Record) -> DecisionRecord:
    return decode_decision(record.value)


def _decode_with_any_meta(content: bytes) -> DecisionRecord:
    kind = _MaybeRanked if b'"winners"' in content else DecisionRecord
    try:
        return _DECODERS[kind].decode(content)
    except msgspec.ValidationError as error:
        if "out of range" not in str(error):
            raise
    # Python refuses an integer of thousands of digits. As a float, it is infinite.
    fields = json.loads(content, parse_int=lambda text: (int if len(text) < 4_000 else float)(text))
    return msgspec.convert(fields, kind)


def decision_origin(content: bytes | None) -> tuple[int, int]:
    """The partition and offset at which the decision's item first landed."""
    origin = _decoded(_decode_origin, content)
    return origin.partition, origin.offset


def _decoded(decode: Callable[[bytes], Result], content: bytes | None) -> Result:
    try:
        return decode(content or b"")
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise StateError(f"The record is not a decision: {error}.") from None


def decision_line(record: Record) -> bytes:
    """A decision on one line. In JSON a line break can only be white space."""
    return (record.value or b"null").translate(None, b"\r\n")
