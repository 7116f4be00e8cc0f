"""Decisions, as readers get them. ``columns.decisions`` writes them."""

import json
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar

import msgspec

from stream_pace.errors import StateError
from stream_pace.events.records import Record
from stream_pace.pacing.slots import Win


class DecisionRecord(msgspec.Struct, frozen=True):
    """A committed decision, as a client gives it. Fields that a later release adds are passed over.

    Attributes:
        market: The market's name.
        epoch: The market's epoch.
        seq: Counts from 1 within the market and epoch, without gaps.
        id: The item's id, or ``"partition-offset"`` if it had none.
        ts: The item's time, in epoch seconds.
        winner: None if nobody values the item, and under ``proportional``.
        value: The winner's value, or 0.
        price: None with no winner, or while the winner's multiplier is infinite.
        partition: The partition on which the producer's record first landed.
        offset: Its offset there.
        values: The item's values, without nulls or ignored agents.
        meta: The item's ``meta``.
        shares: Each agent's part of the item, under the policies that split it.
        home_offset: For a forwarded item, the offset of its copy on the market's home.
        winners: Every slot's winner, from the highest bid down. It is None with one slot.
        home: In a spread market, the partition that decided it. ``seq`` counts within that.

    Examples:
        >>> from stream_pace import Client
        >>> with Client() as client:
        ...     decision = client.decide({"like": 0.6}, id="n-17", meta={"user": 42})
        >>> decision.id, decision.winner, decision.meta
        ('n-17', 'like', {'user': 42})
    """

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
    winners: list[Win] | None = None
    home: int | None = None


#: Release 0.2.0 gave decisions with several slots as this class, and its pickles name it.
RankedRecord = DecisionRecord


class _WinFields(TypedDict):
    agent: str
    value: float
    price: float | None


class _Origin(msgspec.Struct, gc=False):
    partition: int
    offset: int
    home: int | None = None


Result = TypeVar("Result")

_decode_origin = msgspec.json.Decoder(_Origin).decode


def decode_decision(content: bytes | None) -> DecisionRecord:
    return _decoded(_decode_with_any_meta, content)


def decision_of(record: Record) -> DecisionRecord:
    return decode_decision(record.value)


def _as_win(kind: type, fields: object) -> Win:
    return Win(msgspec.convert(fields, _WinFields))


# A number in meta may be past the range of floats, which must not stop a reader.
_decode_record = msgspec.json.Decoder(DecisionRecord, dec_hook=_as_win, float_hook=float).decode


def _decode_with_any_meta(content: bytes) -> DecisionRecord:
    try:
        return _decode_record(content)
    except msgspec.ValidationError as error:
        if "out of range" not in str(error):
            raise
    fields = json.loads(content, parse_int=_any_integer)
    return msgspec.convert(fields, DecisionRecord, dec_hook=_as_win)


def _any_integer(text: str) -> int | float:
    """Python refuses an integer of thousands of digits. As a float, it is infinite."""
    return int(text) if len(text) < 4_000 else float(text)


def decision_origin(content: bytes | None) -> tuple[int, int]:
    """The partition and offset at which the decision's item first landed."""
    origin = _decoded(_decode_origin, content)
    return origin.partition, origin.offset


def is_of_spread_market(content: bytes | None) -> bool:
    return _decoded(_decode_origin, content).home is not None


def _decoded(decode: Callable[[bytes], Result], content: bytes | None) -> Result:
    try:
        return decode(content or b"")
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise StateError(f"The record is not a decision: {error}.") from None


def decision_line(record: Record) -> bytes:
    return on_one_line(record.value or b"null")


def on_one_line(decision: bytes) -> bytes:
    """In JSON a line break can only be white space."""
    return decision.translate(None, b"\r\n")
