"""One partition's logic: records and state in, what to write out. No I/O, clock or chance.

The rules:

- Every record has one outcome: a decision, a reject, or a copy forwarded towards its home.
- Outcomes are written in the order of the log.
- ``next_offset`` alone says what has been applied. A chunk that starts past it has a gap before
  it and is not applied; records below it are passed over.
- ``drain`` returns everything applied since the last, to be committed whole. If that commit does
  not surely succeed, this object is wrong and must be thrown away.
- Of a market's stored and configured definitions, the one with the higher epoch counts.
"""

import sys
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from stream_pace.events.columns.items import Schemas, find_schemas
from stream_pace.events.columns.records import NO_TIME, Records
from stream_pace.events.items.framing import Schema
from stream_pace.events.records import Chunk, record_bytes
from stream_pace.events.reject import encode_reject
from stream_pace.events.state.changes import supersedes
from stream_pace.events.state.records import Progress
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.market import Market
from stream_pace.processing import admission, auctions
from stream_pace.processing.batch import PartitionContext, TransactionBatch
from stream_pace.processing.market_state import MarketState
from stream_pace.processing.market_table import MarketTable
from stream_pace.processing.recent_ids import RecentIds
from stream_pace.processing.routing import Router
from stream_pace.processing.slices import Slice

#: Once this much waits to be committed, no more is applied.
MAX_PENDING_BYTES = 8 * 2**20
#: A slice is small enough for the CPU's cache, yet repays each market's call to the kernel.
_SLICE_RECORDS = 2_000
_SLICE_RECORDS_PER_MARKET = 32


class Processor:
    def __init__(
        self,
        context: PartitionContext,
        progress: Progress,
        stored: Snapshot,
        configured: Mapping[str, Definition],
    ) -> None:
        self._context = context
        self._progress = progress
        self._markets: dict[str, MarketState] = {}
        for name, market in stored.markets.items():
            ids = RecentIds(name, market.definition.dedupe_items, stored.ids.get(name, {}))
            self._markets[name] = MarketState(name, market, ids, context.max_bytes["decisions"])
        self._changed: dict[MarketState, None] = {}
        self._batch = TransactionBatch()
        self._batch.counts.markets = {
            name: market.copy() for name, market in stored.markets.items()
        }
        self._batch.counts.first_accounts = {n: m.first_accounts for n, m in self._markets.items()}
        #: A new owner commits once at the start, so that the group's offset is right.
        self.has_changes = True
        self.adopt(configured)

    @property
    def next_offset(self) -> int:
        return self._progress.next_offset

    @property
    def position(self) -> tuple[int, int]:
        return self._progress.position

    def room(self, max_records: int) -> int:
        """How many more records the next transaction can take, if it may hold this many."""
        is_full = self._batch.size_bytes >= MAX_PENDING_BYTES
        return 0 if is_full else max(max_records - self._batch.records, 0)

    def later_epochs(self, configured: Mapping[str, Definition]) -> dict[str, Definition]:
        """The markets that live here and that the file would open, or give a new epoch."""
        running = {name: each.market.definition for name, each in self._markets.items()}
        return {
            name: definition
            for name, definition in configured.items()
            if self._context.has(name, definition)
            and supersedes(name, definition, running.get(name))
        }

    def adopt(self, configured: Mapping[str, Definition]) -> None:
        """Open the ``later_epochs``, from the next item on."""
        context = self._context
        for name, definition in self.later_epochs(configured).items():
            last = self._markets.get(name)
            ids = last.ids if last else RecentIds(name, 0, {})
            ids.resize(definition.dedupe_items)
            market = (
                last.market.next_epoch(definition) if last else Market.from_definition(definition)
            )
            opened = MarketState(name, market, ids, context.max_bytes["decisions"])
            opened.mark_new(
                is_carried_over=bool(last and definition.carries_over(last.market.definition))
            )
            self._markets[name] = opened
            self._changed[opened] = None
            self.has_changes = True

        table = MarketTable(self._markets.values(), context.partition)
        self._table = table
        self._router = Router(context, self._progress.items_topic_id, table, configured)
        # A splitting policy lists every agent in every decision, however small the item.
        widest = max((each.shares_bytes for each in table.states), default=0)
        self._slice_records = min(
            max(_SLICE_RECORDS, _SLICE_RECORDS_PER_MARKET * len(table.states)),
            MAX_PENDING_BYTES // (widest + 1) + 1,
        )

    def follows(self, chunk: Chunk) -> bool:
        """Whether the chunk holds the next offset."""
        return chunk.start <= self.next_offset < chunk.end

    def apply(
        self,
        chunk: Chunk,
        max_records: int = sys.maxsize,
        find_schema: Callable[[int], Schema | None] | None = None,
    ) -> int | None:
        """Take one slice of the chunk, if it ``follows``. Call again for as long as it does.

        It stops short of a record whose schema ``find_schema`` does not know, and returns its id.
        """
        if not self.follows(chunk):
            return None
        records = Records.of(chunk.records)
        first = int(records.offsets.searchsorted(self.next_offset))
        last = first + min(max_records, self._slice_records, len(records) - first)
        schemas = None
        missing = None
        if find_schema:
            schemas, missing = find_schemas(records.values[first:last], find_schema)
            last = first + len(schemas.numbers)
        if last > first:
            self._process(records[first:last], schemas)
        elif missing is not None:
            return missing
        is_whole = last == len(records)
        self._progress.next_offset = chunk.end if is_whole else records.offsets.item(last)
        if chunk.leader_epoch >= 0:
            self._progress.items_leader_epoch = chunk.leader_epoch
        self.has_changes = True
        return missing

    def drain(self) -> TransactionBatch:
        batch = self._batch
        self._batch = TransactionBatch()
        counts = batch.counts
        progress = self._progress
        for each in self._changed:
            counts.decided[each.name] += each.decided
            counts.unallocated[each.name] += each.unallocated
            counts.floored[each.name] += each.floored
            counts.markets[each.name] = each.market.copy()
            counts.first_accounts[each.name] = each.first_accounts
            batch.state += each.changes()
        progress.rejected = dict(Counter(progress.rejected) + counts.rejected)
        ends = Counter(decisions=len(batch.decisions), rejected=len(batch.rejects))
        ends.update(progress.least_ends)
        progress.least_ends = dict(ends)
        batch.state.append(progress.encode())
        batch.size_bytes += sum(len(value or b"") for _, value, _ in batch.state)
        batch.next_offset = self.next_offset
        self._changed = {}
        self.has_changes = False
        return batch

    def _process(self, records: Records, schemas: Schemas | None) -> None:
        """Every record goes down these stages once, and leaves at the first that sets it aside."""
        batch = self._batch
        batch.records += len(records)
        if batch.counts.oldest_ms is None and records.times_ms[0] != NO_TIME:
            batch.counts.oldest_ms = records.times_ms.item(0)

        topic_id = self._progress.items_topic_id
        slice = admission.decode(records, schemas, topic_id, self._context.partition)
        if len(slice.rows):
            self._router.route(slice, batch)
        if len(slice.rows):
            self._decide(slice)
        self._write_rejects(slice)

    def _decide(self, slice: Slice) -> None:
        table = self._table
        admitted = admission.check(slice, table)
        if not len(slice.rows):
            return
        results = auctions.run_auctions(slice, admitted, table)
        decisions = auctions.encode(slice, admitted, results, table)
        self._batch.decisions.add(decisions)
        self._batch.size_bytes += len(decisions.values.buffer)
        for number in np.bincount(slice.markets).nonzero()[0].tolist():
            self._changed[table.states[number]] = None

    def _write_rejects(self, slice: Slice) -> None:
        context = self._context
        batch = self._batch
        origins = slice.origins
        for row, error in sorted(slice.rejected.items()):
            record = slice.records[row]
            origin = origins.partitions.item(row), origins.offsets.item(row)
            reject = encode_reject(
                record,
                error,
                topic=context.items_topic,
                origin=origin if origins.is_copy[row] else None,
                partition=context.partition,
                max_bytes=context.max_bytes["rejected"],
            )
            batch.rejects.append(reject)
            batch.counts.rejected[error.reason] += 1
            batch.examples.setdefault(error.reason, (record.offset, str(error)))
            batch.size_bytes += record_bytes(reject)
