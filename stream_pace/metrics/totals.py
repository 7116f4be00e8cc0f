"""One market's figures on one worker, which may have several partitions of a spread market."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_pace.metrics.agents import MarketStats
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.market import Market
from stream_pace.pacing.spread import added_up
from stream_pace.processing.batch import Counts


@dataclass(frozen=True)
class MarketTotals:
    stats: MarketStats
    #: Items decided and unallocated, and values floored.
    counts: Counter[str]

    @classmethod
    def of(cls, name: str, stats: MarketStats, totals: Counts) -> "MarketTotals":
        counts = Counter(
            decided=totals.decided[name],
            unallocated=totals.unallocated[name],
            floored=totals.floored[name],
        )
        return cls(stats, counts)

    @property
    def definition(self) -> Definition:
        return self.stats.market.definition


@dataclass(frozen=True)
class Departed:
    """What partitions that have left counted of spread markets, so that no counter falls."""

    markets: Mapping[str, MarketTotals] = field(default_factory=dict)

    def including(self, markets: Mapping[str, MarketTotals]) -> "Departed":
        after = dict(self.markets)
        for name, totals in markets.items():
            if totals.definition.spread:
                stateless = Market.from_definition(totals.definition)
                stats = MarketStats(stateless, stateless.accounts, totals.stats.gains)
                after[name] = self.with_present(name, [MarketTotals(stats, totals.counts)])
        return Departed(after)

    def with_present(self, name: str, copies: Sequence[MarketTotals]) -> MarketTotals:
        """The sum of these and of what has departed. Agents' figures are of the latest epoch."""
        if name in self.markets:
            copies = [*copies, self.markets[name]]
        if len(copies) == 1:
            return copies[0]
        epoch = max(each.definition.epoch for each in copies)
        latest = [each.stats for each in copies if each.definition.epoch == epoch]
        whole = added_up([each.market for each in latest])
        stats = MarketStats(whole, whole.accounts, np.sum([each.gains for each in latest], axis=0))
        return MarketTotals(stats, sum((each.counts for each in copies), Counter[str]()))
