"""Running sums over decided items. Every measure that needs no hindsight comes from these."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stream_pace.numeric.sparse import empty, size_bytes, stack
from stream_pace.numeric.values import Floats, Matrix, Offsets
from stream_pace.pacing.definition import Definition


@dataclass(frozen=True)
class Decided:
    """Consecutive decisions of one market."""

    values: Matrix
    #: Agents' positions; -1 for none.
    winners: Offsets
    #: NaN where there is no finite price.
    prices: Floats

    @classmethod
    def none(cls, width: int) -> "Decided":
        return cls(empty(width), np.empty(0, np.int64), np.empty(0))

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

    def __init__(self, definition: Definition) -> None:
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
        #: Agent i's value for the items that k won. None once given up to save memory.
        self.cross_utilities: Matrix | None = sparse.csr_array((width, width))

    def add(self, decided: Decided) -> None:
        width, values = len(self.totals), decided.values
        won = np.flatnonzero(decided.winners >= 0)
        winners = decided.winners[won]
        by_winner = sparse.csr_array((np.ones(len(won)), (winners, won)), (width, len(decided)))
        cross_utilities = (by_winner @ values).T.tocsr()
        self.items += len(decided)
        self.unallocated += int(np.count_nonzero(np.diff(values.indptr) == 0))
        self.totals += np.bincount(values.indices, values.data, width)
        self.bids += np.bincount(values.indices, minlength=width)
        self.wins += np.bincount(winners, minlength=width)
        self.won_value += cross_utilities.diagonal()
        self.spent += np.bincount(winners, np.nan_to_num(decided.prices[won]), width)
        if self.cross_utilities is not None:
            self.cross_utilities = self.cross_utilities + cross_utilities

    @property
    def utilities(self) -> Floats:
        return self._received(self.won_value, self.totals)

    @property
    def amounts(self) -> Floats:
        """How many items each agent has, counting parts of items."""
        return self._received(self.wins, self.items - self.unallocated)

    def best_other(self) -> Floats:
        """For each agent i, the most of ``U_ik / B_k`` over the others k; NaN if unknown."""
        shares, auctioned = self.definition.shares, self.definition.bound_policy.auctioned
        if self.cross_utilities is None:
            return np.full(len(shares), np.nan)
        pairs = self.cross_utilities.tocoo()
        best = np.zeros(len(shares))
        np.maximum.at(best, pairs.row, (pairs.row != pairs.col) * pairs.data / shares[pairs.col])
        return auctioned * best + (1 - auctioned) * self.totals

    def _received(self, won: Floats, offered: Floats | int) -> Floats:
        auctioned = self.definition.bound_policy.auctioned
        return auctioned * won + (1 - auctioned) * self.definition.shares * offered
