"""A run of records on its way through the stages, held as one list per attribute."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from msgspec import Raw

from stream_pace.errors import Rejected
from stream_pace.events.forward import Origin
from stream_pace.events.item import Item
from stream_pace.events.records import Record
from stream_pace.processing.market_state import MarketState

_COLUMNS = ("records", "origins", "items", "markets", "bid_rows", "values", "times")


@dataclass
class Slice:
    """Each stage fills in columns, and takes out the records that go no further."""

    records: Sequence[Record]
    #: Filled by decoding. An origin is None unless the record is a forwarded copy.
    origins: list[Origin | None] = field(default_factory=list)
    items: list[Item] = field(default_factory=list)
    #: Filled by routing.
    markets: list[MarketState] = field(default_factory=list)
    #: Filled by the checks: where the item is in the slice's bids, its values' JSON, its time.
    bid_rows: Sequence[int] = ()
    values: list[Raw] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    #: What has been taken out to be rejected, in no particular order.
    rejected: list[tuple[Record, Origin | None, Rejected]] = field(default_factory=list)

    def reject(self, errors: Mapping[int, Rejected], and_drop: Collection[int] = ()) -> None:
        """Take out the records at these positions."""
        if errors or and_drop:
            self.rejected += [(self.records[at], self.origins[at], errors[at]) for at in errors]
            is_kept = [True] * len(self.records)
            for position in (*errors, *and_drop):
                is_kept[position] = False
            for name in _COLUMNS:
                setattr(self, name, list(compress(getattr(self, name), is_kept)))


def attempt_each(
    function: Callable[..., Any], *columns: Iterable[Any]
) -> tuple[list[Any], dict[int, Rejected]]:
    """``map``, going on past rejections. Those come back by position, and leave None as result."""
    results: list[Any] = []
    errors: dict[int, Rejected] = {}
    calls = map(function, *columns)
    while True:
        try:
            results.extend(calls)  # It keeps what it had added when an error interrupts it.
            return results, errors
        except Rejected as error:
            errors[len(results)] = error.with_traceback(None)
            results.append(None)
