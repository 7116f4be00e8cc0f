"""The demo where no Kafka can be had: the same processor, report and metrics in one process."""

import time
from collections.abc import Iterator
from itertools import islice

import msgspec
from prometheus_client import Metric

from stream_pace.events.records import Chunk, PlainRecord
from stream_pace.events.snapshot import Snapshot
from stream_pace.events.state import Progress
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import DEFAULT_MEMORY_LIMIT_BYTES, SCOPES
from stream_pace.host.processes import LOOPBACK
from stream_pace.kafka.connection import TOPICS
from stream_pace.metrics.fairness import Solved, fairness_metrics
from stream_pace.metrics.follower import Follower
from stream_pace.metrics.server import serve
from stream_pace.metrics.worker import PartitionStats, worker_metrics
from stream_pace.processing.batch import PartitionContext
from stream_pace.processing.processor import Processor

from ..arrivals import length
from ..items import source_items
from ..markets import equal_weights
from ..options import Arrivals
from ..progress import progress_bar
from ..sources.source import Source

_CHUNK_ITEMS = 5_000
_RECENT_ITEMS = 100_000
_MAX_AGENT_SERIES = 1_000


def in_one_process(source: Source, arrivals: Arrivals, metrics_port: int) -> list[Report]:
    """Decide and report, and leave the metrics being served."""
    markets = {name: equal_weights(part) for name, part in source.by_market().items()}
    context = PartitionContext(
        "items", partition=0, homes=1, max_bytes=dict.fromkeys(TOPICS, 2**20)
    )
    processor, stats = (
        Processor(context, Progress(0, "", ""), Snapshot(), markets),
        PartitionStats(),
    )
    follower = Follower(lambda name, _: markets[name], _RECENT_ITEMS, DEFAULT_MEMORY_LIMIT_BYTES)

    contents = map(msgspec.json.encode, source_items(source, arrivals))
    records = (PlainRecord(offset, content) for offset, content in enumerate(contents))
    with progress_bar("Deciding", length(source, arrivals)) as show:
        while some := list(islice(records, _CHUNK_ITEMS)):
            began = time.monotonic()
            chunk = Chunk(0, some[0].offset, some[-1].offset + 1, some)
            while processor.follows(chunk):
                processor.apply(chunk)
            batch = processor.drain()
            stats.committed(batch.counts, batch.next_offset, time.monotonic() - began)
            follower.observe(batch.decisions)
            show(batch.next_offset)
    follower.flush()
    solved = [
        Solved.of(tracker, scope) for tracker in follower.trackers.values() for scope in SCOPES
    ]

    def metrics() -> Iterator[Metric]:
        yield from worker_metrics({0: stats}, _MAX_AGENT_SERIES)
        yield from fairness_metrics(solved, _MAX_AGENT_SERIES)

    serve(LOOPBACK, metrics_port, metrics, {})
    return [each.report for each in solved if each.report.scope == "total"]
