"""Items on their way to the items topic. Any thread adds them, and the background loop sends them.

Each partition has one batch in flight, which keeps its items in order. The next batch takes all
that has gathered meanwhile, so a lone item waits for no timer.
"""

import asyncio
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

from kafka import errors

from stream_pace.client.encoding import EncodedItem
from stream_pace.client.outcomes import Outcomes, Question
from stream_pace.client.placement import Placement
from stream_pace.errors import ClusterError
from stream_pace.events.records import Headers, Outgoing
from stream_pace.kafka.wire.batches.building import Batch, pack
from stream_pace.kafka.wire.failures import TimedOutError
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.producer import Producer

#: Once this much is unacknowledged, senders wait. Each item counts as its JSON and an overhead.
MAX_WAITING_BYTES = 16 * 2**20
_ITEM_OVERHEAD_BYTES = 150
_MAX_BATCH_BYTES = 1_000_000
_NO_HEADERS: Headers = []
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
#: The broker has forgotten an idle producer, and has not written the batch.
_FORGOTTEN = (errors.UnknownProducerIdError, errors.OutOfOrderSequenceNumberError)


@dataclass
class _Queue:
    """One partition's unacknowledged items. They are numbered in the order they were added."""

    partition: int
    records: list[Outgoing] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    questions: dict[int, Question] = field(default_factory=dict)
    is_sending: bool = False
    producer: Producer | None = None
    batch_bytes: int = _MAX_BATCH_BYTES


class Outbox:
    def __init__(
        self, link: Link, placement: Placement, outcomes: Outcomes, timeout_seconds: float
    ):
        #: How many items have been added.
        self.added = 0
        self._link = link
        self._topic = link.connection.topic("items")
        self._outcomes = outcomes
        self._timeout_seconds = timeout_seconds
        self._queues = [_Queue(partition) for partition in range(placement.partitions)]
        self._placement = placement
        self._loop = asyncio.get_running_loop()
        self._lock = threading.Lock()
        self._waiting_bytes = 0
        self._is_closed = False
        #: One past the number of the last item that was added with no question.
        self._sent_until = 0
        self._first_failed = sys.maxsize
        self._unreported: tuple[int, ClusterError] | None = None
        self._has_settled = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def acknowledged(self) -> int:
        """How many items, from the first, the brokers have."""
        return min(self._first_unsettled(), self._first_failed)

    def add(self, items: Sequence[EncodedItem], question: Question | None = None) -> bool:
        """From any thread. Returns False, having added nothing, if it is full or closed."""
        with self._lock:
            if self._waiting_bytes > MAX_WAITING_BYTES or (self._is_closed and not question):
                return False
            for item in items:
                queue = self._queues[self._placement.partition(item)]
                key = item.market.encode() if item.key is None and item.market else item.key
                queue.records.append((key, item.content, _NO_HEADERS))
                queue.numbers.append(self.added)
                if question:
                    queue.questions[self.added] = question
                self.added += 1
                self._waiting_bytes += len(item.content) + _ITEM_OVERHEAD_BYTES
                if not queue.is_sending:
                    queue.is_sending = True
                    self._loop.call_soon_threadsafe(self._start_sending, queue)
            if not question:
                self._sent_until = self.added
        return True

    def report_failures(self, advice: str = "") -> None:
        """From any thread. Raise, once, for the items that have failed since the last call."""
        if self._unreported:
            with self._lock:
                unreported = self._unreported
                self._unreported = None
            if unreported:
                count, error = unreported
                items = "1 item was" if count == 1 else f"{count:,} items were"
                raise ClusterError(f"{items} not acknowledged. {error}{advice}") from error

    async def wait_for_room(self) -> None:
        while self._waiting_bytes > MAX_WAITING_BYTES // 2:
            await self._has_settled.wait()

    async def flush(self, close: bool = False) -> None:
        """Wait until each item so far has been acknowledged or has failed."""
        with self._lock:
            until = self._sent_until
            self._is_closed = self._is_closed or close
        while self._first_unsettled() < until:
            await self._has_settled.wait()

    def _first_unsettled(self) -> int:
        with self._lock:
            return min((q.numbers[0] for q in self._queues if q.numbers), default=self.added)

    def _start_sending(self, queue: _Queue) -> None:
        task = asyncio.create_task(self._send_all(queue))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _send_all(self, queue: _Queue) -> None:
        while True:
            with self._lock:
                queue.is_sending = bool(queue.records)
                if not queue.is_sending:
                    return
            batch = next(pack(queue.records, queue.batch_bytes, is_transactional=False))
            has_written = queue.producer is not None
            try:
                with self._outcomes.holding(queue.partition, bool(queue.questions)):
                    offset = await self._send(queue, batch)
                    for position, question in self._settle(queue, batch.count):
                        self._outcomes.expect(question, queue.partition, offset + position)
            except Exception as error:
                queue.producer = None  # Its sequence numbers no longer match the broker's.
                if isinstance(error.__cause__, _TOO_LARGE) and batch.count > 1:
                    queue.batch_bytes = batch.size_bytes // 2
                elif not (has_written and isinstance(error.__cause__, _FORGOTTEN)):
                    # After an outage, the items behind the batch would only wait as long again.
                    is_outage = isinstance(error, TimedOutError)
                    self._fail(queue, len(queue.records) if is_outage else batch.count, error)

    async def _send(self, queue: _Queue, batch: Batch) -> int:
        async with self._link.deadline(self._timeout_seconds, f"Sending to {self._topic}"):
            if queue.producer is None:
                queue.producer = Producer(self._link)
                await queue.producer.start()
            offsets = await queue.producer.produce({(self._topic, queue.partition): batch})
        return offsets[self._topic, queue.partition]

    def _fail(self, queue: _Queue, count: int, error: Exception) -> None:
        if not isinstance(error, ClusterError):
            error = ClusterError(f"Sending to {self._topic} failed: {error}.")
        elif isinstance(error, TimedOutError):
            error = TimedOutError(f"{error} What was on its way may still be decided.")
        # The topic may have been recreated with fewer.
        if existing := self._link.cluster.partitions_for_topic(self._topic):
            self._placement.partitions = min(self._placement.partitions, len(existing))
        self._first_failed = min(self._first_failed, queue.numbers[0])
        # Noted before they are settled, so that no flush returns without hearing of it.
        if unheard := sum(number not in queue.questions for number in queue.numbers[:count]):
            with self._lock:
                earlier, first_error = self._unreported or (0, error)
                self._unreported = earlier + unheard, first_error
        for _, question in self._settle(queue, count):
            question.fail(error)

    def _settle(self, queue: _Queue, count: int) -> list[tuple[int, Question]]:
        """Take the first items off a queue. Returns their questions, with their positions."""
        with self._lock:
            records = queue.records[:count]
            numbers = queue.numbers[:count]
            del queue.records[:count], queue.numbers[:count]
            size_bytes = sum([len(content or b"") for _, content, _ in records])
            self._waiting_bytes -= size_bytes + _ITEM_OVERHEAD_BYTES * count
        self._has_settled.set()
        self._has_settled.clear()
        if not queue.questions:
            return []
        found = ((at, queue.questions.pop(number, None)) for at, number in enumerate(numbers))
        return [(position, question) for position, question in found if question]
