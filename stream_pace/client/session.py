"""One process's connection to an app, for sending and asking. It lasts until it is closed."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial

from stream_pace.client.background import Background
from stream_pace.client.encoding import EncodedItem
from stream_pace.client.outbox import Outbox
from stream_pace.client.outcomes import Outcomes, Question
from stream_pace.client.placement import Placement
from stream_pace.errors import ClusterError, DecisionTimeout, Rejected
from stream_pace.events.records import Record
from stream_pace.events.reject import decode_reject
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
        self._unsent: deque[tuple[EncodedItem, Question]] = deque()
        self._link: Link | None = None
        #: Whether anyone will hear of a failure at the end. If not, it is logged.
        self.is_close_awaited = False
        self.background = Background(self._close)

    def send(self, items: Sequence[EncodedItem]) -> Future[None] | None:
        """Queue items, or else return what to wait for before trying again."""
        if outbox := self.outbox:
            outbox.report_failures(" This call has sent nothing, and the next will try again.")
            if outbox.add(items):
                return None
        return self.background.submit(self._wait_for_room())

    def flush(self) -> Future[None]:
        return self.background.submit(self._flush())

    def decide(self, item: EncodedItem, timeout_seconds: float) -> Future[Record]:
        return self.background.submit(self._decide(item, timeout_seconds))

    async def _wait_for_room(self) -> None:
        self._count_call()
        outbox = await asyncio.shield(self._open())
        await outbox.wait_for_room()

    async def _flush(self) -> None:
        self._count_call()
        if self.outbox:
            await self.outbox.flush()
            self.outbox.report_failures()

    async def _decide(self, item: EncodedItem, timeout_seconds: float) -> Record:
        self._count_call()
        question = Question(item.market)
        self._unsent.append((item, question))
        if len(self._unsent) == 1:
            self._asking = asyncio.create_task(self._send_questions())
        try:
            async with asyncio.timeout(timeout_seconds):
                suffix, _, record = await question.outcome
        except TimeoutError:
            raise self._timed_out(question, timeout_seconds) from None
        finally:
            question.outcome.cancel()
            if self._link:
                self._outcomes.forget(question)
        if suffix == "rejected":
            reject = decode_reject(record)
            raise Rejected(reject.reason, reject.message)
        return record

    async def _send_questions(self) -> None:
        """In the order of their calls, whatever each has to wait for."""
        try:
            outbox = await asyncio.shield(self._open())
            assert self._link is not None
            link = self._link
            seconds = self._timeout_seconds
            async with link.deadline(seconds, "Finding the decisions"):
                partitions = await self._outcome_partitions()
            while self._unsent:
                item, question = self._unsent[0]
                is_usual = self._placement.is_usual(item)
                is_open = not question.outcome.done()
                if is_open and not self._outcomes.watch(question, partitions, is_usual):
                    async with link.deadline(seconds, "Finding where the decisions end"):
                        await self._outcomes.start_following(question)
                while not (question.outcome.done() or question.is_sent):
                    question.is_sent = outbox.add([item], question)
                    if not question.is_sent:
                        await outbox.wait_for_room()
                self._unsent.popleft()
        except Exception as error:
            while self._unsent:
                self._unsent.popleft()[1].fail(error)

    def _timed_out(self, question: Question, seconds: float) -> DecisionTimeout:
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
        advice = trouble or f"Check that a worker runs the app {self._connection.app}, and its lag."
        return DecisionTimeout(f"No decision came within {seconds:g} s. {fate} {advice}")

    def _count_call(self) -> None:
        """Have ``_close`` wait for the current task."""
        if task := asyncio.current_task():
            self._calls.add(task)
            task.add_done_callback(self._calls.discard)

    def _open(self) -> asyncio.Task[Outbox]:
        """Calls that come at the same time share one attempt to connect."""
        if self._opening is None or (self._opening.done() and self.outbox is None):
            self._opening = asyncio.create_task(self._connect())
            self._opening.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._opening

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

    async def _outcome_partitions(self) -> list[int]:
        link = self._link
        topic = self._connection.topic
        assert link is not None
        # A worker that is starting may be creating them.
        decisions, rejected = [
            await link.retry(partial(link.partitions_of, topic(suffix)))
            for suffix in ("decisions", "rejected")
        ]
        return min(decisions, rejected, key=len)

    def _create_topics(self) -> None:
        with Admin(self._connection) as admin:
            ensure_topics(admin)

    async def _close(self) -> None:
        try:
            if self._calls:
                await asyncio.wait(self._calls)
            if self.outbox:
                await self.outbox.flush(close=True)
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
