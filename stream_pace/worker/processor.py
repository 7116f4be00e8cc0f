"""One partition's logic: records and state in, what to write out. No I/O, clock or chance.

The rules:

- Every record has one outcome: a decision, a reject, or a copy forwarded towards its home.
- Outcomes are written in the order of the log.
- ``next_offset`` alone says what has been applied. A chunk that starts past it has a gap before
  it and is not applied; records below it are passed over.
- ``drain`` returns everything applied since the last, to be committed whole. If that commit does
  not surely succeed, this object is wrong and must be thrown away.
- Of a market's stored and filed definitions, the one with the higher epoch counts.
"""

import sys
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from stream_pace.errors import Rejected, quoted, suggestion
from stream_pace.events.decision import encode_decision
from stream_pace.events.forward import Origin, encode_forward, read_origin
from stream_pace.events.item import parse_item, too_large
from stream_pace.events.records import Chunk, Outgoing, Record, record_bytes
from stream_pace.events.reject import Reason, encode_reject
from stream_pace.events.snapshot import Snapshot, supersedes
from stream_pace.events.state import Progress
from stream_pace.kafka.topics import home
from stream_pace.metrics.worker import Counts
from stream_pace.pacing.definition import Definition, name_fault
from stream_pace.pacing.market import Market
from stream_pace.worker.book import Book
from stream_pace.worker.entries import Entries, admit_plain

#: Once this much waits to be committed, no more is applied.
MAX_PENDING_BYTES = 8 * 2**20
#: A chunk is worked in slices that fit the processor's cache, yet repay a call to the kernel.
_SLICE_RECORDS, _SLICE_RECORDS_A_MARKET = 500, 32


@dataclass(frozen=True)
class Place:
    """Where a processor works."""

    items_topic: str
    partition: int
    homes: int
    #: Each topic's ``max.message.bytes``, by suffix.
    max_bytes: Mapping[str, int]


@dataclass
class Writes:
    """The contents of one transaction."""

    next_offset: int = 0
    decision_keys: list[bytes] = field(default_factory=list)
    decisions: list[bytes] = field(default_factory=list)
    rejects: list[Outgoing] = field(default_factory=list)
    forwards: dict[int, list[Outgoing]] = field(default_factory=lambda: defaultdict(list))
    state: list[Outgoing] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    #: One example of each reason, for the log: its offset and message.
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    #: How many records of the items topic it covers, and about how much it writes.
    records: int = 0
    size_bytes: int = 0


class Processor:
    def __init__(
        self, place: Place, progress: Progress, stored: Snapshot, filed: Mapping[str, Definition]
    ) -> None:
        self._place, self._progress = place, progress
        self._books = {
            name: Book(name, market, stored.ids.get(name, {}), place.max_bytes["decisions"])
            for name, market in stored.markets.items()
        }
        self._changed: dict[Book, None] = {}
        self._writes = Writes()
        self._writes.counts.markets = {n: b.market.copy() for n, b in self._books.items()}
        #: A new owner commits once at the start, so that the group's offset is right.
        self.has_changes = True
        self.adopt(filed)

    @property
    def next_offset(self) -> int:
        return self._progress.next_offset

    def room(self, max_records: int) -> int:
        """How many more records the next transaction can take, if it may hold this many."""
        is_full = self._writes.size_bytes >= MAX_PENDING_BYTES
        return 0 if is_full else max(max_records - self._writes.records, 0)

    def adopt(self, filed: Mapping[str, Definition]) -> None:
        """Open, from the next item on, each market or later epoch that has its home here."""
        opening = {}
        for name, definition in filed.items():
            book = self._books.get(name)
            stored = book.market.definition if book else None
            if self._is_home(name) and supersedes(name, definition, stored):
                opening[name] = definition
        self._filed = filed
        for name, definition in opening.items():
            market = Market.from_definition(definition)
            book = Book(name, market, {}, self._place.max_bytes["decisions"])
            if closed := self._books.get(name):
                book.ids = closed.ids
                book.ids.capacity = definition.dedupe_items
            book.mark_new()
            self._books[name], self._changed[book], self.has_changes = book, None, True
        # A splitting policy lists every agent in every decision, however small the item.
        widest = max((book.shares_bytes for book in self._books.values()), default=0)
        self._max_records = MAX_PENDING_BYTES // (widest + 1) + 1

    def follows(self, chunk: Chunk) -> bool:
        """Whether the chunk holds the next offset."""
        return chunk.start <= self.next_offset < chunk.end

    def apply(self, chunk: Chunk, max_records: int = sys.maxsize) -> None:
        """Take the chunk's next records, if it ``follows``. Some may be left for another call."""
        if not self.follows(chunk):
            return
        first = bisect_left(chunk.records, self.next_offset, key=attrgetter("offset"))
        last = first + min(max_records, self._max_records)
        records = chunk.records[first:last]
        step = max(_SLICE_RECORDS, _SLICE_RECORDS_A_MARKET * len(self._books))
        for start in range(0, len(records), step):
            self._process(records[start : start + step])
        is_whole = last >= len(chunk.records)
        self._progress.next_offset = chunk.end if is_whole else chunk.records[last].offset
        self._writes.records += len(records)
        self.has_changes = True

    def drain(self) -> Writes:
        writes, self._writes = self._writes, Writes()
        counts = writes.counts
        for book in self._changed:
            counts.decided[book.name] += book.decided
            counts.unallocated[book.name] += book.unallocated
            counts.markets[book.name] = book.market.copy()
            writes.state += book.changes()
            writes.state += book.ids.changes()
        self._progress.rejected = dict(Counter(self._progress.rejected) + counts.rejected)
        written = Counter(decisions=len(writes.decisions), rejected=len(writes.rejects))
        written.update(self._progress.least_ends)
        self._progress.least_ends = dict(written)
        writes.state.append(self._progress.encode())
        writes.size_bytes += sum(len(value or b"") for _, value, _ in writes.state)
        writes.next_offset = self.next_offset
        self._changed, self.has_changes = {}, False
        return writes

    def _process(self, records: Sequence[Record]) -> None:
        writes = self._writes
        if writes.counts.oldest_ms is None:
            writes.counts.oldest_ms = records[0].timestamp
        entries = admit_plain(records, self._books, self._place.partition) or self._admit(records)
        for book, drafts, bids in entries.auctions:
            book.run_auctions(drafts, bids)
            self._changed[book] = None
        decisions = list(map(encode_decision, entries.drafts))
        writes.decision_keys += [book.key for book in entries.books]
        writes.decisions += decisions
        writes.size_bytes += sum(map(len, decisions))

    def _admit(self, records: Sequence[Record]) -> Entries:
        """Take records one at a time, rejecting or forwarding those that are not decided here."""
        partition, books, drafts = self._place.partition, [], []
        for record in records:
            origin = self._origin(record) if record.headers else None
            try:
                item = parse_item(record.value)
                name, is_settled = item.market, False
                if name is None:
                    name, is_settled = self._unnamed_market(record, origin)
                book = self._books.get(name)
                if book is None:
                    self._forward(record, origin, name, is_settled)
                    continue
                if origin is None:
                    draft = book.admit(item, partition, record.offset, record.timestamp)
                else:
                    draft = book.admit(item, origin.partition, origin.offset, origin.time_ms)
                    draft.home_offset = record.offset
            except Rejected as rejection:
                self._reject(record, origin, rejection)
                continue
            books.append(book)
            drafts.append(draft)
        return Entries(books, drafts)

    def _origin(self, record: Record) -> Origin | None:
        return read_origin(record.headers, self._progress.items_topic_id)

    def _unnamed_market(self, record: Record, origin: Origin | None) -> tuple[str, bool]:
        """The market of an item that names none, and whether its key was ruled out to find it.

        Only a key's home can rule it out: any other worker may have an older markets file.
        """
        if origin is not None and origin.market is not None:
            return origin.market, True
        key = (record.key or b"").decode(errors="replace")
        if key in self._books or (not name_fault(key) and not self._is_home(key)):
            return key, False
        if len(self._filed) == 1:
            return next(iter(self._filed)), True
        about_key = f"its key {quoted(key)} names none" if key else "it has no key"
        raise Rejected(
            Reason.UNKNOWN_MARKET,
            f'The item has no "market", and {about_key}. {self._nearest_market(key)}',
        )

    def _is_home(self, name: str) -> bool:
        return home(name, self._place.homes) == self._place.partition

    def _nearest_market(self, name: str) -> str:
        return suggestion(name, {**self._filed, **self._books})

    def _forward(self, record: Record, origin: Origin | None, name: str, is_settled: bool) -> None:
        place = self._place
        if (name not in self._filed and name_fault(name)) or self._is_home(name):
            raise Rejected(
                Reason.UNKNOWN_MARKET,
                f"market: {quoted(name)} is not in the markets file. {self._nearest_market(name)}",
            )
        here = place.partition, record.offset
        first = (origin.partition, origin.offset, origin.time_ms) if origin else None
        trail = Origin(
            self._progress.items_topic_id,
            *(first or (*here, record.timestamp or 0)),
            *here,
            market=name if is_settled else None,
        )
        copy = encode_forward(record, trail)
        size = record_bytes(copy)
        if size > place.max_bytes["items"]:
            raise too_large(size, place.max_bytes["items"])
        self._writes.forwards[home(name, place.homes)].append(copy)
        self._writes.counts.forwarded += 1
        self._writes.size_bytes += size

    def _reject(self, record: Record, origin: Origin | None, rejection: Rejected) -> None:
        place, writes = self._place, self._writes
        first = (origin.partition, origin.offset) if origin else None
        reject = encode_reject(
            record,
            rejection,
            place.items_topic,
            first,
            place.partition,
            place.max_bytes["rejected"],
        )
        writes.rejects.append(reject)
        writes.counts.rejected[rejection.reason] += 1
        writes.examples.setdefault(rejection.reason, (record.offset, str(rejection)))
        writes.size_bytes += record_bytes(reject)
