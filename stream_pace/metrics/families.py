"""Shorthand for metric families, and the cap on series by agent."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

PREFIX = "stream_pace_"
#: After this long with no answer from Kafka, lag is unknown, and has no series.
CONTACT_SECONDS = 15
_BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0, 3600.0)
_WORDS = {math.inf: "+Inf", -math.inf: "-Inf"}
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
#: Label values, and the sample's value.
Samples: TypeAlias = Iterable[tuple[Sequence[object], float]]


def gauge(name: str, help: str, labels: Sequence[str], samples: Samples) -> Metric:
    return _filled(GaugeMetricFamily(PREFIX + name, help, labels=labels), samples)


def counter(name: str, help: str, labels: Sequence[str], samples: Samples) -> Metric:
    return _filled(CounterMetricFamily(PREFIX + name, help, labels=labels), samples)


class Histogram:
    def __init__(self) -> None:
        self.counts = [0] * (len(_BOUNDS) + 1)
        self.sum = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(_BOUNDS, seconds)] += 1
        self.sum += seconds


def histogram(name: str, help: str, label: str, by_label: Mapping[Any, Histogram]) -> Metric:
    family = HistogramMetricFamily(PREFIX + name, help, labels=[label])
    bounds = [*map(str, _BOUNDS), "+Inf"]
    for value, observed in by_label.items():
        buckets = list(zip(bounds, accumulate(list(observed.counts)), strict=True))
        family.add_metric([str(value)], buckets, observed.sum)
    return family


class GaugeTable:
    """Gauges that have the same rows of labels, in Prometheus's text format.

    prometheus-client checks and escapes the labels again for every sample, which for a thousand
    markets takes longer than solving them.
    """

    def __init__(self, app: str, rows: Iterable[Mapping[str, object]]) -> None:
        self._rows = [
            ",".join(f'{name}="{str(value).translate(_ESCAPES)}"' for name, value in labels)
            for labels in (sorted({"app": app, **row}.items()) for row in rows)
        ]

    def text(self, name: str, help: str, values: Iterable[float]) -> str:
        name = PREFIX + name
        rows = zip(self._rows, values, strict=True)
        lines = [
            f"{name}{{{row}}} {_WORDS.get(value) or float(value)}\n"
            for row, value in rows
            if not math.isnan(value)
        ]
        return f"# HELP {name} {help}\n# TYPE {name} gauge\n{''.join(lines)}"


def contact_metric(contact_at: float) -> Metric:
    help = "When Kafka last answered this process; 0 if it never has."
    return gauge("kafka_last_contact_timestamp_seconds", help, [], [([], contact_at)])


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples:
        if not math.isnan(value):  # An undefined figure has no series.
            family.add_metric([str(label) for label in labels], value)
    return family


def agents_per_market(sizes: Mapping[str, int], cap: int) -> dict[str, int]:
    """Share a cap evenly among markets, passing on what the small ones do not need."""
    allowed = {}
    for done, market in enumerate(sorted(sizes, key=sizes.__getitem__)):
        allowed[market] = min(sizes[market], cap // (len(sizes) - done))
        cap -= allowed[market]
    return allowed
