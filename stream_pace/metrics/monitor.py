"""The monitor's metrics about itself."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import Metric

from stream_pace.metrics.families import counter, gauge
from stream_pace.monitor.follower import Follower
from stream_pace.monitor.sequences import KINDS


def monitor_metrics(
    follower: Follower, lags: Mapping[int, int], partition_count: int
) -> Iterator[Metric]:
    yield counter("monitor_decisions", "Decisions read.", [], [([], follower.decisions)])
    yield counter(
        "monitor_unreadable",
        "Records on the decisions topic that are not a decision of a known market.",
        [],
        [([], follower.unreadable)],
    )
    yield counter(
        "monitor_failures",
        "Times that a market's decisions could not be added, or its report made.",
        ["market"],
        [([market], follower.failures[market]) for market in list(follower.trackers)],
    )
    yield counter(
        "monitor_sequence_breaks",
        "Gaps and repeats in a market's seq that retention does not explain.",
        ["kind"],
        [([kind], follower.sequences.breaks[kind]) for kind in KINDS],
    )
    yield gauge(
        "monitor_lag_offsets",
        "Offsets of the decisions topic not yet read.",
        [],
        [([], sum(lags.values()))] if lags else [],
    )
    yield gauge(
        "monitor_partition_lag_offsets",
        "The same, for each partition that this monitor reads.",
        ["partition"],
        [([partition], lag) for partition, lag in lags.items()],
    )
    yield gauge(
        "monitor_app_partitions",
        "Partitions of the whole app, whichever monitors read them.",
        [],
        [([], partition_count)],
    )
    yield gauge(
        "monitor_kept_bytes",
        "Memory held by what is kept of all markets' items.",
        [],
        [([], follower.kept_bytes)],
    )
