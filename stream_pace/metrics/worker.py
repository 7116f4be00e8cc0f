"""The worker's metrics. They are counted once a transaction, and only when it has committed."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import Metric

from stream_pace.events.reject import Reason
from stream_pace.metrics.agents import MarketStats, agent_metrics
from stream_pace.metrics.families import (
    CONTACT_SECONDS,
    Histogram,
    contact_metric,
    counter,
    gauge,
    histogram,
)
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.totals import Departed, MarketTotals
from stream_pace.numeric.values import Floats
from stream_pace.processing.batch import Counts


class SchemaWait(NamedTuple):
    #: On the monotonic clock.
    since: float
    message: str


class PartitionStats:
    """Lives as long as the partition stays with this worker, and its series with it."""

    def __init__(self) -> None:
        self.totals = Counts()
        self.markets: dict[str, MarketStats] = {}
        self.next_offset = 0
        self.end_offset = 0
        self.failures = 0
        self.restores = 0
        #: The part of the lag that lies behind an open transaction.
        self.held_back = 0
        #: Set while the next item waits for a failing or slow schema registry.
        self.schema_wait: SchemaWait | None = None
        self.transaction = Histogram()
        self.delay = Histogram()
        #: When the partition last advanced, or was seen to have nothing to do.
        self.moved_at = time.monotonic()
        #: When Kafka last said where the partition ends.
        self.measured_at = time.monotonic()

    @property
    def is_lag_known(self) -> bool:
        return self.restores > 0 and time.monotonic() - self.measured_at < CONTACT_SECONDS

    @property
    def schema_wait_seconds(self) -> float:
        wait = self.schema_wait
        return time.monotonic() - wait.since if wait else 0.0

    @property
    def lag(self) -> int:
        return max(self.end_offset - self.next_offset, 0)

    def market_totals(self) -> dict[str, MarketTotals]:
        markets = dict(self.markets)
        return {name: MarketTotals.of(name, markets[name], self.totals) for name in markets}

    def restored(self, next_offset: int) -> None:
        self.restores += 1
        self.next_offset = next_offset

    def committed(self, counts: Counts, next_offset: int, seconds: float) -> None:
        totals = self.totals
        totals.decided.update(counts.decided)
        totals.unallocated.update(counts.unallocated)
        totals.floored.update(counts.floored)
        totals.rejected.update(counts.rejected)
        totals.forwarded += counts.forwarded
        for name, market in counts.markets.items():
            first = counts.first_accounts[name]
            last = self.markets.get(name)
            earlier: Floats | float = 0.0
            if last and last.first_accounts is first:
                earlier = last.earlier_gains
            elif last and last.market.definition == market.definition:  # It has been restored.
                earlier = last.gains
            self.markets[name] = MarketStats(market, first, earlier)
        self.transaction.observe(seconds)
        if counts.oldest_ms is not None:
            self.delay.observe(max(time.time() - counts.oldest_ms / 1_000, 0))
        if next_offset > self.next_offset:
            self.next_offset = next_offset
            self.moved_at = time.monotonic()


def worker_metrics(
    stats: Mapping[int, PartitionStats], selection: Selection, departed: Departed | None = None
) -> Iterator[Metric]:
    copies = defaultdict(list)
    for partition in stats.values():
        for name, totals in partition.market_totals().items():
            copies[name].append(totals)
    markets = {name: (departed or Departed()).with_present(name, copies[name]) for name in copies}
    yield counter(
        "items_decided",
        "Items decided, whether or not anyone valued them.",
        ["market"],
        [([name], each.counts["decided"]) for name, each in markets.items()],
    )
    yield counter(
        "items_unallocated",
        "Items that no agent valued.",
        ["market"],
        [([name], each.counts["unallocated"]) for name, each in markets.items()],
    )
    yield counter(
        "values_floored",
        "Values that counted as 0, because they were below min_value.",
        ["market"],
        [
            ([name], each.counts["floored"])
            for name, each in markets.items()
            if each.definition.min_value is not None
        ],
    )
    yield gauge(
        "market_epoch",
        "The market's current epoch.",
        ["market"],
        [([name], each.definition.epoch) for name, each in markets.items()],
    )
    yield from _partition_metrics(stats)
    yield from agent_metrics({name: each.stats for name, each in markets.items()}, selection)


def process_metrics(contact_at: float, is_file_accepted: bool) -> Iterator[Metric]:
    yield contact_metric(contact_at)
    yield gauge(
        "markets_file_accepted",
        "0 if the worker refused the latest markets file and runs on an earlier one, or else 1.",
        [],
        [([], is_file_accepted)],
    )


def _partition_metrics(stats: Mapping[int, PartitionStats]) -> Iterator[Metric]:
    rows = stats.items()
    label = ["partition"]
    yield gauge("worker_partitions", "Partitions that this worker owns.", [], [([], len(stats))])
    yield counter(
        "items_rejected",
        "Records written to the rejected topic.",
        ["partition", "reason"],
        [([p, reason], s.totals.rejected[reason]) for p, s in rows for reason in Reason],
    )
    yield counter(
        "items_forwarded",
        "Items sent on to their market's home partition.",
        label,
        [([p], s.totals.forwarded) for p, s in rows],
    )
    yield gauge(
        "lag_offsets",
        "Offsets between the last commit and the end of the items partition.",
        label,
        [([p], s.lag) for p, s in rows if s.is_lag_known],
    )
    yield gauge(
        "held_back_offsets",
        "The part of the lag that cannot be read until a producer's open transaction has ended.",
        label,
        [([p], s.held_back) for p, s in rows if s.is_lag_known],
    )
    yield gauge(
        "schema_registry_wait_seconds",
        "How long the partition has been waiting for a failing or slow schema registry, or else 0.",
        label,
        [([p], s.schema_wait_seconds) for p, s in rows],
    )
    yield counter(
        "transaction_failures",
        "Commits that failed, or whose outcome was unknown.",
        label,
        [([p], s.failures) for p, s in rows],
    )
    yield counter(
        "restores",
        "Times that the partition's state was read from Kafka.",
        label,
        [([p], s.restores) for p, s in rows],
    )
    yield histogram(
        "transaction_duration_seconds",
        "Time from the start of a transaction to its commit.",
        "partition",
        {p: s.transaction for p, s in rows},
    )
    yield histogram(
        "decision_delay_seconds",
        "Time from a record's Kafka timestamp to its commit, for each transaction's first record.",
        "partition",
        {p: s.delay for p, s in rows},
    )
