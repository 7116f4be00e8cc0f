"""Running sums over decided items. Every measure that needs no hindsight comes from these."""

from dataclasses import dataclass

import numpy as np

from stream_pace.numeric.compiled import compiled
from stream_pace.numeric.sparse import empty, from_parts, size_bytes, stack
from stream_pace.numeric.values import Bids, Floats, Indices, Matrix, Offsets, parts
from stream_pace.pacing.definition import Definition


@dataclass(frozen=True)
class Decided:
    """Consecutive decisions of one market."""

    values: Matrix
    #: Agents' positions, by item and slot, with -1 for none.
    winners: Offsets
    #: NaN where there is no finite price.
    prices: Floats

    @classmethod
    def none(cls, definition: Definition) -> "Decided":
        shape = 0, definition.slots
        return cls(empty(len(definition.agents)), np.empty(shape, np.int64), np.empty(shape))

    def __len__(self) -> int:
        return len(self.winners)

    def __add__(self, later: "Decided") -> "Decided":
        return Decided(
            stack([self.values, later.values]),
            np.concatenate([self.winners, later.winners]),
            np.concatenate([self.prices, later.prices]),
        )

    def last(self, count: int) -> "Decided":
        if count >= len(self):
            return self
        cut = len(self) - count
        return Decided(self.values[cut:], self.winners[cut:].copy(), self.prices[cut:].copy())

    @property
    def size_bytes(self) -> int:
        return size_bytes(self.values) + self.winners.nbytes + self.prices.nbytes


class Ledger:
    """Exact sums, by agent, over any number of items."""

    def __init__(self, definition: Definition, with_envy: bool = True) -> None:
        width = len(definition.agents)
        self.definition = definition
        self.items = 0
        self.unallocated = 0
        #: The paper's W: each agent's value for all items.
        self.totals = np.zeros(width)
        self.bids = np.zeros(width, np.int64)
        self.wins = np.zeros(width)
        self.won_value = np.zeros(width)
        self.spent = np.zeros(width)
        #: Agent i's value for the slots that k won. None once given up to save memory.
        self.cross_utilities: Matrix | None = empty(width, width) if with_envy else None

    def add(self, decided: Decided) -> None:
        """Every sum is replaced and none is changed, so a shallow copy stays as it was."""
        width = len(self.totals)
        starts, bidders, values = parts(decided.values)
        wins = np.flatnonzero(decided.winners >= 0)
        counts = np.diff(starts)
        won, slots = np.divmod(wins, self.definition.slots)
        worths = self.definition.worths
        winners = decided.winners.ravel()[wins]
        prices = decided.prices.ravel()[wins]
        gains = np.zeros(len(bidders))
        for of_slot, worth in zip(decided.winners.T, worths, strict=True):
            is_own = bidders == np.repeat(of_slot, counts)
            gains[is_own] = worth * values[is_own]
        self.items += len(decided)
        self.unallocated += len(counts) - int(np.count_nonzero(counts))
        self.totals = self.totals + np.bincount(bidders, values, width)
        self.bids = self.bids + np.bincount(bidders, minlength=width)
        self.wins = self.wins + np.bincount(winners, minlength=width)
        self.won_value = self.won_value + np.bincount(bidders, gains, width)
        self.spent = self.spent + np.bincount(winners, np.where(prices > 0, prices, 0), width)
        if self.cross_utilities is not None:
            bids = starts, bidders, values
            sums = _add_cross(*parts(self.cross_utilities), *bids, won, winners, worths[slots])
            self.cross_utilities = from_parts(*sums, width)

    @property
    def utilities(self) -> Floats:
        return self._received(self.won_value, self.totals)

    @property
    def amounts(self) -> Floats:
        """How many items each agent has, counting parts of items."""
        return self._received(self.wins, self.items - self.unallocated)

    def best_other(self) -> Floats:
        """For each agent i, the most of ``U_ik / B_k`` over the others k; NaN if unknown."""
        shares = self.definition.shares
        auctioned = self.definition.bound_policy.auctioned
        if self.cross_utilities is None:
            return np.full(len(shares), np.nan)
        starts, others, values = parts(self.cross_utilities)
        best = np.zeros(len(shares))
        agents = np.repeat(np.arange(len(shares)), np.diff(starts))
        np.maximum.at(best, agents, np.where(agents == others, 0.0, values / shares[others]))
        return auctioned * best + (1 - auctioned) * self.totals

    def _received(self, won: Floats, offered: Floats | int) -> Floats:
        auctioned = self.definition.bound_policy.auctioned
        return auctioned * won + (1 - auctioned) * self.definition.shares * offered


@compiled
def _add_cross(
    sum_starts: Offsets,
    sum_winners: Indices,
    sums: Floats,
    starts: Offsets,
    bidders: Indices,
    values: Floats,
    items: Offsets,
    winners: Offsets,
    worths: Floats,
) -> Bids:
    """Add each bidder's values for these items to its sums, by winner. Rows come out unsorted."""
    width = len(sum_starts) - 1
    ends = np.zeros(width + 1, np.int64)
    for item in items:
        for bid in range(starts[item], starts[item + 1]):
            ends[bidders[bid] + 1] += 1
    for agent in range(width):
        ends[agent + 1] += ends[agent]
    new_winners = np.empty(ends[width], np.int32)
    new_values = np.empty(ends[width])
    for win, item in enumerate(items):
        for bid in range(starts[item], starts[item + 1]):
            place = ends[bidders[bid]]
            new_winners[place] = winners[win]
            new_values[place] = worths[win] * values[bid]
            ends[bidders[bid]] += 1

    room = min(len(sums) + len(new_values), width * width)
    all_starts = np.zeros(width + 1, np.int64)
    all_winners = np.empty(room, np.int32)
    totals = np.zeros(room)
    places = np.full(width, -1, np.int64)
    count = 0
    for agent in range(width):
        for old in range(sum_starts[agent], sum_starts[agent + 1]):
            all_winners[count] = sum_winners[old]
            totals[count] = sums[old]
            places[sum_winners[old]] = count
            count += 1
        for new in range(ends[agent - 1] if agent else 0, ends[agent]):
            if places[new_winners[new]] < all_starts[agent]:
                all_winners[count] = new_winners[new]
                places[new_winners[new]] = count
                count += 1
            totals[places[new_winners[new]]] += new_values[new]
        all_starts[agent + 1] = count
    return all_starts, all_winners[:count].copy(), totals[:count].copy()
