"""Decisions and rejects, as the audit needs them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
from msgspec import Raw

from stream_pace.errors import InputError, StateError
from stream_pace.events.items.item import decode_plain_values, normalise_values
from stream_pace.events.records import Record
from stream_pace.events.reject import decode_reject, reject_facts
from stream_pace.pacing.definition import Definition

from .findings import Break
from .inputs import Input


class Win(msgspec.Struct, gc=False):
    agent: str | None
    value: float
    price: float | None


class Decision(msgspec.Struct, gc=False):
    market: str
    epoch: int
    seq: int
    id: str | int
    winner: str | None
    value: float
    price: float | None
    partition: int
    offset: int
    values: Raw
    meta: Raw
    shares: dict[str, float] | None = None
    home_offset: int | None = None
    winners: list[Win] | None = None
    home: int | None = None


_decode = msgspec.json.Decoder(Decision).decode


@dataclass(slots=True)
class Outcome:
    #: The offset of its input, on this same partition of the items topic.
    position: int
    #: Where the producer's record first landed.
    origin: tuple[int, int]
    record: Record
    #: None for a reject.
    decision: Decision | None

    def __str__(self) -> str:
        return f"the {'decision' if self.decision else 'reject'} at offset {self.record.offset}"

    def differs_from(self, item: Input, market: Definition | None) -> str | None:
        """The part of the input that this outcome does not repeat faithfully, if any."""
        record = item.record
        sent = item.parsed
        decision = self.decision
        if decision is None:
            is_same = (self.record.key, self.record.value) == (record.key, record.value)
            return None if is_same or "truncated" in reject_facts(self.record.headers) else "bytes"
        if sent is None:
            return "content"
        try:
            if decision.values not in (sent.values, item.cleaned) and (
                normalise_values(sent.values, market) != decode_plain_values(decision.values)
            ):
                return "values"
        except (InputError, msgspec.DecodeError):
            return "content"
        if sent.market not in (None, decision.market):
            return "market"
        if sent.id not in (None, decision.id):
            return "id"
        return None if sent.meta == decision.meta else "meta"


def decisions(records: Iterable[Record]) -> Iterator[Outcome]:
    for record in records:
        try:
            decision = _decode(record.value or b"")
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise Break(f"the decision at offset {record.offset} is unreadable: {error}") from None
        position = decision.offset if decision.home_offset is None else decision.home_offset
        yield Outcome(position, (decision.partition, decision.offset), record, decision)


def rejects(records: Iterable[Record]) -> Iterator[Outcome]:
    for record in records:
        try:
            reject = decode_reject(record)
        except StateError:
            raise Break(
                f"the reject at offset {record.offset} does not say what it is of"
            ) from None
        position = reject.offset if reject.home_offset is None else reject.home_offset
        yield Outcome(position, (reject.partition, reject.offset), record, None)
