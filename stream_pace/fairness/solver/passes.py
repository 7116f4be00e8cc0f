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
    start: int, end: int, agents: Indices, values: Floats, multipliers: Floats, highest: Floats
) -> float:
    """Fill ``highest``, which has a place per slot, with an item's best bids. Returns the last."""
    if len(highest) == 1:
        best = 0.0
        for bid in range(np.uint64(start), np.uint64(end)):
            best = max(best, multipliers[np.uint64(agents[bid])] * values[bid])
        highest[0] = best
        return best
    for rank in range(len(highest)):
        highest[rank] = 0.0
    for bid in range(np.uint64(start), np.uint64(end)):
        amount = multipliers[np.uint64(agents[bid])] * values[bid]
        for rank in range(len(highest)):
            lower = min(highest[rank], amount)
            highest[rank] = max(highest[rank], amount)
            amount = lower
    return float(highest[-1])


@compiled
def winning_bids(
    starts: Offsets, agents: Indices, values: Floats, multipliers: Floats, slots: int
) -> Floats:
    """Each item's highest bid or, with several slots, the sum of that many of its highest."""
    prices = np.zeros(len(starts) - 1)
    highest = np.empty(slots)
    for item in range(len(prices)):
        lowest_winning_bid(starts[item], starts[item + 1], agents, values, multipliers, highest)
        for rank in range(slots):
            prices[item] += highest[rank]
    return prices
