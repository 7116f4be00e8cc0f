"""Many auctions in one compiled loop, over the same rules that ``Pacer`` uses."""

import math

import numpy as np

from stream_pace.numeric.compiled import compiled, inlined
from stream_pace.numeric.values import Floats, Indices, Offsets
from stream_pace.pacing.accounts import AUCTION_UTILITY, SPENT, UTILITY, WINS
from stream_pace.pacing.rules import RATIO, Rule, multiplier, portion, score
from stream_pace.pacing.slots import enter

for _function in (enter, multiplier, portion, score):
    inlined(_function)


_PACE = Rule()


@compiled
def run_auctions(
    settings: tuple[int, bool, float, float],
    terms: Floats,
    accounts: Floats,
    items: int,
    starts: Offsets,
    agents: Indices | None,
    values: Floats,
    several: Floats | None,
) -> tuple[Offsets, Floats, Floats]:
    """``Policy.run_auctions`` for the policies that share a rule.

    ``terms`` has one row per agent: weight, share, head start. ``settings`` is a ``Rule`` as a
    plain tuple, which numba takes in far less time. ``several`` is each slot's worth, or None
    for one plain slot, in which case the compiler leaves out the ranking.
    """
    rule = Rule(*settings)
    count = len(starts) - 1
    slots = 1 if several is None else len(several)
    winners = np.empty(count * slots, np.int64)
    won_values = np.empty(count * slots)
    prices = np.empty(count * slots)
    bids = np.empty(slots)
    for item in range(count):
        # Unsigned, so that numba adds no test for a negative index.
        start = np.uint64(starts[item])
        end = np.uint64(starts[item + 1])
        before = items + item
        is_plain = rule.form == RATIO and before > 0
        winner = np.int64(-1)
        best = np.int64(-1)
        won_at = start
        first = item * slots
        if several is not None:
            for slot in range(slots):
                bids[slot] = -1.0
                winners[first + slot] = -1
                won_values[first + slot] = 0.0
        for at in range(start, end if rule.auctioned > 0 else start):
            agent = at - start if agents is None else np.uint64(agents[at])
            weight = terms[agent, 0]
            share = terms[agent, 1]
            value = values[at]
            standing = accounts[agent, AUCTION_UTILITY] + terms[agent, 2]
            if is_plain:  # With constants, the compiler leaves just the division.
                bid = score(_PACE, weight, share, standing, 1, value)
            else:
                bid = score(rule, weight, share, standing, before, value)
            if several is not None:
                if value > 0:
                    enter(
                        bids,
                        winners,
                        won_values,
                        first,
                        bid=bid,
                        agent=np.int64(agent),
                        value=value,
                    )
                continue
            # Bids rank as their bits do, and integers compare without a branch, which random
            # bids would have the processor mispredict. An agent with no value ranks -1.
            rank = np.float64(bid).view(np.int64) | -np.int64(value <= 0)
            leads = rank > best
            if agents is not None:
                leads |= (rank == best) & (np.int64(agent) < winner)
            winner = np.int64(agent) if leads else winner
            won_at = np.uint64(at) if leads else won_at
            best = rank if leads else best

        for slot in range(first, first + slots):
            if several is None:
                won_value = values[won_at] if winner >= 0 else 0.0
                gain = won_value
            else:
                winner = winners[slot]
                won_value = won_values[slot]
                gain = several[slot - first] * won_value
            price = math.nan
            if winner >= 0:
                standing = accounts[winner, AUCTION_UTILITY] + terms[winner, 2]
                price = multiplier(rule, terms[winner, 1], standing, before) * gain
                accounts[winner, AUCTION_UTILITY] += rule.auctioned * gain
                accounts[winner, WINS] += 1
                if rule.auctioned == 1:
                    accounts[winner, UTILITY] += gain
                if math.isfinite(price):
                    accounts[winner, SPENT] += price
                else:
                    price = math.nan
            winners[slot] = winner
            won_values[slot] = won_value
            prices[slot] = price
        if rule.auctioned < 1:
            for at in range(start, end):
                agent = at - start if agents is None else np.uint64(agents[at])
                received = portion(rule.auctioned, terms[agent, 1], bool(np.int64(agent) == winner))
                accounts[agent, UTILITY] += received * values[at]
    return winners, won_values, prices
