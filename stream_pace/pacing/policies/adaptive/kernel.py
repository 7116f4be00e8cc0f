"""Many of ``adaptive``'s auctions in one compiled loop."""

import math

from stream_pace.numeric.compiled import compiled_without_allocation, inlined
from stream_pace.numeric.values import Floats, Indices, Offsets
from stream_pace.pacing.policies.adaptive.rules import (
    ACTIVE,
    ACTIVE_WEIGHT,
    CLOCK,
    advance,
    begin_sweep,
    bid,
    is_sweep_due,
    observe,
    restart,
    sweep,
    win,
)
from stream_pace.pacing.slots import enter

for _function in (advance, begin_sweep, bid, enter, is_sweep_due, observe, restart, sweep, win):
    inlined(_function)


@compiled_without_allocation
def run_auctions(
    sweep_items: int,
    least_bids: int,
    worths: Floats,
    weights: Floats,
    accounts: Floats,
    market: Floats,
    starts: Offsets,
    agents: Indices | None,
    values: Floats,
    winners: Offsets,
    won_values: Floats,
    prices: Floats,
    bids: Floats,
    capped: Floats,
    woken: Offsets,
) -> None:
    """Fills ``winners``, ``won_values`` and ``prices``. The last three arrays are scratch space."""
    slots = len(worths)
    for item in range(len(starts) - 1):
        if is_sweep_due(market, sweep_items):
            clock, fading = begin_sweep(market)
            for agent in range(len(weights)):
                sweep(accounts[agent], clock, fading)
                if accounts[agent, ACTIVE]:
                    market[ACTIVE_WEIGHT] += weights[agent]

        start = starts[item]
        end = starts[item + 1]
        woken_count = 0
        for at in range(start, end):
            if values[at] > 0:
                agent = at - start if agents is None else agents[at]
                if not accounts[agent, ACTIVE]:
                    woken[woken_count] = agent
                    woken_count += 1
                capped[agent] = observe(accounts[agent], values[at], market[CLOCK], least_bids)
        if woken_count:
            # In the market's order, so that the sum rounds alike however the item lists them.
            _sort(woken[:woken_count])
            for agent in woken[:woken_count]:
                market[ACTIVE_WEIGHT] += weights[agent]
        advance(market)

        first = item * slots
        for slot in range(slots):
            bids[slot] = -1.0
            winners[first + slot] = -1
            won_values[first + slot] = 0.0
        for at in range(start, end):
            if values[at] > 0:
                agent = at - start if agents is None else agents[at]
                offer = bid(accounts[agent], weights[agent], market[CLOCK], capped[agent])
                enter(bids, winners, won_values, first, bid=offer, agent=agent, value=values[at])
        for slot in range(first, first + slots):
            winner = winners[slot]
            prices[slot] = math.nan
            if winner >= 0:
                row = accounts[winner]
                gain = worths[slot - first] * won_values[slot]
                capped_gain = worths[slot - first] * capped[winner]
                prices[slot] = win(row, weights[winner], market[CLOCK], gain, capped_gain)


@compiled_without_allocation
def _sort(numbers: Offsets) -> None:
    """Shell's sort, in place. numba's own sorts allocate."""
    gap = len(numbers)
    while gap > 1:
        gap = (gap + 1) // 3
        for last in range(gap, len(numbers)):
            at = last
            while at >= gap and numbers[at - gap] > numbers[at]:
                numbers[at - gap], numbers[at] = numbers[at], numbers[at - gap]
                at -= gap
