"""Which market each item is for, and forwarding the items whose market lives elsewhere."""

from collections.abc import Mapping
from dataclasses import dataclass

from stream_pace.errors import Rejected, quoted, suggestion
from stream_pace.events.forward import Origin, encode_forward
from stream_pace.events.homes import home
from stream_pace.events.item import too_large
from stream_pace.events.records import record_bytes
from stream_pace.events.reject import Reason
from stream_pace.pacing.definition import Definition, name_fault
from stream_pace.processing.batch import PartitionContext, TransactionBatch
from stream_pace.processing.market_state import MarketState
from stream_pace.processing.slices import Slice


@dataclass(frozen=True, slots=True)
class _Elsewhere:
    partition: int
    #: The market, if it took ruling out the item's key to find it. The copy then says so.
    settled_market: str | None


@dataclass(frozen=True)
class Router:
    context: PartitionContext
    items_topic_id: str
    #: The markets that live on this partition, and those of the markets file.
    local: Mapping[str, MarketState]
    configured: Mapping[str, Definition]

    def route(self, slice: Slice, batch: TransactionBatch) -> None:
        """Give each item of a local market its market. Forward or reject the others."""
        # A label is the name of the item's market or, failing that, the record's key.
        labels = [
            item.market
            if item.market is not None
            else (origin.market if origin and origin.market is not None else record.key)
            for item, origin, record in zip(slice.items, slice.origins, slice.records, strict=True)
        ]
        routes = {label: self._destination(label) for label in set(labels)}
        destinations = list(map(routes.__getitem__, labels))
        slice.markets = destinations  # type: ignore[assignment]
        if not all(isinstance(route, MarketState) for route in routes.values()):
            errors = {at: to for at, to in enumerate(destinations) if type(to) is Rejected}
            leaving = {at: to for at, to in enumerate(destinations) if type(to) is _Elsewhere}
            slice.reject(errors | self._forward(slice, leaving, batch), and_drop=leaving)

    def is_home(self, name: str) -> bool:
        return home(name, self.context.homes) == self.context.partition

    def _destination(self, label: str | bytes | None) -> MarketState | _Elsewhere | Rejected:
        if isinstance(label, str):
            return self._named(label, is_settled=False)
        key = (label or b"").decode(errors="replace")
        # Only a key's home can rule it out: any other worker may have an older markets file.
        if key in self.local or (not name_fault(key) and not self.is_home(key)):
            return self._named(key, is_settled=False)
        if len(self.configured) == 1:
            return self._named(next(iter(self.configured)), is_settled=True)
        about_key = f"its key {quoted(key)} names none" if key else "it has no key"
        return self._unknown(f'The item has no "market", and {about_key}.', key)

    def _named(self, name: str, is_settled: bool) -> MarketState | _Elsewhere | Rejected:
        if name in self.local:
            return self.local[name]
        if (name not in self.configured and name_fault(name)) or self.is_home(name):
            return self._unknown(f"market: {quoted(name)} is not in the markets file.", name)
        return _Elsewhere(home(name, self.context.homes), name if is_settled else None)

    def _unknown(self, message: str, name: str) -> Rejected:
        nearest = suggestion(name, {**self.configured, **self.local})
        return Rejected(Reason.UNKNOWN_MARKET, f"{message} {nearest}")

    def _forward(
        self, slice: Slice, leaving: Mapping[int, _Elsewhere], batch: TransactionBatch
    ) -> dict[int, Rejected]:
        """Returns the errors of those whose copies would not fit the topic."""
        here, limit_bytes = self.context.partition, self.context.max_bytes["items"]
        topic_id, errors, total_bytes = self.items_topic_id, {}, 0
        for position, destination in leaving.items():
            record, first = slice.records[position], slice.origins[position]
            origin = Origin(
                topic_id=topic_id,
                partition=first.partition if first else here,
                offset=first.offset if first else record.offset,
                time_ms=first.time_ms if first else record.timestamp or 0,
                from_partition=here,
                from_offset=record.offset,
                market=destination.settled_market or (first.market if first else None),
            )
            copy = encode_forward(record, origin)
            if (size := record_bytes(copy)) > limit_bytes:
                errors[position] = too_large(size, limit_bytes)
            else:
                batch.forwards[destination.partition].append(copy)
                total_bytes += size
        batch.counts.forwarded += len(leaving) - len(errors)
        batch.size_bytes += total_bytes
        return errors
