"""Faust's consumer, changed to deliver a partition's fetch as one event that knows its range.

Faust makes four tasks for each message, so one event per item would cost thirty times more.
"""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable, Iterator
from typing import Any

from faust.transport.drivers import aiokafka as faust_driver
from faust.types import TP
from faust.types.tuples import ConsumerMessage

from stream_pace.host.logs import Throttle
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.batches.columns import RecordColumns
from stream_pace.kafka.wire.fetcher import Fetched, Fetcher, OutOfRangeError
from stream_pace.kafka.wire.groups.member import Member
from stream_pace.kafka.wire.groups.sticky import Claim, StickyAssignor
from stream_pace.kafka.wire.link import Link

log = logging.getLogger(__name__)

#: Also how often an idle partition gets an empty chunk, which shows that the path is alive.
_POLL_SECONDS = 0.25
_GROUP_REQUEST_SECONDS = 10
_SILENT_SECONDS = 5
#: For subclasses of Faust's services, which would otherwise log under our name.
FAUST_LOG = logging.getLogger("faust")


class _Thread(faust_driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    """The group's member has a thread of its own, so that heartbeats never wait for a chunk."""

    logger = FAUST_LOG

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Member:
        connection: Connection = self.consumer.connection
        seconds = self.consumer.session_timeout_seconds
        return Member(connection, connection.app, seconds, assignor=self.consumer.assignor)


class _Listener(faust_driver.ConsumerRebalanceListener):  # type: ignore[misc]
    """Faust hears only of the first assignment. At each later one, it would stop all delivery."""

    _has_started = False

    async def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        consumer: ChunkConsumer = self._thread.consumer
        consumer.assignor.members = 0
        if self._has_started:
            consumer.loop.call_soon_threadsafe(consumer.on_rebalance)
        else:
            await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        consumer: ChunkConsumer = self._thread.consumer
        places = {TP(*place) for place in assigned}
        generation = self._thread._ensure_consumer()._coordinator.generation
        consumer.assignor.claim = Claim(generation, [place.partition for place in places])
        if self._has_started:
            work = asyncio.run_coroutine_threadsafe(consumer.reassign(places), consumer.loop)
            await asyncio.wrap_future(work)
        else:
            self._has_started = True
            await super().on_partitions_assigned(places)


class ChunkConsumer(faust_driver.Consumer):  # type: ignore[misc]
    """Reads only the partitions that it has been given an offset for. Call ``configure`` first."""

    logger = FAUST_LOG
    RebalanceListener = _Listener

    def configure(
        self,
        connection: Connection,
        session_timeout_seconds: float,
        on_rebalance: Callable[[], None],
        on_out_of_range: Callable[[int], None],
        on_failure: Callable[[BaseException], None],
    ) -> None:
        self.connection = connection
        self.session_timeout_seconds = session_timeout_seconds
        self._items_topic = connection.topic("items")
        self.assignor = StickyAssignor(self._items_topic)
        self.on_rebalance = on_rebalance
        self._on_out_of_range = on_out_of_range
        self._on_failure = on_failure
        self._link = Link(connection)
        self.fetcher = Fetcher(
            self._link,
            self._items_topic,
            _POLL_SECONDS,
            gatherer=RecordColumns,
            is_spaced=True,
        )
        self._delivered_at: dict[int, float] = {}
        self._in_hand: Counter[int] = Counter()
        self._lines = Throttle(interval_seconds=30)

    def read_from(self, partition: int, offset: int | None, leader_epoch: int = -1) -> None:
        """See ``Fetcher.seek``."""
        self.fetcher.seek(partition, offset, leader_epoch)

    @contextlib.contextmanager
    def paused(self, partition: int) -> Iterator[None]:
        """Deliver no more of one partition while the agent has a chunk of it in hand."""
        self._in_hand[partition] += 1
        self.fetcher.pause(partition)
        try:
            yield
        finally:
            self._in_hand[partition] -= 1
            if not self._in_hand[partition]:
                self.fetcher.resume(partition)

    async def reassign(self, places: set[TP]) -> None:
        """Take a later assignment. Partitions that have left are still delivered, if read."""
        try:
            await self.app.topics.on_partitions_assigned(places)
            await self.app.on_partitions_assigned.send(places)
        except Exception as error:
            self._on_failure(error)

    def group_trouble(self, since: float) -> str:
        member: Member | None = self._thread._consumer
        return (member.link if member else self._link).trouble_since(since)

    async def is_current_member(self) -> bool:
        with contextlib.suppress(TimeoutError):
            return bool(await self._on_thread(Member.is_current))
        return False

    async def check_group(self) -> None:
        with contextlib.suppress(TimeoutError):
            await self._on_thread(Member.check)

    async def leave_group(self) -> None:
        """Hand the partitions on now, and not when the session has timed out."""
        await self._on_thread(Member.leave)

    async def _on_thread(self, request: Callable[[Member], Coroutine[Any, Any, Any]]) -> Any:
        if self._thread._consumer is None:
            return None
        work = request(self._thread._consumer)
        asked = asyncio.run_coroutine_threadsafe(work, self._thread.thread_loop)
        return await asyncio.wait_for(asyncio.wrap_future(asked), _GROUP_REQUEST_SECONDS)

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _wait_next_records(self, timeout: float) -> tuple[dict[TP, list[Fetched]], None]:
        """Faust's own sleeps for a second whenever its buffer has been full."""
        if not self.flow_active:
            await self.wait(self.can_resume_flow)
        due = {}
        try:
            for chunk in await self.fetcher.poll(_POLL_SECONDS):
                quiet_seconds = time.monotonic() - self._delivered_at.get(chunk.partition, 0)
                if chunk.end > chunk.start or quiet_seconds >= _POLL_SECONDS:
                    self._delivered_at[chunk.partition] = time.monotonic()
                    due[TP(self._items_topic, chunk.partition)] = [chunk]
        except OutOfRangeError as error:
            self._on_out_of_range(error.partition)
        except Exception as error:
            if not self.should_stop:
                self._on_failure(error)
            raise
        self._warn_if_silent()
        return due, None

    def _warn_if_silent(self) -> None:
        since = self.fetcher.heard_at
        if (seconds := time.monotonic() - since) > _SILENT_SECONDS and self._lines.admit("silent"):
            trouble = self._link.trouble_since(since)
            log.warning("A fetch of items has had no answer for %.0f s. %s", seconds, trouble)

    def _to_message(self, tp: TP, chunk: Fetched) -> ConsumerMessage:
        # Offset 0 always: Faust would drop what it takes for a repeat, and we rewind on purpose.
        return ConsumerMessage(
            topic=tp.topic,
            partition=tp.partition,
            offset=0,
            timestamp=0.0,
            timestamp_type=0,
            headers=[],
            key=None,
            value=chunk,
            checksum=None,
            serialized_key_size=0,
            serialized_value_size=0,
            tp=tp,
            generation_id=self.app.consumer_generation_id,
        )

    async def perform_seek(self) -> None:
        """Faust would go to the group's offsets. The stored ones decide."""

    def highwater(self, tp: TP) -> int:
        """Only for Faust's own statistics, and its version raises during a rebalance."""
        return 0

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's search for slow streams goes by acknowledgements, which we do not use."""


class ChunkTransport(faust_driver.Transport):  # type: ignore[misc]
    Consumer = ChunkConsumer
