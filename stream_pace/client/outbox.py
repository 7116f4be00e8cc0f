"""Items on their way to the items topic. Use it on the background loop, unless a method says so.

Each partition has one batch in flight, which keeps its items in order. The next batch takes all
that has gathered meanwhile, so a lone item waits for no timer.
"""

import asyncio
import contextlib
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from kafka import errors

from stream_pace.client.encoding import EncodedItem
from stream_pace.client.outcomes import Outcomes
from stream_pace.client.placement import Placement
from stream_pace.client.question import Question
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
    items: list[EncodedItem] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    questions: dict[int, Question] = field(default_factory=dict)
    sending: asyncio.Task[None] | None = None
    producer: Producer | None = None
    batch_bytes: int = _MAX_BATCH_BYTES


def is_too_large(error: BaseException) -> bool:
    """Whether the broker has refused a batch for its size, and so has not written it."""
    return isinstance(error.__cause__, _TOO_LARGE)


class Outbox:
    def __init__(
        self, link: Link, placement: Placement, outcomes: Outcomes, timeout_seconds: float
    ):
        #: How many items have been added.
        self.added = 0
        #: Bound once. A method object for each waiting item would keep the garbage collector busy.
        self.add = self._add
        self._link = link
        self._topic = link.connection.topic("items")
        self._outcomes = outcomes
        self._timeout_seconds = timeout_seconds
        self._queues = [_Queue(partition) for partition in range(placement.partitions)]
        self._placement = placement
        #: Senders count what they add, and the loop counts the rest. It never takes their lock.
        self._senders_lock = threading.RLock()
        self._senders_bytes = 0
        self._loops_bytes = 0
        #: One past the number of the last item that was added with no question.
        self._sent_until = 0
        self._first_failed = sys.maxsize
        #: How many items failed, and why. The loop appends, and any thread pops.
        self._unreported: deque[tuple[int, ClusterError]] = deque()
        self._has_settled = asyncio.Event()

    @property
    def acknowledged(self) -> int:
        """How many items, from the first, the brokers have."""
        return min(self._first_unsettled(), self._first_failed)

    @property
    def is_full(self) -> bool:
        return self._senders_bytes + self._loops_bytes > MAX_WAITING_BYTES

    def reserve(self, count: int, size_bytes: int) -> bool:
        """From any thread, before items are added. Returns False if there is no room."""
        if self.is_full:
            return False
        with self._senders_lock:
            self._senders_bytes += size_bytes + _ITEM_OVERHEAD_BYTES * count
        return True

    def _add(self, item: EncodedItem) -> None:
        self._enqueue(item)
        self._sent_until = self.added

    def add_all(self, items: Sequence[EncodedItem]) -> None:
        for item in items:
            self._enqueue(item)
        self._sent_until = self.added

    def ask(self, question: Question) -> None:
        """If the question is done before its turn comes, its item is not sent."""
        self._loops_bytes += len(question.item.content) + _ITEM_OVERHEAD_BYTES
        number = self.added
        self._enqueue(question.item).questions[number] = question

    def report_failures(self, advice: str = "") -> None:
        """From any thread. Raise, once, for the items that have failed since the last call."""
        if not self._unreported:
            return
        failures = []
        with contextlib.suppress(IndexError):
            while True:
                failures.append(self._unreported.popleft())
        if failures:
            count = sum(count for count, _ in failures)
            error = failures[0][1]
            items = "1 item was" if count == 1 else f"{count:,} items were"
            raise ClusterError(f"{items} not acknowledged. {error}{advice}") from error

    async def wait_for_room(self) -> None:
        while self._senders_bytes + self._loops_bytes > MAX_WAITING_BYTES // 2:
            await self._has_settled.wait()

    async def flush(self) -> None:
        """Wait until each item so far has been acknowledged or has failed."""
        until = self._sent_until
        while self._first_unsettled() < until:
            await self._has_settled.wait()

    def _first_unsettled(self) -> int:
        return min((q.numbers[0] for q in self._queues if q.numbers), default=self.added)

    def _enqueue(self, item: EncodedItem) -> _Queue:
        queue = self._queues[self._placement.partition(item)]
        queue.items.append(item)
        queue.numbers.append(self.added)
        self.added += 1
        if queue.sending is None:
            queue.sending = asyncio.create_task(self._send_all(queue))
        return queue

    async def _send_all(self, queue: _Queue) -> None:
        while queue.items:
            try:
                async with self._link.deadline(self._timeout_seconds, f"Sending to {self._topic}"):
                    await self._send_batch(queue)
            except Exception as error:
                # After an outage, the items behind the batch would only wait as long again.
                self._fail(queue, len(queue.items), error)
        queue.sending = None

    async def _send_batch(self, queue: _Queue) -> None:
        """It raises only where all that wait would fail alike."""
        has_written = queue.producer is not None
        producer = queue.producer
        # After a failure, its sequence numbers no longer match the broker's.
        queue.producer = None
        if producer is None:
            producer = Producer(self._link)
            await producer.start()
        self._drop_unwanted(queue)
        batch = next(pack(_records(queue.items), queue.batch_bytes, is_transactional=False), None)
        if batch is not None:
            try:
                await self._write(queue, producer, batch)
            except ClusterError as error:
                if is_too_large(error) and batch.count > 1:
                    queue.batch_bytes = batch.size_bytes // 2
                elif not (has_written and isinstance(error.__cause__, _FORGOTTEN)):
                    self._fail(queue, batch.count, error)
                return
        queue.producer = producer

    async def _write(self, queue: _Queue, producer: Producer, batch: Batch) -> None:
        log = self._topic, queue.partition
        questions = _questions_of(queue, batch.count)
        for question in questions.values():
            question.is_sent = True
        with self._outcomes.holding(queue.partition, bool(questions)):
            offset = (await producer.produce({log: batch}))[log]
            self._settle(queue, batch.count)
            for position, question in questions.items():
                self._outcomes.expect(question, queue.partition, offset + position)

    def _drop_unwanted(self, queue: _Queue) -> None:
        unwanted = {number for number, question in queue.questions.items() if question.is_done}
        if unwanted:
            pairs = zip(queue.numbers, queue.items, strict=True)
            # To the front, where they can be settled together.
            numbers, items = zip(*sorted(pairs, key=lambda p: p[0] not in unwanted), strict=True)
            queue.numbers = list(numbers)
            queue.items = list(items)
            self._settle(queue, len(unwanted))

    def _fail(self, queue: _Queue, count: int, error: Exception) -> None:
        if not isinstance(error, ClusterError):
            error = ClusterError(f"Sending to {self._topic} failed: {error}.")
        error_if_sent = error
        if isinstance(error, TimedOutError):
            error_if_sent = TimedOutError(f"{error} What was on its way may still be decided.")
        # The topic may have been recreated with fewer.
        if existing := self._link.cluster.partitions_for_topic(self._topic):
            self._placement.partitions = min(self._placement.partitions, len(existing))
        self._first_failed = min(self._first_failed, queue.numbers[0])
        questions = _questions_of(queue, count)
        # Noted before they are settled, so that no flush returns without hearing of it.
        if unheard := count - len(questions):
            self._unreported.append((unheard, error_if_sent))
        self._settle(queue, count)
        for question in questions.values():
            question.fail(error_if_sent if question.is_sent else error)

    def _settle(self, queue: _Queue, count: int) -> None:
        """Take the first items off a queue."""
        size_bytes = sum([len(item.content) for item in queue.items[:count]])
        self._loops_bytes -= size_bytes + _ITEM_OVERHEAD_BYTES * count
        if queue.questions:
            for number in queue.numbers[:count]:
                queue.questions.pop(number, None)
        del queue.items[:count]
        del queue.numbers[:count]
        self._has_settled.set()
        self._has_settled.clear()


def _records(items: list[EncodedItem]) -> Iterator[Outgoing]:
    """They are made only as they are packed, for the garbage collector's sake."""
    for item in items:
        key = item.market.encode() if item.key is None and item.market else item.key
        yield key, item.content, _NO_HEADERS


def _questions_of(queue: _Queue, count: int) -> dict[int, Question]:
    """Of a queue's first items, by position."""
    if not queue.questions:
        return {}
    found = enumerate(map(queue.questions.get, queue.numbers[:count]))
    return {position: question for position, question in found if question}
