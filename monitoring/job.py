"""The periodic job: read decisions, and now and then solve hindsight for what has changed.

One thread reads, and gives the reporter a moment after each read. Scrapes are answered by
another, from finished reports.
"""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from stream_pace.errors import ClusterError
from stream_pace.events.topic_ids import UNKNOWN_ID, best_known, is_recreated
from stream_pace.fairness.report import Report
from stream_pace.host.progress import solve_progress
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin
from stream_pace.kafka.wire.failures import patiently
from stream_pace.monitor.follower import Follower
from stream_pace.monitor.page.view import Pipeline
from stream_pace.monitor.reporter import Reporter
from stream_pace.monitor.sequences import Sequences

from .catalog import Catalog
from .saved import Saved, StateFolder
from .shard import Shard

log = logging.getLogger(__name__)

_SOLVING_SECONDS = 0.2
_SAVE_SECONDS = 60
#: Saving takes at most this part of the job's time, however large the state.
_SAVING_PART = 0.1


class _Stopped(KeyboardInterrupt):
    """Ends a wait for Kafka, at a moment when no state is changing. asyncio lets this kind pass."""


class Job:
    def __init__(
        self,
        connection: Connection,
        recent_items: int,
        memory_limit_bytes: int,
        seed: int,
        state_dir: Path | None,
        shard: Shard,
    ) -> None:
        self.connection = connection
        self.shard = shard
        catalog = Catalog(connection, shard)
        self._catalog = catalog
        self.follower = Follower(
            catalog.current, recent_items, memory_limit_bytes, seed, Sequences(catalog.home)
        )
        self.follower.partitions_of = catalog.partitions_of
        self.follower.is_one_of_several = shard.count > 1
        self.reporter = Reporter(self.follower)
        self.pipeline = Pipeline()
        #: Called when there are new reports.
        self.on_report: Callable[[], None] = lambda: None
        #: When the job last polled Kafka or reported, on the monotonic clock.
        self.moved_at = time.monotonic()
        self._folder = StateFolder(state_dir, connection.app) if state_dir else None
        self._topic_id = UNKNOWN_ID
        #: The next offsets. What a folder holds of other shards is kept as it is, here and below.
        self.offsets: dict[int, int] = {}
        self._saved_seqs: dict[str, tuple[int, int]] = {}
        #: Markets stay on disk until the catalog shows that they are this shard's.
        self._unloaded: frozenset[str] = frozenset()
        if self._folder and (saved := self._folder.load(recent_items, markets=())):
            self._topic_id = saved.topic_id
            self.offsets = saved.offsets
            self._saved_seqs = saved.last_seqs
            self._unloaded = saved.unloaded
        self._saved_offsets = dict(self.offsets)
        self._save_at = 0.0
        self._partitions: range = range(0)
        self._is_stopping = False
        self._is_waiting = False

    def stop(self) -> None:
        """For a signal handler."""
        self._is_stopping = True
        if self._is_waiting:
            raise _Stopped

    def once(self, scope: str) -> list[Report]:
        """Read what the topic holds now, and report on every market."""
        ends = self._survey()
        follower = self.follower
        reports = []
        with Reader(self.connection, "decisions", skip_deleted=True) as reader:
            for _, records in reader.scan(self._positions(), ends):
                follower.observe(record.value for record in records)
        self.offsets = self.offsets | ends
        follower.flush()
        for market, definition in self._catalog.definitions.items():
            try:
                with solve_progress(market) as progress:
                    tracker = follower.track(market, definition)
                    reports.append(tracker.report(scope, progress=progress))
            except Exception as error:
                follower.fail(market, error)
        self._save()
        return reports

    def run(self, interval_seconds: float, give_up_after_seconds: float) -> None:
        try:
            while not self._is_stopping:
                self._is_waiting = True
                patiently(self._survey, give_up_after_seconds)
                self._is_waiting = False
                try:
                    self._follow(interval_seconds)
                except ClusterError as error:
                    log.warning("%s Connecting again.", error)
                    time.sleep(1)
        except _Stopped:
            return  # Kafka is away, and what waits to be added may need it.
        self.follower.flush()
        self._save()

    def _positions(self) -> dict[int, int]:
        return {partition: self.offsets[partition] for partition in self._partitions}

    def _follow(self, interval_seconds: float) -> None:
        """Read and report until the topic's partitions change, or the job is stopped."""
        with Reader(self.connection, "decisions", skip_deleted=True) as reader:
            reader.seek(self._positions())
            reporter = self.reporter
            report_at = time.monotonic() + min(interval_seconds, 1)
            while not self._is_stopping:
                for chunk in reader.poll(0.01 if reporter.is_busy else 0.2):
                    if chunk.start != self.offsets[chunk.partition]:
                        self.follower.skip(chunk.partition)
                    self.offsets = self.offsets | {chunk.partition: chunk.end}
                    self.follower.observe(record.value for record in chunk.records)
                self.moved_at = time.monotonic()
                is_due = self.moved_at >= report_at and not reporter.is_in_round
                if is_due:
                    positions = self._positions()
                    self._survey()
                    if self._positions() != positions:
                        return
                    reporter.begin_round(self._catalog.definitions)
                    # Just after a flush, so that the trackers hold all that the offsets say.
                    if time.monotonic() >= self._save_at:
                        self._save()
                if is_due or reporter.is_in_round:
                    report_at = time.monotonic() + interval_seconds
                if reporter.work(_SOLVING_SECONDS):
                    self.on_report()

    def _survey(self) -> dict[int, int]:
        """Learn of new markets and partitions. Returns where the decisions end."""
        self.moved_at = time.monotonic()
        with Admin(self.connection) as admin:
            topics = admin.existing_topics()
            partitions = self.shard.of(topics["decisions"].partitions)
            starts = admin.starts("decisions", partitions)
            ends = admin.ends("decisions", partitions)
            self._catalog.refresh(admin)
            self.pipeline.observe(self._catalog.decided, self._catalog.lag(admin))
        if is_recreated(self._topic_id, topics["decisions"].id):
            log.warning("%s is a new topic. Reports start afresh.", topics["decisions"].name)
            self.follower.forget()
            self.offsets = {}
            self._saved_seqs = {}
            self._partitions = range(0)
            self._unloaded = frozenset()
            for partition in partitions:
                self.follower.skip(partition)
        topic_id = best_known(self._topic_id, topics["decisions"].id)
        if topic_id != self._topic_id:
            self._saved_offsets = {}
        self._topic_id = topic_id
        self._load_own_markets()
        self._take_up(starts)
        self._partitions = partitions
        return ends

    def _load_own_markets(self) -> None:
        own = self._unloaded.intersection(self._catalog.definitions)
        if own and self._folder and (saved := self._folder.load(self.follower.recent_items, own)):
            self.follower.trackers = saved.trackers | self.follower.trackers
            self._unloaded -= own

    def _take_up(self, starts: Mapping[int, int]) -> None:
        """Find where each partition goes on, and whether that passes over any decisions."""
        follower = self.follower
        catalog = self._catalog
        for partition, start in starts.items():
            offset = self.offsets.get(partition, 0)
            if partition not in self._partitions:
                if offset or partition in catalog.after_loss:
                    follower.skip(partition)
                for name, (epoch, seq) in self._saved_seqs.items():
                    if follower.sequences.home(name) == partition:
                        follower.sequences.reached(name, epoch, seq)
            if start > offset:
                follower.skip(partition)
            self.offsets = self.offsets | {partition: max(start, offset)}

    def _save(self) -> None:
        if self._folder and self.offsets != self._saved_offsets:
            began = time.monotonic()
            of_others = {
                name: last
                for name, last in self._saved_seqs.items()
                if self.follower.sequences.home(name) not in self._partitions
            }
            saved = Saved(
                topic_id=self._topic_id,
                offsets=self.offsets,
                trackers=self.follower.trackers,
                last_seqs=of_others | self.follower.sequences.known(),
                unloaded=self._unloaded,
            )
            self._folder.save(saved)
            self._saved_offsets = dict(self.offsets)
            self._save_at = began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVING_PART)
