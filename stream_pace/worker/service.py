"""The worker as a process: signals, health, and how it ends."""

import asyncio
import contextlib
import logging
import signal
import time
from collections.abc import Coroutine, Iterator, Mapping
from typing import Any

import uvloop
from aiokafka.errors import KafkaError
from prometheus_client import Metric

from stream_pace.errors import ClusterError
from stream_pace.host.garbage import collect_rarely, keep_freed_buffers
from stream_pace.kafka.topics import Topic
from stream_pace.kafka.wire.failures import explain
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.server import check, serve
from stream_pace.metrics.totals import Departed
from stream_pace.metrics.worker import PartitionStats, process_metrics, worker_metrics
from stream_pace.pacing.definition import Definition
from stream_pace.worker.app import Auctioneer
from stream_pace.worker.reloading import MarketsFile
from stream_pace.worker.settings import Settings
from stream_pace.worker.startup import prepare
from stream_pace.worker.warm_up import compile_loops
from stream_pace.worker.watch import TopicWatch

log = logging.getLogger(__name__)

_STOP_SECONDS = 4.0


class Service:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stats: dict[int, PartitionStats] = {}
        self._selection = Selection(settings.max_agent_series)
        self._auctioneer: Auctioneer | None = None
        self._failure: BaseException | None = None
        self._stopping = asyncio.Event()
        self._file = MarketsFile(settings)
        self._watch: TopicWatch | None = None
        self._tasks: list[asyncio.Task[None]] = []

    def run(self) -> None:
        """Work until SIGTERM or SIGINT, or raise what went wrong.

        Threads of Faust and of the Kafka clients may be left waiting on a broker, so the caller
        should end the process without joining them.
        """
        settings = self._settings
        signal.signal(signal.SIGHUP, lambda *_: self._file.request_reload())
        markets = self._file.read()
        settings.connection.check_registry()
        serve(
            settings.metrics_host,
            settings.metrics_port,
            settings.connection.app,
            self._metrics,
            {
                "/healthz": check(self._unhealthy, self._schema_wait),
                "/readyz": check(self._unready),
            },
        )
        topics, homes = prepare(settings, markets)
        compile_loops(markets, has_registry=settings.connection.registry is not None)
        collect_rarely()
        keep_freed_buffers()
        uvloop.new_event_loop().run_until_complete(self._serve(topics, homes, markets))
        if self._failure is not None:
            raise self._failure

    async def _serve(
        self, topics: dict[str, Topic], homes: int, markets: Mapping[str, Definition]
    ) -> None:
        loop = asyncio.get_running_loop()
        for stop in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(stop, self._stopping.set)
        loop.add_signal_handler(signal.SIGHUP, self._file.request_reload)
        watch = TopicWatch(self._settings.connection, topics, self._stats)
        self._watch = watch
        auctioneer = Auctioneer(self._settings, homes, markets, self._stats, self._fail)
        self._auctioneer = auctioneer
        auctioneer.set_items_topic_id(watch.ids["items"])
        self._spawn(self._run_faust(auctioneer))
        self._spawn(watch.run(lambda: auctioneer.set_items_topic_id(watch.ids["items"])))
        self._spawn(self._give_up_when_stuck(auctioneer))
        self._spawn(self._file.follow(auctioneer.adopt))
        await self._stopping.wait()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(auctioneer.stop(may_go_on=self._failure is None), _STOP_SECONDS)
        log.info("Stopped.")

    def _metrics(self) -> Iterator[Metric]:
        stats, departed = self._auctioneer.counted if self._auctioneer else ({}, Departed())
        yield from worker_metrics(stats, self._selection, departed)
        yield from process_metrics(
            contact_at=self._watch.contact_at if self._watch else 0,
            is_file_accepted=self._file.is_accepted,
        )

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        async def guarded() -> None:
            try:
                await work
            except Exception as error:
                self._fail(error)

        self._tasks.append(asyncio.create_task(guarded()))

    def _fail(self, error: BaseException) -> None:
        if not self._stopping.is_set():
            is_kafkas = isinstance(error, KafkaError)
            self._failure = explain(self._settings.connection, error) if is_kafkas else error
            self._stopping.set()

    async def _run_faust(self, auctioneer: Auctioneer) -> None:
        app = auctioneer.app
        await app.start()
        await app.wait_for_stopped()
        raise app.crash_reason or RuntimeError("Faust stopped by itself.")

    async def _give_up_when_stuck(self, auctioneer: Auctioneer) -> None:
        while not (trouble := self._stuck(self._settings.give_up_after_seconds)):
            await auctioneer.check_group()
            await asyncio.sleep(1)
        raise ClusterError(f"{trouble} Giving up; --give-up-after sets how long to wait.")

    def _stuck(self, limit_seconds: float) -> str | None:
        if self._auctioneer is None or self._watch is None:
            return None  # Waiting for Kafka to appear, which a restart would not hasten.
        waits = {"Kafka has not answered": self._watch.heard_at}
        if (since := self._auctioneer.unassigned_since) is not None:
            waits["The group has made no assignment"] = since
        for partition, stats in dict(self._stats).items():
            if stats.schema_wait is None:  # That wait has no limit.
                waits[f"Partition {partition} has made no progress"] = stats.moved_at
        for what, since in waits.items():
            if (seconds := time.monotonic() - since) > limit_seconds:
                return f"{what} for {seconds:.0f} s."
        return None

    def _unhealthy(self) -> str | None:
        limit_seconds = self._settings.stuck_after_seconds
        return self._stuck(limit_seconds) or self._schema_wait(limit_seconds)

    def _schema_wait(self, limit_seconds: float = 0) -> str | None:
        for wait in [stats.schema_wait for stats in dict(self._stats).values()]:
            if wait and (seconds := time.monotonic() - wait.since) > limit_seconds:
                return f"{wait.message} It has waited for {seconds:.0f} s."
        return None

    def _unready(self) -> str | None:
        is_ready = self._auctioneer and self._auctioneer.is_ready and not self._stopping.is_set()
        return None if is_ready else "Waiting to join the group and restore its partitions."
