"""The HTTP front's metrics."""

from collections import Counter
from collections.abc import Collection, Iterator

from prometheus_client.core import Metric

from stream_pace.metrics.families import Histogram, counter, gauge, histogram


class FrontStats:
    def __init__(self, routes: Collection[str], statuses: Collection[int]) -> None:
        # From 0, so that a rate sees the first of each.
        self._calls = Counter({(route, status): 0 for route in routes for status in statuses})
        self._durations = {route: Histogram() for route in routes}

    def answered(self, route: str, status: int, seconds: float) -> None:
        self._calls[route, status] += 1
        self._durations[route].observe(seconds)

    def metrics(self, waiting_items: int, connections: int) -> Iterator[Metric]:
        yield counter(
            "front_calls",
            "Calls that have ended, by status. 499 means that the caller hung up.",
            ["route", "status"],
            self._calls.items(),
        )
        yield histogram(
            "front_call_duration_seconds",
            "Time from a call's headers to its answer.",
            "route",
            self._durations,
        )
        yield gauge("front_waiting_items", "Items of calls under way.", [], [([], waiting_items)])
        yield gauge("front_connections", "Callers' open connections.", [], [([], connections)])
