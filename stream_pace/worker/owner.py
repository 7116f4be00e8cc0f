"""Owning one partition: fence, restore, then commit whatever the Faust agent has decided.

While one transaction commits, the agent goes on deciding, and the next transaction takes all
that has gathered. So a lone item waits for no timer. In a backlog, a transaction is filled first.
"""

import asyncio
import enum
import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from stream_pace.errors import ClusterError
from stream_pace.kafka.wire.brokers import cancel_all
from stream_pace.kafka.wire.failures import RefusedError, TimedOutError
from stream_pace.kafka.wire.fetcher import Fetched
from stream_pace.metrics.worker import PartitionStats
from stream_pace.pacing.definition import Definition
from stream_pace.processing.batch import PartitionContext
from stream_pace.processing.processor import Processor
from stream_pace.worker.group_offset import MOST_BEHIND_SECONDS
from stream_pace.worker.notices import log_limit, log_old_rules, log_rejects
from stream_pace.worker.restore import restore
from stream_pace.worker.schemas import Schemas
from stream_pace.worker.settings import Settings
from stream_pace.worker.sizing import TransactionLimit
from stream_pace.worker.transaction import Writer
from stream_pace.worker.turns import Turns

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS = 0.2
_LONGEST_RETRY_SECONDS = 5.0
#: The longest that a transaction waits to be filled from a backlog.
_FILLING_SECONDS = 0.5
#: A request and its answer take about this many turns of the event loop.
_TURNS_PER_REQUEST = 12
#: How often an idle owner that is handing over looks whether it has been fenced.
_PROBE_SECONDS = 0.25


class Feed(Protocol):
    """What an owner needs of the group's consumer."""

    def read_from(self, partition: int, offset: int | None, leader_epoch: int = -1) -> None: ...
    async def is_current_member(self) -> bool: ...


class _Tenure(enum.Enum):
    OURS = enum.auto()
    #: It is another worker's now. It is served until that has fenced it, but not restored again.
    LEAVING = enum.auto()
    RELEASED = enum.auto()


class Owner:
    def __init__(
        self,
        settings: Settings,
        partition: int,
        homes: int,
        markets: Mapping[str, Definition],
        feed: Feed,
        turns: Turns,
        stats: PartitionStats,
        fail: Callable[[BaseException], None],
    ) -> None:
        self._settings = settings
        self._partition = partition
        self._homes = homes
        self._markets = markets
        self._feed = feed
        self._turns = turns
        self._stats = stats
        self._fail = fail
        #: None whenever memory cannot be trusted to agree with the state topic.
        self._processor: Processor | None = None
        #: Whether the partition is restored and its markets are stored, for any reader to find.
        self.is_ready = False
        self._must_restore = False
        self._tenure = _Tenure.OURS
        self._has_work = asyncio.Event()
        self._filling: asyncio.TimerHandle | None = None
        self._has_room = asyncio.Event()
        self._deciding = asyncio.Lock()
        #: From the end of a restore until the writer fails or is done with.
        self._is_committing = False
        self._fencing: asyncio.Task[object] | None = None
        self._limit = TransactionLimit()
        registry = settings.connection.registry
        self._schemas = Schemas(registry, partition, stats) if registry else None
        self._task = asyncio.create_task(self._own())

    async def decide(self, chunk: Fetched) -> None:
        """Apply a chunk, waiting while too much is uncommitted. Calls are served in order."""
        schemas = self._schemas
        find_schema = partial(schemas.find, chunk) if schemas else None
        async with self._deciding:
            while (processor := self._processor) and processor.follows(chunk):
                if room := processor.room(self._limit.records):
                    missing = processor.apply(chunk, room, find_schema)
                    can_take_more = missing is None and processor.room(self._limit.records) > 0
                    self._ask_for_commit(can_take_more and processor.next_offset < chunk.stable_end)
                    if schemas and missing is not None:
                        await schemas.wait_for(chunk, missing, lambda: self._processor is processor)
                    if processor.follows(chunk):
                        await _let_requests_go_on()
                else:
                    self._ask_for_commit(is_filling=False)
                    self._has_room.clear()
                    await self._has_room.wait()
        if processor is None:
            return
        if chunk.start > processor.next_offset:
            self._feed.read_from(self._partition, *processor.position)
        self._stats.end_offset = max(self._stats.end_offset, chunk.log_end)
        # Behind an open transaction there is nothing to do, and a restart would not help.
        if self._stats.next_offset >= chunk.stable_end:
            self._stats.moved_at = time.monotonic()

    def check(self, markets: Mapping[str, Definition]) -> None:
        """Raise if these conflict with an epoch that is open here, committed or not."""
        if self._processor:
            self._processor.later_epochs(markets)

    def adopt(self, markets: Mapping[str, Definition]) -> None:
        self._markets = markets
        if self._processor:
            self._processor.adopt(markets)
            self._has_work.set()

    def restore_again(self) -> None:
        """The topics have changed, or the next offset is not in the log. A restore will see why."""
        self._must_restore = True
        self._has_work.set()

    async def hand_over(self, limit_seconds: float, grace_seconds: float) -> None:
        """Go on deciding until the next owner has fenced this one, and then ``release``."""
        if self._tenure is _Tenure.OURS:
            self._tenure = _Tenure.LEAVING
        self._has_work.set()
        if self.is_ready:
            await asyncio.wait([self._task], timeout=limit_seconds)
        await self.release(grace_seconds)

    async def release(self, grace_seconds: float) -> None:
        """Let a commit that is under way finish. What is uncommitted will be read again."""
        self._tenure = _Tenure.RELEASED
        self.abandon()
        self._has_work.set()
        if self._is_committing:
            await asyncio.wait([self._task], timeout=grace_seconds)
            if not self._task.done():
                log.warning(
                    "Partition %d: left a commit for the next owner to settle.", self._partition
                )
        self._task.cancel()
        await asyncio.wait([self._task], timeout=1)

    def _ask_for_commit(self, is_filling: bool) -> None:
        if not is_filling:
            self._has_work.set()
        elif self._filling is None:
            loop = asyncio.get_running_loop()
            self._filling = loop.call_later(_FILLING_SECONDS, self._has_work.set)

    async def _own(self) -> None:
        delay = _FIRST_RETRY_SECONDS
        connection = self._settings.connection
        while self._tenure is _Tenure.OURS:
            writer = Writer(connection, self._partition, self._limit.timeout_seconds)
            began = time.monotonic()
            try:
                async with self._turns.next():
                    context = await self._take(writer)
                await self._commit_until_failure(writer, context)
            except asyncio.CancelledError:
                if self._task.cancelling():
                    raise
                # Something that it waited for was cancelled, which must not end it in silence.
                log.warning(
                    "Partition %d will be restored. A request was cut off.", self._partition
                )
            except Exception as error:
                if isinstance(error, RefusedError) or not isinstance(error, ClusterError):
                    self._fail(error)
                    return
                if self._tenure is _Tenure.OURS:
                    log.warning("Partition %d will be restored. %s", self._partition, error)
                else:
                    log.info("Partition %d has been handed over.", self._partition)
            finally:
                await cancel_all([self._fencing])
                self._is_committing = False
                self.abandon()
                await writer.close()
            if self._tenure is not _Tenure.OURS:
                return
            has_worked = self._stats.moved_at > began
            delay = _FIRST_RETRY_SECONDS if has_worked else min(2 * delay, _LONGEST_RETRY_SECONDS)
            await asyncio.sleep(delay)

    async def _take(self, writer: Writer) -> PartitionContext:
        connection = self._settings.connection
        partition = self._partition
        loop = asyncio.get_running_loop()

        def fence() -> None:
            asyncio.run_coroutine_threadsafe(self._fence(writer), loop).result()

        restored, max_bytes = await asyncio.to_thread(
            restore, connection, partition, self._settings.accept_data_loss, fence
        )
        writer.expect_ends(restored.ends, restored.state_read_to)
        writer.output_ids = restored.progress.output_ids
        context = PartitionContext(connection.topic("items"), partition, self._homes, max_bytes)
        self._processor = Processor(context, restored.progress, restored.snapshot, self._markets)
        self._must_restore = False
        self._stats.restored(restored.progress.next_offset)
        self._is_committing = True
        # Committed before any item is read: see ``losses``.
        await self._commit(writer, context)
        self.is_ready = self._processor is not None
        log.info(
            "Partition %d: restored from %d state records; next offset %d.",
            partition,
            restored.records_read,
            self._stats.next_offset,
        )
        log_old_rules(restored.snapshot, self._markets)
        self._feed.read_from(partition, *restored.progress.position)
        return context

    async def _fence(self, writer: Writer) -> None:
        # A worker that the group has dropped must not fence the rightful owner in its turn.
        is_member = await self._feed.is_current_member()
        if not is_member or self._tenure is not _Tenure.OURS:
            raise ClusterError(
                "The group's coordinator has not confirmed that the partition is ours. "
                "Outside a rebalance, check the network to it."
            )
        self._fencing = asyncio.current_task()
        await writer.fence()

    async def _commit_until_failure(self, writer: Writer, context: PartitionContext) -> None:
        while not self._must_restore and self._tenure is not _Tenure.RELEASED:
            idle_seconds = MOST_BEHIND_SECONDS if writer.group_offset.may_be_behind else None
            if self._tenure is _Tenure.LEAVING:
                idle_seconds = _PROBE_SECONDS
            try:
                async with asyncio.timeout(idle_seconds):
                    await self._has_work.wait()
            except TimeoutError:
                await writer.commit_group_offset()
                continue
            self._has_work.clear()
            await self._commit(writer, context)
        if writer.group_offset.may_be_behind:
            await writer.commit_group_offset()

    async def _commit(self, writer: Writer, context: PartitionContext) -> None:
        if self._filling is not None:
            self._filling.cancel()
            self._filling = None
        if self._tenure is _Tenure.RELEASED:
            return
        if self._processor is None or not self._processor.has_changes:
            return
        batch = self._processor.drain()
        began = time.monotonic()
        self._has_room.set()
        try:
            await writer.commit(batch, context.max_bytes)
        except Exception as error:
            self._stats.failures += 1
            is_slow = isinstance(error, TimedOutError)
            if is_slow and self._limit.timed_out(batch.records, batch.size_bytes):
                log_limit(self._partition, self._limit, batch, "did not commit in time")
            raise
        seconds = time.monotonic() - began
        throttled = writer.throttled_seconds
        self._stats.committed(batch.counts, batch.next_offset, seconds)
        log_rejects(batch, context)
        if self._limit.committed(batch.records, batch.size_bytes, seconds, throttled):
            quota = (
                f", and a produce quota imposed a wait of {throttled:.1f} s" if throttled else ""
            )
            log_limit(self._partition, self._limit, batch, f"took {seconds:.1f} s{quota}")
        self._has_room.set()
        await writer.renew()
        if throttled:
            # The broker would make the next transaction wait, with its time-out running.
            await asyncio.sleep(writer.throttled_seconds)

    def abandon(self) -> None:
        """Throw away what is in memory, so that none of it can be committed."""
        self._processor = None
        self.is_ready = False
        self._feed.read_from(self._partition, None)
        self._has_room.set()


async def _let_requests_go_on() -> None:
    """With a single turn after each slice, a commit would fall behind the deciding."""
    for _ in range(_TURNS_PER_REQUEST):
        await asyncio.sleep(0)
