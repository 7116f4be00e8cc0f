"""Which market each item is for, and forwarding the items whose market lives elsewhere."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stream_pace.errors import Rejected, quoted, suggestion
from stream_pace.events.forward import encode_forwards
from stream_pace.events.homes import home
from stream_pace.events.items.item import too_large
from stream_pace.events.reject import Reason
from stream_pace.pacing.definition import Definition, name_fault
from stream_pace.processing.batch import PartitionContext, TransactionBatch
from stream_pace.processing.slices import Slice


@dataclass(frozen=True, slots=True)
class _Elsewhere:
    """Equal for one partition, so that all copies for it go together, in the order of the log."""

    partition: int
    #: The market, if it took ruling out the item's key to find it. The copy then says so.
    settled_market: str | None = field(compare=False)


@dataclass(frozen=True)
class Router:
    context: PartitionContext
    items_topic_id: str
    #: The numbers of the markets that live on this partition.
    local: Mapping[str, int]
    configured: Mapping[str, Definition]

    def route(self, slice: Slice, batch: TransactionBatch) -> None:
        """Give each item of a local market that market's number. Forward or reject the others."""
        # A label is the name of the item's market or, failing that, the record's key.
        labels: list[str | bytes | None] = [item.market for item in slice.items]
        if None in (distinct := dict.fromkeys(labels)):
            labels = [
                (origin and origin.market) or record.key if name is None else name
                for name, origin, record in zip(labels, slice.origins, slice.records, strict=True)
            ]
            distinct = dict.fromkeys(labels)
        # Every other destination gets a negative number.
        numbers = {}
        settled = {}
        others = dict[_Elsewhere | Rejected, int]()
        for label in distinct:
            to = self._destination(label)
            numbers[label] = to if isinstance(to, int) else others.setdefault(to, ~len(others))
            settled[label] = to.settled_market if isinstance(to, _Elsewhere) else None
        slice.markets = np.fromiter(map(numbers.__getitem__, labels), np.int64, len(labels))
        if others:
            errors: dict[int, Rejected] = {}
            for to, number in others.items():
                positions = np.flatnonzero(slice.markets == number).tolist()
                if isinstance(to, Rejected):
                    errors |= dict.fromkeys(positions, to)
                else:
                    markets = map(settled.__getitem__, _picked(labels, positions))
                    errors |= self._forward(slice, positions, to.partition, markets, batch)
            slice.reject(errors, and_drop=np.flatnonzero(slice.markets < 0))

    def _is_home(self, name: str) -> bool:
        return home(name, self.context.homes) == self.context.partition

    def _destination(self, label: str | bytes | None) -> int | _Elsewhere | Rejected:
        if isinstance(label, str):
            return self._named(label, is_settled=False)
        key = (label or b"").decode(errors="replace")
        # Only a key's home can rule it out: any other worker may have an older markets file.
        if key in self.local or (not name_fault(key) and not self._is_home(key)):
            return self._named(key, is_settled=False)
        if len(self.configured) == 1:
            return self._named(next(iter(self.configured)), is_settled=True)
        about_key = f"its key {quoted(key)} names none" if key else "it has no key"
        return self._unknown(f'The item has no "market", and {about_key}.', key)

    def _named(self, name: str, is_settled: bool) -> int | _Elsewhere | Rejected:
        if name in self.local:
            return self.local[name]
        if (name not in self.configured and name_fault(name)) or self._is_home(name):
            return self._unknown(f"market: {quoted(name)} is not in the markets file.", name)
        return _Elsewhere(home(name, self.context.homes), name if is_settled else None)

    def _unknown(self, message: str, name: str) -> Rejected:
        nearest = suggestion(name, {**self.configured, **self.local})
        return Rejected(Reason.UNKNOWN_MARKET, f"{message} {nearest}")

    def _forward(
        self,
        slice: Slice,
        positions: list[int],
        home: int,
        markets: Iterable[str | None],
        batch: TransactionBatch,
    ) -> dict[int, Rejected]:
        """Returns the errors of the records whose copies would not fit the topic."""
        copies = encode_forwards(
            records=_picked(slice.records, positions),
            earlier=_picked(slice.origins, positions),
            topic_id=self.items_topic_id,
            partition=self.context.partition,
            markets=markets,
        )
        sizes = copies.sizes()
        limit_bytes = self.context.max_bytes["items"]
        fits = sizes <= limit_bytes
        batch.forwards[home].extend(copies, fits)
        batch.counts.forwarded += int(fits.sum())
        batch.size_bytes += int(sizes[fits].sum())
        return {
            positions[at]: too_large(int(sizes[at]), limit_bytes)
            for at in np.flatnonzero(~fits).tolist()
        }


def _picked(column: Sequence[Any], positions: list[int]) -> Sequence[Any]:
    return column if len(positions) == len(column) else list(map(column.__getitem__, positions))
