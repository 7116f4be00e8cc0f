"""A contest: the items that are still open, and what each agent has from those that are not.

The whole program is a contest with nothing settled. Given bounds on the multipliers, most bids
cannot win and most items have sure winners, and ``screen`` leaves a far smaller contest.
"""

from typing import NamedTuple

import numpy as np

from stream_pace.fairness.solver.passes import lowest_winning_bid, total_values
from stream_pace.numeric.compiled import compiled
from stream_pace.numeric.sparse import merge_identical
from stream_pace.numeric.values import Floats, Indices, Offsets

#: With fewer bids than this, looking for identical items costs more than it could save.
_MIN_MERGE_BIDS = 2_000
#: All budgets together are about 1. A bid under this is dropped, before it can underflow.
_LEAST_BID = 1e-200


class Contest(NamedTuple):
    starts: Offsets
    agents: Indices
    values: Floats
    supply: Floats
    #: By agent: its utility from outside these items.
    settled: Floats
    #: By item: how many agents may have it, which is at most the number of agents.
    slots: Indices

    @property
    def bidders(self) -> Offsets:
        return self.starts[1:] - self.starts[:-1]

    def subset(self, items: Offsets, supply: Floats) -> "Contest":
        bidders = self.starts[items + 1] - self.starts[items]
        places = _places(self.starts[items], bidders)
        starts = np.concatenate([[0], np.cumsum(bidders)])
        bids = starts, self.agents[places], self.values[places]
        return Contest(*bids, supply, self.settled, self.slots[items])

    def merged(self) -> tuple["Contest", Offsets | slice]:
        """With one of each identical item, and the place there of each of this contest's bids."""
        is_large = len(self.values) >= _MIN_MERGE_BIDS
        if not (is_large and (distinct := merge_identical(*self[:4], self.slots))):
            return self, slice(None)
        firsts, supply, rows = distinct
        merged = self.subset(firsts, supply)
        return merged, _places(merged.starts[rows], self.bidders)

    def portions(self, amounts: Floats) -> Floats:
        """The part of its item that each bid gets: in proportion to these, and exactly feasible."""
        bidders = self.bidders
        given = np.add.reduceat(amounts, self.starts[:-1][bidders > 0])
        scales = np.minimum(bidders, self.slots)[bidders > 0] / given
        return np.asarray(np.minimum(amounts * np.repeat(scales, bidders[bidders > 0]), 1))

    def utilities(self, portions: Floats) -> Floats:
        received = self.values * portions
        won = total_values(self.starts, self.agents, received, self.supply, len(self.settled))
        return self.settled + won


class Screened(NamedTuple):
    """A smaller contest, and the way from its allocation back to the larger one's."""

    contest: Contest
    #: By bid of the larger contest: 1 if it is sure to win. Empty unless asked for.
    won: Floats
    #: Where each open bid is in the larger contest, and where it is in the smaller.
    places: Offsets
    merged_places: Offsets | slice

    def portions(self, of_smaller: Floats) -> Floats:
        if len(self.won):
            self.won[self.places] = of_smaller[self.merged_places]
        return self.won


def screen(wider: Contest, low: Floats, high: Floats, keep_portions: bool) -> Screened:
    """What is open of a contest if each multiplier lies between its ``low`` and its ``high``."""
    won = np.zeros(len(wider.values) if keep_portions else 0)
    starts, places, items, settled = _screen(*wider, low, high, won)
    bids = starts, wider.agents[places], wider.values[places]
    kept = Contest(*bids, wider.supply[items], settled, wider.slots[items])
    merged, merged_places = kept.merged()
    return Screened(merged, won, places, merged_places)


def _places(starts: Offsets, lengths: Offsets) -> Offsets:
    """The ranges with these starts and lengths, one after another."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)


@compiled
def _screen(
    starts: Offsets,
    agents: Indices,
    values: Floats,
    supply: Floats,
    earlier: Floats,
    slots: Indices,
    low: Floats,
    high: Floats,
    won: Floats,
) -> tuple[Offsets, Offsets, Offsets, Floats]:
    kept_starts = np.empty(len(starts), np.int64)
    places = np.empty(len(values) + 1, np.int64)
    kept_items = np.empty(len(supply), np.int64)
    settled = earlier.copy()
    highest = np.empty(len(settled))
    kept_starts[0] = 0
    items = 0
    first = 0
    for item in range(len(supply)):
        if supply[item] == 0:
            continue
        start = starts[item]
        end = starts[item + 1]
        last = first
        floor = lowest_winning_bid(start, end, agents, values, low, slots[item], highest)
        if floor * supply[item] < _LEAST_BID:
            floor = _LEAST_BID / supply[item]
        for bid in range(np.uint64(start), np.uint64(end)):
            # Written first and kept after: a branch here would often be mispredicted.
            places[np.uint64(last)] = bid
            last += high[np.uint64(agents[bid])] * values[bid] >= floor
        if last - first > slots[item]:
            kept_items[items] = item
            kept_starts[items + 1] = last
            items += 1
            first = last
            continue
        for rank in range(first, last):
            settled[agents[places[rank]]] += supply[item] * values[places[rank]]
            if len(won):
                won[places[rank]] = 1.0
    return kept_starts[: items + 1], places[:first], kept_items[:items], settled
