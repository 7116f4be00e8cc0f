"""Shorthand for metric families, and the cap on series by agent."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

PREFIX = "stream_pace_"
#: After this long with no answer from Kafka, lag is unknown, and has no series.
CONTACT_SECONDS = 15
#: Label values, and the sample's value.
Samples: TypeAlias = Iterable[tuple[Sequence[object], float]]


def gauge(name: str, help: str, labels: Sequence[str], samples: Samples) -> Metric:
    return _filled(GaugeMetricFamily(PREFIX + name, help, labels=labels), samples)


def counter(name: str, help: str, labels: Sequence[str], samples: Samples) -> Metric:
    return _filled(CounterMetricFamily(PREFIX + name, help, labels=labels), samples)


def contact_metric(contact_at: float) -> Metric:
    help = "When Kafka last answered this process; 0 if it never has."
    return gauge("kafka_last_contact_timestamp_seconds", help, [], [([], contact_at)])


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples:
        if value == value:  # An undefined figure has no series.
            family.add_metric([str(label) for label in labels], value)
    return family


def agents_per_market(sizes: Mapping[str, int], cap: int) -> dict[str, int]:
    """Share a cap evenly among markets, passing on what the small ones do not need."""
    allowed = {}
    for done, market in enumerate(sorted(sizes, key=sizes.__getitem__)):
        allowed[market] = min(sizes[market], cap // (len(sizes) - done))
        cap -= allowed[market]
    return allowed
