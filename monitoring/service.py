"""What a running monitor serves: its metrics, reports, health and live page."""

import time
from collections.abc import Iterator, Mapping

from prometheus_client import Metric

from stream_pace.errors import listed
from stream_pace.host.listener import Answer, Listener
from stream_pace.metrics.fairness import FairnessSeries
from stream_pace.metrics.families import CONTACT_SECONDS, contact_metric
from stream_pace.metrics.monitor import monitor_metrics
from stream_pace.metrics.server import check, serve
from stream_pace.monitor.page.view import View

from .job import Job
from .watch import KafkaWatch

#: A save or a merge may take this many times ``--stuck-after``, since a restart would not help.
_WORKING_ALLOWANCE = 10
#: As the alert's.
_FAR_BEHIND_OFFSETS = 100_000


class Service:
    def __init__(self, job: Job, max_agent_series: int, stuck_after_seconds: float) -> None:
        self._job = job
        self._stuck_after_seconds = stuck_after_seconds
        self._watch = KafkaWatch(job.connection, job.shard)
        self._series = FairnessSeries(job.connection.app, max_agent_series)
        self._has_reported = False
        job.on_report = self._on_report

    def serve(self, host: str, port: int, interval_seconds: float) -> Listener:
        job = self._job
        app = self._job.connection.app
        shard = job.shard
        view = View(
            title=app if shard.count == 1 else f"{app}, shard {shard.number} of {shard.count}",
            interval_seconds=interval_seconds,
            standings=lambda: job.reporter.standings,
            pipeline=job.pipeline,
            warnings=self._warnings,
        )
        routes = view.routes() | {
            "/healthz": check(self._unhealthy),
            "/readyz": check(lambda: None if self._has_reported else "There is no report yet."),
            "/reports": self._reports,
        }
        listener = serve(host, port, app, self._metrics, routes, lambda: self._series.text)
        self._watch.start()
        return listener

    def _on_report(self) -> None:
        self._series.update(self._job.reporter.standings)
        self._has_reported = self._job.reporter.has_reported

    def _reports(self, query: Mapping[str, str]) -> Answer:
        lines = (report.to_json() + "\n" for report in self._job.reporter.reports())
        return Answer(200, "".join(lines).encode())

    def _lags(self) -> dict[int, int]:
        """Unknown, and so left out, while Kafka is away."""
        ends = self._watch.ends if self._watch.silent_seconds < CONTACT_SECONDS else {}
        offsets = self._job.offsets
        return {p: max(end - offsets[p], 0) for p, end in ends.items() if p in offsets}

    def _metrics(self) -> Iterator[Metric]:
        yield contact_metric(self._watch.contact_at)
        yield from monitor_metrics(self._job.follower, self._lags(), self._watch.partition_count)

    def _unhealthy(self) -> str | None:
        if (seconds := self._watch.silent_seconds) > self._stuck_after_seconds:
            return f"Kafka has not answered for {seconds:.0f} s."
        seconds = time.monotonic() - self._job.moved_at
        if seconds > _WORKING_ALLOWANCE * self._stuck_after_seconds:
            return f"The monitor has read nothing for {seconds:.0f} s."
        return None

    def _warnings(self) -> list[str]:
        follower = self._job.follower
        warnings = []
        if self._watch.silent_seconds > CONTACT_SECONDS:
            warnings.append("Kafka does not answer.")
        if follower.sequences.breaks:
            warnings.append("Decisions have a gap or a repeat in seq. Run stream-pace verify.")
        if failed := list(follower.failures):
            warnings.append(f"Reports have failed for {listed(failed)}. See the monitor's log.")
        if (lag := sum(self._lags().values())) > _FAR_BEHIND_OFFSETS:
            warnings.append(f"The monitor has yet to read {lag:,} offsets.")
        return warnings
