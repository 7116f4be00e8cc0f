"""Compiled passes over all items, which the solver and the report share.

Positions are unsigned in the inner loops, which spares a test for negatives at each one.
"""

import numpy as np

from stream_pace.numeric.compiled import compiled, inlined
from stream_pace.numeric.values import Floats, Indices, Offsets


@compiled
def total_values(
    starts: Offsets, agents: Indices, values: Floats, supply: Floats, width: int
) -> Floats:
    totals = np.zeros(width)
    for item in range(len(supply)):
        for bid in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
            totals[np.uint64(agents[bid])] += supply[item] * values[bid]
    return totals


@inlined
def lowest_winning_bid(
    start: int,
    end: int,
    agents: Indices,
    values: Floats,
    multipliers: Floats,
    slots: int,
    highest: Floats,
) -> float:
    """Put an item's best bids, one for each slot, at the start of ``highest``. Returns the last."""
    if slots == 1:
        best = 0.0
        for bid in range(np.uint64(start), np.uint64(end)):
            best = max(best, multipliers[np.uint64(agents[bid])] * values[bid])
        highest[0] = best
        return best
    for rank in range(slots):
        highest[rank] = 0.0
    for bid in range(np.uint64(start), np.uint64(end)):
        amount = multipliers[np.uint64(agents[bid])] * values[bid]
        for rank in range(slots):
            lower = min(highest[rank], amount)
            highest[rank] = max(highest[rank], amount)
            amount = lower
    return float(highest[slots - 1])


@compiled
def winning_bids(
    starts: Offsets, agents: Indices, values: Floats, multipliers: Floats, slots: Indices
) -> Floats:
    """For each item, the sum of as many of its highest bids as it has slots, which may be none."""
    prices = np.zeros(len(slots))
    highest = np.zeros(len(multipliers))
    for item in range(len(prices)):
        count = min(slots[item], len(highest))
        start = starts[item]
        lowest_winning_bid(start, starts[item + 1], agents, values, multipliers, count, highest)
        for rank in range(count):
            prices[item] += highest[rank]
    return prices
