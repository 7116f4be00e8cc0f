"""One process's connection to an app, for sending and asking. It lasts until it is closed."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Sequence
from functools import partial

from stream_pace.client.background import Background
from stream_pace.client.deadlines import Deadlines
from stream_pace.client.encoding import EncodedItem
from stream_pace.client.outbox import Outbox
from stream_pace.client.outcomes import Outcomes
from stream_pace.client.placement import Placement
from stream_pace.client.question import Question
from stream_pace.client.reply import Reply
from stream_pace.errors import ClusterError, DecisionTimeout
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.topics import Admin
from stream_pace.kafka.wire.link import Link, NoTopicError

log = logging.getLogger(__name__)

#: How long a new session waits to learn which markets are spread. It then sends regardless.
_PLACEMENT_SECONDS = 1


class Session:
    """Its methods may be called from any thread. Once it is closing, they raise ``ClosedError``."""

    def __init__(self, connection: Connection, timeout_seconds: float) -> None:
        self.outbox: Outbox | None = None
        self._connection = connection
        self._timeout_seconds = timeout_seconds
        self._opening: asyncio.Task[Outbox] | None = None
        self._calls: set[asyncio.Task[object]] = set()
        self._unsent: deque[Question] = deque()
        self._deadlines = Deadlines(self._time_out)
        self._on_end = self._forget  # Bound once, for all questions.
        self._link: Link | None = None
        #: Whether anyone will hear of a failure at the end. If not, it is logged.
        self.is_close_awaited = False
        self.background = Background(self._close)

    def send(self, item: EncodedItem) -> Reply[None] | None:
        """Queue an item, or else return what to wait for before trying again."""
        if outbox := self._reserve(1, len(item.content)):
            self.background.post(outbox.add, item)
            return None
        return self.background.submit(self._wait_for_room())

    def send_all(self, items: Sequence[EncodedItem]) -> Reply[None] | None:
        """As ``send``, for all of these items or none."""
        if outbox := self._reserve(len(items), sum(len(item.content) for item in items)):
            self.background.post(outbox.add_all, items)
            return None
        return self.background.submit(self._wait_for_room())

    def flush(self) -> Reply[None]:
        return self.background.submit(self._flush())

    def ask(
        self, items: Sequence[EncodedItem], timeout_seconds: float, needs_outcome: bool = True
    ) -> list[Question]:
        """Send items, in order, and wait for each one's decision or else its acknowledgement."""
        questions = [
            Question(item, timeout_seconds, needs_outcome, self.background.inbox, self._on_end)
            for item in items
        ]
        self.background.post(self._take, questions)
        return questions

    def _reserve(self, count: int, size_bytes: int) -> Outbox | None:
        """The outbox, if it is open and has room."""
        outbox = self.outbox
        if outbox is None:
            return None
        outbox.report_failures(" This call has sent nothing, and the next will try again.")
        return outbox if outbox.reserve(count, size_bytes) else None

    async def _wait_for_room(self) -> None:
        self._count_call()
        outbox = await self._open_outbox()
        await outbox.wait_for_room()

    async def _flush(self) -> None:
        self._count_call()
        if self.outbox:
            await self.outbox.flush()
            self.outbox.report_failures()

    def _take(self, questions: list[Question]) -> None:
        self._deadlines.add(questions)
        if not self._unsent:
            self._asking = asyncio.create_task(self._send_questions())
        self._unsent += questions

    def _forget(self, question: Question) -> None:
        self._deadlines.discard(question)
        if self._link:
            self._outcomes.forget(question)

    async def _send_questions(self) -> None:
        """In the order of their calls, whatever each has to wait for."""
        try:
            outbox = await self._open_outbox()
            partitions = None
            while self._unsent:
                question = self._unsent[0]
                if question.needs_outcome:
                    partitions = partitions or await self._outcome_partitions()
                    await self._watch(question, partitions)
                while outbox.is_full and not question.is_done:
                    await outbox.wait_for_room()
                if not question.is_done:
                    outbox.ask(question)
                self._unsent.popleft()
        except Exception as error:
            while self._unsent:
                self._unsent.popleft().fail(error)

    async def _watch(self, question: Question, partitions: frozenset[int]) -> None:
        assert self._link is not None
        is_usual = self._placement.is_usual(question.item)
        if not question.is_done and not self._outcomes.watch(question, partitions, is_usual):
            what = "Finding where the decisions end"
            async with self._link.deadline(self._timeout_seconds, what):
                await self._outcomes.start_following(question)

    def _time_out(self, question: Question) -> None:
        if not question.is_sent:
            fate = "The item was not sent."
        elif question.landed is None:
            fate = "Kafka has not acknowledged the item, but it may still be decided."
        else:
            partition, offset = question.landed
            fate = (
                f"The item is at partition {partition}, offset {offset}, and may still be decided."
            )
        trouble = self._link.trouble_since(question.moved_at, "") if self._link else ""
        if question.needs_outcome:
            awaited = "decision"
            advice = f"Check that a worker runs the app {self._connection.app}, and its lag."
        else:
            awaited = "acknowledgement"
            advice = "Check the brokers, and the network to them."
        late = f"No {awaited} came within {question.timeout_seconds:g} s."
        question.fail(DecisionTimeout(f"{late} {fate} {trouble or advice}"))

    def _count_call(self) -> None:
        """Have ``_close`` wait for the current task."""
        if task := asyncio.current_task():
            self._calls.add(task)
            task.add_done_callback(self._calls.discard)

    async def _open_outbox(self) -> Outbox:
        """Calls that come at the same time share one attempt to connect."""
        if self.outbox:
            return self.outbox
        if self._opening is None or self._opening.done():
            self._opening = asyncio.create_task(self._connect())
            self._opening.add_done_callback(lambda task: task.cancelled() or task.exception())
        return await asyncio.shield(self._opening)

    async def _connect(self) -> Outbox:
        if self._link is None:
            self._link = Link(self._connection)
            self._outcomes = Outcomes(self._link)
        link = self._link
        topic = self._connection.topic("items")
        try:
            partitions = await link.find(topic)
        except NoTopicError:
            await asyncio.to_thread(self._create_topics)
            partitions = await link.find(topic, is_expected=True)
        self._placement = Placement(self._connection, len(partitions))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._placement.has_looked.wait(), _PLACEMENT_SECONDS)
        self.outbox = Outbox(link, self._placement, self._outcomes, self._timeout_seconds)
        return self.outbox

    async def _outcome_partitions(self) -> frozenset[int]:
        link = self._link
        topic = self._connection.topic
        assert link is not None
        # A worker that is starting may be creating them.
        async with link.deadline(self._timeout_seconds, "Finding the decisions"):
            decisions, rejected = [
                await link.retry(partial(link.partitions_of, topic(suffix)))
                for suffix in ("decisions", "rejected")
            ]
        return frozenset(decisions).intersection(rejected)

    def _create_topics(self) -> None:
        with Admin(self._connection) as admin:
            ensure_topics(admin)

    async def _close(self) -> None:
        try:
            if self._calls:
                await asyncio.wait(self._calls)
            await self._deadlines.wait_for_all()
            if self.outbox:
                await self.outbox.flush()
                self.outbox.report_failures()
        except ClusterError as error:
            if not self.is_close_awaited:
                log.error("A client that was never closed has lost items. %s", error)
            raise
        finally:
            if self.outbox:
                await self._placement.close()
            if self._link:
                with contextlib.suppress(OSError):
                    await self._link.disconnect()
