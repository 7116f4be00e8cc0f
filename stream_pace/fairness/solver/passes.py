"""The solver's compiled passes over items.

An item's soft price at temperature mu is ``(sum_i bid_i ** (1 / mu)) ** mu``. It is smooth and
convex in the log multipliers, and tends to the highest bid. Its weights, the ``portions``, sum
to 1 and so are a feasible allocation.
"""

import math

import numpy as np

from stream_pace.numeric.compiled import compiled, inlined
from stream_pace.numeric.values import Floats, Indices, Offsets

#: A bid this many temperatures behind the best gets a portion under 1e-13, which is left out.
REACH = 32.0


@compiled
def total_values(
    starts: Offsets, agents: Indices, values: Floats, supply: Floats, width: int
) -> Floats:
    totals = np.zeros(width)
    for item in range(len(supply)):
        for bid in range(starts[item], starts[item + 1]):
            totals[agents[bid]] += supply[item] * values[bid]
    return totals


@compiled
def highest_bids(starts: Offsets, agents: Indices, values: Floats, multipliers: Floats) -> Floats:
    prices = np.empty(len(starts) - 1)
    for item in range(len(prices)):
        best = 0.0
        for bid in range(starts[item], starts[item + 1]):
            best = max(best, multipliers[agents[bid]] * values[bid])
        prices[item] = best
    return prices


@inlined
def _lead(
    start: int, end: int, agents: Indices, values: Floats, multipliers: Floats
) -> tuple[np.int64, float, float]:
    """Where an item's highest bid is, that bid, and the next highest."""
    leader, best, second = np.uint64(start), 0.0, 0.0
    for bid in range(np.uint64(start), np.uint64(end)):  # Unsigned, to spare a test for negatives.
        amount = multipliers[np.uint64(agents[bid])] * values[bid]
        leader += (bid - leader) * np.uint64(amount > best)
        best, second = max(best, amount), max(second, min(best, amount))
    return np.int64(leader), best, second


@compiled
def screen(
    starts: Offsets,
    agents: Indices,
    values: Floats,
    supply: Floats,
    multipliers: Floats,
    margin: float,
) -> tuple[Offsets, Indices, Floats, Floats, Floats]:
    """Drop bids that trail by more than ``margin`` in logs, and settle items left with one bid.

    Returns the contested items with their supply, and each agent's utility from settled ones.
    """
    kept_starts = np.empty(len(starts), np.int64)
    kept_agents, kept_values = np.empty(len(values) + 1, np.int32), np.empty(len(values) + 1)
    kept_supply, settled = np.empty(len(supply)), np.zeros(len(multipliers))
    factor = math.exp(-margin)
    kept_starts[0] = items = bids = 0
    for item in range(len(supply)):
        leader, best, second = _lead(starts[item], starts[item + 1], agents, values, multipliers)
        if best == 0 or supply[item] == 0:
            continue
        if second < best * factor:
            settled[agents[leader]] += supply[item] * values[leader]
            continue
        for bid in range(starts[item], starts[item + 1]):
            kept_agents[bids], kept_values[bids] = agents[bid], values[bid]
            bids += multipliers[agents[bid]] * values[bid] >= best * factor
        kept_supply[items], kept_starts[items + 1] = supply[item], bids
        items += 1
    return (
        kept_starts[: items + 1],
        kept_agents[:bids],
        kept_values[:bids],
        kept_supply[:items],
        settled,
    )


@compiled
def log_bids(
    starts: Offsets, agents: Indices, values: Floats, multipliers: Floats, prices: Floats
) -> Floats:
    """Each bid's log over its item's price: near 0, where floats are precise enough for any mu."""
    logs = np.empty(len(values))
    for item in range(len(prices)):
        for bid in range(starts[item], starts[item + 1]):
            logs[bid] = math.log(multipliers[agents[bid]] * values[bid] / prices[item])
    return logs


@compiled
def soft_market(
    starts: Offsets,
    agents: Indices,
    logs: Floats,
    revenues: Floats,
    shift: Floats,
    temperature: float,
) -> tuple[Floats, Floats, Floats, float]:
    """Run the soft auction with every log multiplier moved by ``shift``.

    Returns the portions, each item's soft revenue, each agent's spending, and how much of the
    highest bids the portions give away.
    """
    portions, soft = np.empty(len(logs)), np.empty(len(revenues))
    spending, given_away = np.zeros(len(shift)), 0.0
    for item in range(len(revenues)):
        best, total, shortfall = -math.inf, 0.0, 0.0
        for bid in range(starts[item], starts[item + 1]):
            best = max(best, logs[bid] + shift[agents[bid]])
        for bid in range(starts[item], starts[item + 1]):
            behind = best - (logs[bid] + shift[agents[bid]])
            portions[bid] = math.exp(-behind / temperature)
            total += portions[bid]
            shortfall += portions[bid] * behind
        soft[item] = revenues[item] * math.exp(best + temperature * math.log(total))
        given_away += soft[item] * shortfall / total
        for bid in range(starts[item], starts[item + 1]):
            portions[bid] /= total
            spending[agents[bid]] += soft[item] * portions[bid]
    return portions, soft, spending, given_away


@compiled
def rivalry(starts: Offsets, agents: Indices, portions: Floats, soft: Floats, width: int) -> Floats:
    """For each two agents, the revenue that they contest: the Hessian's off-diagonal part."""
    pairs = np.zeros((width, width))
    for item in range(len(soft)):
        for bid in range(starts[item], starts[item + 1]):
            stake = soft[item] * portions[bid]
            for other in range(starts[item], bid):
                pairs[agents[bid], agents[other]] += stake * portions[other]
    return pairs + pairs.T


@compiled
def allocate(
    starts: Offsets,
    agents: Indices,
    values: Floats,
    supply: Floats,
    multipliers: Floats,
    temperature: float,
    keep_portions: bool,
) -> tuple[Floats, Floats, Floats]:
    """Share out every item at these multipliers. Returns utilities, prices and portions."""
    utilities, prices = np.zeros(len(multipliers)), np.zeros(len(supply))
    portions = np.zeros(len(values) if keep_portions else 0)
    close, weights = np.empty(len(multipliers) + 1, np.int64), np.empty(len(multipliers))
    factor = math.exp(-REACH * temperature)
    for item in range(len(supply)):
        leader, best, second = _lead(starts[item], starts[item + 1], agents, values, multipliers)
        if best == 0:
            continue
        prices[item], count, total = best, 0, 0.0
        if second < best * factor:
            utilities[agents[leader]] += supply[item] * values[leader]
            if keep_portions:
                portions[leader] = 1.0
            continue
        for bid in range(starts[item], starts[item + 1]):
            close[count] = bid
            count += multipliers[agents[bid]] * values[bid] >= best * factor
        for rank in range(count):
            ratio = multipliers[agents[close[rank]]] * values[close[rank]] / best
            weights[rank] = 1.0 if ratio == 1 else math.exp(math.log(ratio) / temperature)
            total += weights[rank]
        for rank in range(count):
            bid, portion = close[rank], weights[rank] / total
            utilities[agents[bid]] += supply[item] * portion * values[bid]
            if keep_portions:
                portions[bid] = portion
    return utilities, prices, portions
