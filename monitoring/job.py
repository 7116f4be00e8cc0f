"""The periodic job: read decisions, and now and then solve hindsight for what has changed.

One thread reads and solves in turn. Scrapes are answered by another, from finished reports,
and the solver's passes release the GIL.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from prometheus_client import Metric

from stream_pace.errors import ClusterError
from stream_pace.events.topic_ids import UNKNOWN_ID, best_known, is_recreated
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import SCOPES
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.failures import patiently
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin
from stream_pace.metrics.fairness import Solved, fairness_metrics, monitor_metrics
from stream_pace.metrics.follower import Follower
from stream_pace.metrics.server import serve

from .catalog import Catalog
from .saved import Saved, StateFolder

log = logging.getLogger(__name__)

_SAVE_SECONDS = 60
#: Saving takes at most this part of the job's time, however large the state.
_SAVING_PART = 0.1


class _Stopped(BaseException):
    """Ends a wait for Kafka, at a moment when no state is changing."""


class Job:
    def __init__(
        self,
        connection: Connection,
        recent_items: int,
        memory_limit_bytes: int,
        seed: int,
        state_dir: Path | None,
    ) -> None:
        self._connection, self._catalog = connection, Catalog(connection)
        self.follower = Follower(self._catalog.current, recent_items, memory_limit_bytes, seed)
        self._folder = StateFolder(state_dir, connection.app) if state_dir else None
        self._topic_id = UNKNOWN_ID
        self._offsets: dict[int, int] = {}
        if self._folder and (saved := self._folder.load(recent_items)):
            self._topic_id, self._offsets = saved.topic_id, saved.offsets
            self.follower.trackers = saved.trackers
        self._saved_offsets, self._save_at = dict(self._offsets), 0.0
        self._solved: dict[tuple[str, str], Solved] = {}
        self._revisions: dict[tuple[str, str], object] = {}
        self._lag = 0
        self._is_stopping = self._is_waiting = False

    def serve(self, host: str, port: int, max_agent_series: int) -> None:
        def metrics() -> Iterator[Metric]:
            yield from fairness_metrics(list(self._solved.values()), max_agent_series)
            yield from monitor_metrics(self.follower, self._lag)

        def reports() -> tuple[int, str]:
            return 200, "".join(s.report.to_json() + "\n" for s in list(self._solved.values()))

        serve(host, port, metrics, {"/healthz": lambda: (200, "ok\n"), "/reports": reports})

    def stop(self) -> None:
        """For a signal handler."""
        self._is_stopping = True
        if self._is_waiting:
            raise _Stopped

    def once(self, scope: str) -> list[Report]:
        """Read what the topic holds now, and report on every market."""
        ends = self._survey()
        with Reader(self._connection, "decisions", skip_deleted=True) as reader:
            for _, records in reader.scan(self._offsets, ends):
                self.follower.observe(record.value for record in records)
        self._offsets = ends
        self._report([scope])
        self._save()
        return [solved.report for _, solved in sorted(self._solved.items())]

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

    def _follow(self, interval_seconds: float) -> None:
        """Read and report until the topic's partitions change, or the job is stopped."""
        with Reader(self._connection, "decisions", skip_deleted=True) as reader:
            reader.seek(self._offsets)
            report_at = time.monotonic() + min(interval_seconds, 1)
            while not self._is_stopping:
                fetched = reader.poll(0.2)
                self._offsets = reader.positions
                self.follower.observe(r.value for chunk in fetched for r in chunk.records)
                if time.monotonic() >= report_at:
                    self._survey()
                    if self._offsets != reader.positions:
                        return
                    self._report(SCOPES)
                    if time.monotonic() >= self._save_at:
                        self._save()
                    report_at = time.monotonic() + interval_seconds

    def _survey(self) -> dict[int, int]:
        """Learn of new markets and partitions. Returns where the decisions end."""
        with Admin(self._connection) as admin:
            topics = admin.existing_topics()
            partitions = range(topics["decisions"].partitions)
            starts, ends = (
                admin.starts("decisions", partitions),
                admin.ends("decisions", partitions),
            )
            self._catalog.refresh(admin)
        if is_recreated(self._topic_id, topics["decisions"].id):
            log.warning("%s is a new topic. Reports start afresh.", topics["decisions"].name)
            self.follower.forget()
            self._offsets = {}
        topic_id = best_known(self._topic_id, topics["decisions"].id)
        if topic_id != self._topic_id:
            self._saved_offsets = {}
        self._topic_id, self._offsets = topic_id, starts | self._offsets
        self._lag = sum(max(ends[p] - self._offsets[p], 0) for p in partitions)
        return ends

    def _report(self, scopes: Iterable[str]) -> None:
        self.follower.flush()
        for market, definition in self._catalog.definitions.items():
            tracker = self.follower.track(market, definition)
            revision = tracker, tracker.last_seq
            for key in ((market, scope) for scope in scopes):
                if self._is_stopping:
                    return
                if self._revisions.get(key) == revision:
                    self._solved[key] = replace(self._solved[key], checked_at=time.time())
                    continue
                try:
                    self._solved[key], self._revisions[key] = Solved.of(tracker, key[1]), revision
                except Exception as error:
                    self.follower.fail(market, error)
        for key in [key for key in self._solved if key[0] not in self._catalog.definitions]:
            del self._solved[key], self._revisions[key]

    def _save(self) -> None:
        if self._folder and self._offsets != self._saved_offsets:
            began = time.monotonic()
            self._folder.save(Saved(self._topic_id, self._offsets, self.follower.trackers))
            self._saved_offsets = dict(self._offsets)
            self._save_at = began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVING_PART)
