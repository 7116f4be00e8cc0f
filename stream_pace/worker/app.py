"""The Faust app: group membership, delivery, and the Faust agent that runs the auctions.

Faust's tables and its ``exactly_once`` setting are not used. Its tables count an event twice
after a crash, and its sends leave the transaction.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterable, Callable, Mapping
from typing import Any

import faust

from stream_pace.host.logs import Throttle
from stream_pace.kafka.wire.fetcher import Fetched
from stream_pace.kafka.wire.groups.faust_consumer import FAUST_LOG, ChunkConsumer, ChunkTransport
from stream_pace.metrics.totals import Departed
from stream_pace.metrics.worker import PartitionStats
from stream_pace.pacing.definition import Definition
from stream_pace.worker.owner import Owner
from stream_pace.worker.settings import Settings
from stream_pace.worker.turns import Turns

log = logging.getLogger(__name__)

_RELEASE_GRACE_SECONDS = 3.0
#: How long a partition that has left is served if nobody takes it, and how long at a stop.
_HAND_OVER_SECONDS = 10.0
_LAST_HAND_OVER_SECONDS = 3.0
#: How long a rebalance may take, beyond the wait for a dead member's session to time out.
_ASSIGNMENT_SECONDS = 5.0


class _App(faust.App):  # type: ignore[misc]
    logger = FAUST_LOG

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc]
        enable_kafka_producer = False  # Each partition has its own, in transaction.py.

    async def on_first_start(self) -> None:
        """Faust would make folders for tables here. A worker keeps nothing on disk."""


class Auctioneer:
    """The partitions that the group has given to this worker."""

    def __init__(
        self,
        settings: Settings,
        homes: int,
        markets: Mapping[str, Definition],
        stats: dict[int, PartitionStats],
        fail: Callable[[BaseException], None],
    ) -> None:
        self._settings = settings
        self._homes = homes
        self._markets = markets
        self._stats = stats
        self._fail = fail
        self._owners: dict[int, Owner] = {}
        #: For the metrics' thread. It is replaced whole, so that a scrape counts everything once.
        self.counted: tuple[dict[int, PartitionStats], Departed] = {}, Departed()
        #: The hand-overs of those owners whose partitions are no longer this worker's.
        self._leaving: dict[int, asyncio.Task[None]] = {}
        self._turns = Turns()
        self._is_stopping = False
        self._lines = Throttle(interval_seconds=30)
        #: Since when the worker has been waiting for an assignment; None while it has one.
        self.unassigned_since: float | None = time.monotonic()

        items_topic = settings.connection.topic("items")
        app = _App(
            settings.connection.app,
            env={},
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_buffer_maxsize=1,
            stream_wait_empty=False,
            stream_recovery_delay=0,
        )
        app.finalize()
        self.app = app
        # The address is a formality: the consumer is made from the connection's settings.
        app.transport = ChunkTransport(app.conf.broker, app)
        self._consumer: ChunkConsumer = app.consumer
        self._consumer.configure(
            settings.connection,
            settings.session_timeout_seconds,
            self._on_rebalance,
            self._on_out_of_range,
            fail,
        )
        app.on_partitions_assigned.connect(self._on_assigned)

        async def auction(chunks: AsyncIterable[Fetched]) -> None:
            # One task per chunk, so that a partition that waits for a commit holds up no other.
            async with asyncio.TaskGroup() as deciding:
                async for chunk in chunks:
                    deciding.create_task(self._decide(chunk))

        items = app.topic(items_topic, acks=False, key_serializer="raw", value_serializer="raw")
        app.agent(items, name="auction")(auction)

    @property
    def is_ready(self) -> bool:
        owners = dict(self._owners)
        staying = owners.keys() - dict(self._leaving).keys()
        return self.unassigned_since is None and all(owners[p].is_ready for p in staying)

    def adopt(self, markets: Mapping[str, Definition]) -> None:
        """Take a new markets file on every partition, or raise and take it on none."""
        for owner in self._owners.values():
            owner.check(markets)
        self._markets = markets
        for owner in self._owners.values():
            owner.adopt(markets)

    def set_items_topic_id(self, topic_id: str) -> None:
        """Read from the topic with this id and from no other, and have every owner store it."""
        self._consumer.fetcher.topic_id = topic_id
        for owner in self._owners.values():
            owner.restore_again()

    async def check_group(self) -> None:
        """Raise if the group has refused this worker, and say why if it keeps it waiting."""
        await self._consumer.check_group()
        if (since := self.unassigned_since) is not None:
            seconds = time.monotonic() - since
            is_late = seconds > self._settings.session_timeout_seconds + _ASSIGNMENT_SECONDS
            if is_late and self._lines.admit("unassigned"):
                trouble = self._consumer.group_trouble(since)
                log.warning("The group has made no assignment for %.0f s. %s", seconds, trouble)

    async def stop(self, may_go_on: bool) -> None:
        """If it ``may_go_on``, it serves each partition until another worker has taken it."""
        self._is_stopping = True
        if may_go_on and self._consumer.assignor.members > 1:
            for partition in self._owners.keys() - self._leaving.keys():
                self._hand_over(partition, _HAND_OVER_SECONDS)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LAST_HAND_OVER_SECONDS):
                    await self._consumer.leave_group()
                    await asyncio.shield(asyncio.gather(*self._leaving.values()))
        await asyncio.gather(*(o.release(_RELEASE_GRACE_SECONDS) for o in self._owners.values()))
        await self._consumer.leave_group()

    async def _decide(self, chunk: Fetched) -> None:
        try:
            if owner := self._owners.get(chunk.partition):
                with self._consumer.paused(chunk.partition):
                    await owner.decide(chunk)
        except Exception as error:
            # Faust would restart the agent and go on, with a chunk half applied.
            for each in self._owners.values():
                each.abandon()
            self._fail(error)

    async def _on_assigned(self, app: faust.App, assigned: set[Any], **_: object) -> None:
        """Safety rests on fencing, and not on the group. So owners go on through a rebalance."""
        partitions = sorted(place.partition for place in assigned)
        log.info("Assigned partitions: %s.", ", ".join(map(str, partitions)) or "none")
        if self._is_stopping:
            return
        departed = self.counted[1]
        for gone in self._stats.keys() - partitions:
            departed = departed.including(self._stats.pop(gone).market_totals())
            self._hand_over(gone, _HAND_OVER_SECONDS)
        # One that is waiting to try again, or has come back before it was taken, starts anew.
        for partition in self._owners.keys() - self._leaving.keys():
            if not self._owners[partition].is_ready:
                self._hand_over(partition, limit_seconds=0)
        await self._end_hand_overs(self._leaving.keys() & partitions)
        for partition in partitions:
            if partition not in self._owners and not self._is_stopping:
                self._own(partition)
        self.counted = dict(self._stats), departed
        self.unassigned_since = None

    def _hand_over(self, partition: int, limit_seconds: float) -> None:
        async def hand_over(owner: Owner) -> None:
            await owner.hand_over(limit_seconds, _RELEASE_GRACE_SECONDS)
            del self._owners[partition]
            del self._leaving[partition]

        self._leaving[partition] = asyncio.create_task(hand_over(self._owners[partition]))

    async def _end_hand_overs(self, partitions: set[int]) -> None:
        tasks = [self._leaving[partition] for partition in partitions]
        releases = [self._owners[p].release(_RELEASE_GRACE_SECONDS) for p in partitions]
        await asyncio.gather(*releases, *tasks)

    def _own(self, partition: int) -> None:
        self._owners[partition] = Owner(
            settings=self._settings,
            partition=partition,
            homes=self._homes,
            markets=self._markets,
            feed=self._consumer,
            turns=self._turns,
            stats=self._stats.setdefault(partition, PartitionStats()),
            fail=self._fail,
        )

    def _on_rebalance(self) -> None:
        self.unassigned_since = self.unassigned_since or time.monotonic()

    def _on_out_of_range(self, partition: int) -> None:
        if owner := self._owners.get(partition):
            owner.restore_again()
