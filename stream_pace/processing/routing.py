"""Which market each item is for, and forwarding the items whose market lives elsewhere."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stream_pace.buffers.lookup import distinct
from stream_pace.buffers.texts import Texts
from stream_pace.errors import Rejected, quoted, suggestion
from stream_pace.events.columns.copies import encode_copies
from stream_pace.events.columns.ids import id_partitions
from stream_pace.events.homes import home
from stream_pace.events.items.item import too_large
from stream_pace.events.reject import Reason
from stream_pace.numeric.values import Offsets
from stream_pace.pacing.definition import Definition, name_fault
from stream_pace.processing.batch import PartitionContext, TransactionBatch
from stream_pace.processing.market_table import MarketTable
from stream_pace.processing.slices import Slice


class _Destination(NamedTuple):
    """A market here, a home elsewhere, or an error."""

    market: int = -1
    home: int = -1
    #: The market's name, if it took ruling out the item's key to find it. The copy then says so.
    settled_name: bytes | None = None
    error: Rejected | None = None


@dataclass(frozen=True)
class Router:
    context: PartitionContext
    items_topic_id: str
    #: The markets that live on this partition.
    table: MarketTable
    configured: Mapping[str, Definition]

    def route(self, slice: Slice, batch: TransactionBatch) -> None:
        """Give each item of a local market that market's number. Forward or reject the others."""
        labels, numbers = _labels(slice)
        markets, homes, settled_names, errors = zip(*map(self._destination, labels), strict=True)
        slice.markets = np.array(markets)[numbers]
        if min(markets) >= 0 and not self.table.goes_by_id.any():
            return
        item_homes = np.array(homes)[numbers]
        self._send_to_ids(slice, item_homes)
        for position in ((slice.markets < 0) & (item_homes < 0)).nonzero()[0].tolist():
            slice.rejected[slice.rows.item(position)] = errors[numbers[position]]
        if len(leaving := (item_homes >= 0).nonzero()[0]):
            settled = Texts.of(settled_names)[numbers[leaving]]
            self._forward(slice, slice.rows[leaving], item_homes[leaving], settled, batch)
        slice.keep(slice.markets >= 0)

    def _send_to_ids(self, slice: Slice, homes: Offsets) -> None:
        """In a spread market with ``dedupe_items``, an id is remembered on one partition."""
        local = (slice.markets >= 0).nonzero()[0]
        chosen = local[self.table.goes_by_id[slice.markets[local]]]
        chosen = chosen[~slice.items.ids.is_null[slice.rows[chosen]]]
        if not len(chosen):
            return
        rows = slice.rows[chosen]
        targets = id_partitions(slice.items.ids[rows], self.context.homes)
        is_leaving = targets != self.context.partition
        # A worker whose file does not have the market as spread yet would send it here again.
        is_leaving &= targets != slice.origins.senders[rows]
        homes[chosen[is_leaving]] = targets[is_leaving]
        slice.markets[chosen[is_leaving]] = -1

    def _is_home(self, name: str) -> bool:
        return home(name, self.context.homes) == self.context.partition

    def _destination(self, label: str | bytes | None) -> _Destination:
        if isinstance(label, str):
            return self._named(label, is_settled=False)
        key = (label or b"").decode(errors="replace")
        # Only a key's home can rule it out: any other worker may have an older markets file.
        if key in self.table.numbers or (not name_fault(key) and not self._is_home(key)):
            return self._named(key, is_settled=False)
        if len(self.configured) == 1:
            return self._named(next(iter(self.configured)), is_settled=True)
        about_key = f"its key {quoted(key)} names none" if key else "it has no key"
        return self._unknown(f'The item has no "market", and {about_key}.', key)

    def _named(self, name: str, is_settled: bool) -> _Destination:
        settled_name = name.encode() if is_settled else None
        if name in self.table.numbers:
            return _Destination(market=self.table.numbers[name], settled_name=settled_name)
        if (name not in self.configured and name_fault(name)) or self._is_home(name):
            return self._unknown(f"market: {quoted(name)} is not in the markets file.", name)
        context = self.context
        is_added = context.partition >= context.homes
        if is_added and name in self.configured and self.configured[name].spread:
            return _Destination(home=context.partition % context.homes, settled_name=settled_name)
        return _Destination(home=home(name, context.homes), settled_name=settled_name)

    def _unknown(self, message: str, name: str) -> _Destination:
        nearest = suggestion(name, {**self.configured, **self.table.numbers})
        return _Destination(error=Rejected(Reason.UNKNOWN_MARKET, f"{message} {nearest}"))

    def _forward(
        self, slice: Slice, rows: Offsets, homes: Offsets, settled: Texts, batch: TransactionBatch
    ) -> None:
        """A record whose copy would not fit the topic is rejected."""
        origins = slice.origins.take(rows)
        newly = (~settled.is_null).nonzero()[0]
        origins = replace(origins, markets=origins.markets.patched(newly, settled[newly]))
        copies, sizes = encode_copies(
            slice.records[rows], origins, self.items_topic_id, self.context.partition
        )
        limit_bytes = self.context.max_bytes["items"]
        fits = sizes <= limit_bytes
        for home_number in np.unique(homes[fits]).tolist():
            batch.forwards[home_number].add(copies.take(fits & (homes == home_number)))
        batch.counts.forwarded += int(fits.sum())
        batch.size_bytes += int(sizes[fits].sum())
        for row, size in zip(rows[~fits].tolist(), sizes[~fits].tolist(), strict=True):
            slice.rejected[row] = too_large(size, limit_bytes)


def _labels(slice: Slice) -> tuple[list[str | bytes | None], Offsets]:
    """The distinct labels, and the position of each item's among them.

    A label is the name of the item's market or, failing that, the record's key.
    """
    labels: list[str | bytes | None] = []
    numbers = np.empty(len(slice.rows), np.int64)
    unlabelled = np.arange(len(slice.rows))
    for names in (slice.items.markets, slice.origins.markets):
        own = names[slice.rows[unlabelled]]
        is_named = ~own.is_null
        if is_named.any():
            own = own[is_named]
            firsts, own_numbers = distinct(own)
            numbers[unlabelled[is_named]] = own_numbers + len(labels)
            labels += [(name or b"").decode() for name in own[firsts]]
            unlabelled = unlabelled[~is_named]
        if not len(unlabelled):
            return labels, numbers
    keys = slice.records.keys[slice.rows[unlabelled]]
    firsts, own_numbers = distinct(keys)
    numbers[unlabelled] = own_numbers + len(labels)
    return [*labels, *keys[firsts]], numbers
