"""Rows whose positions differ in worth, as a contest among items of equal slots.

Where position j is worth ``d`` more than the next, the first j winners each get ``d`` of the item.
So an item is exactly one copy for each such layer, with supply ``d`` and j slots.
"""

from dataclasses import dataclass

import numpy as np

from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.contest import Contest
from stream_pace.numeric.sparse import stack
from stream_pace.numeric.values import Floats, Matrix, parts
from stream_pace.pacing.positions import Layer, layers


@dataclass(frozen=True)
class Rows:
    """In its contest, the first position is worth 1."""

    values: Matrix
    supply: Floats
    layers: list[Layer]

    @classmethod
    def of(cls, values: Matrix, supply: Floats, worths: Floats) -> "Rows":
        """No more positions can be filled than there are agents."""
        return cls(values, supply, layers(worths[: values.shape[1]] / worths[0]))

    def contest(self) -> Contest:
        slots, worths = zip(*self.layers, strict=True)
        return Contest(
            *parts(stack([self.values] * len(slots))),
            supply=np.outer(worths, self.supply).ravel(),
            settled=np.zeros(self.values.shape[1]),
            slots=np.repeat(np.array(slots, np.int32), len(self.supply)),
        )

    def added_up(self, of_copies: Floats) -> Floats:
        """From a figure for each of the contest's items or bids, that of each original."""
        worths = np.array([layer.worth for layer in self.layers])
        return np.asarray(worths @ of_copies.reshape(len(worths), -1))


def row_prices(values: Matrix, multipliers: Floats, worths: Floats) -> Floats:
    """For each item, the sum of its highest bids, each times its position's worth."""
    prices = np.zeros(values.shape[0])
    for slots, worth in layers(worths):
        each = np.full(len(prices), slots, np.int32)
        prices += worth * passes.winning_bids(*parts(values), multipliers, each)
    return prices
