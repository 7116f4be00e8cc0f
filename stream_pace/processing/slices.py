"""A run of records on its way through the stages, held as one column per attribute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from msgspec import Raw

from stream_pace.errors import Rejected
from stream_pace.events.forward import Origin
from stream_pace.events.items.item import Item
from stream_pace.events.records import Record
from stream_pace.numeric.values import Offsets

_LISTS = ("records", "origins", "items", "values", "times")
_ARRAYS = ("markets", "bid_rows")


def _no_numbers() -> Offsets:
    return np.empty(0, np.int64)


@dataclass
class Slice:
    """Each stage fills in columns, and takes out the records that go no further."""

    records: Sequence[Record]
    #: Filled by decoding. An origin is None unless the record is a forwarded copy.
    origins: list[Origin | None] = field(default_factory=list)
    items: list[Item] = field(default_factory=list)
    #: Filled by routing: the number of the item's market.
    markets: Offsets = field(default_factory=_no_numbers)
    #: Filled by the checks: where the item is in the slice's bids, its values' JSON, its time.
    bid_rows: Offsets = field(default_factory=_no_numbers)
    values: list[Raw] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    #: What has been taken out to be rejected, in no particular order.
    rejected: list[tuple[Record, Origin | None, Rejected]] = field(default_factory=list)

    def reject(self, errors: Mapping[int, Rejected], and_drop: Offsets | None = None) -> None:
        """Take out the records at these positions."""
        if not errors and and_drop is None:
            return
        self.rejected += [(self.records[at], self.origins[at], errors[at]) for at in errors]
        is_kept = np.ones(len(self.records), bool)
        is_kept[list(errors)] = False
        if and_drop is not None:
            is_kept[and_drop] = False
        selectors = is_kept.tolist() if is_kept.any() else []
        for name in _LISTS:
            setattr(self, name, list(compress(getattr(self, name), selectors)))
        for name in _ARRAYS:
            column = getattr(self, name)
            if len(column):
                setattr(self, name, column[is_kept])


def by_market(markets: Offsets) -> tuple[Offsets, list[tuple[int, int, int]]]:
    """The order that groups items by market, and in it each market's number, start and end."""
    order = np.argsort(markets, kind="stable")
    grouped = markets[order]
    starts = np.flatnonzero(np.diff(grouped, prepend=-1)).tolist()
    return order, list(
        zip(grouped[starts].tolist(), starts, [*starts[1:], len(order)], strict=False)
    )
