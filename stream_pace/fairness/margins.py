"""By how much agents win and lose. Decisions give no losing bids, so these are worked out.

A price is the winner's multiplier times its value, so each win shows what utility the winner's
bids are divided by. That gives its later bids exactly under ``pace``, and closely under the rest.
"""

from dataclasses import dataclass

import numpy as np

from stream_pace.fairness.ledger import Decided
from stream_pace.numeric.values import Floats, Indices, Offsets, parts
from stream_pace.pacing.definition import Definition


@dataclass(frozen=True)
class Margins:
    """Medians by agent, over contested items. NaN for an agent that has no such bid."""

    #: A losing bid over the lowest winning one.
    losing: Floats
    #: A winning bid over the highest losing one.
    winning: Floats


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def implied_utilities(
    earlier: Floats, decided: Decided, definition: Definition, first_seq: int
) -> Floats:
    """Each agent's utility after its last win, going by the price. Infinite where unknown."""
    shares = definition.shares
    winners = decided.winners.ravel()
    last_wins = np.full(len(shares) + 1, -1)  # The extra entry is for nobody.
    np.maximum.at(last_wins, winners, np.arange(len(winners)))
    agents = np.flatnonzero(last_wins[:-1] >= 0)
    if not len(agents):
        return earlier
    items, slots = np.divmod(last_wins[agents], definition.slots)
    prices = decided.prices.ravel()[last_wins[agents]]
    values = definition.worths[slots] * decided.values[items, agents]
    before = shares[agents] * (first_seq - 1 + items) * values / prices
    utilities = earlier.copy()
    utilities[agents] = np.where(prices > 0, before + values, np.inf)
    return utilities


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def measure_margins(decided: Decided, multipliers: Floats, worths: Floats) -> Margins:
    """Winners bid their prices per worth, and losers these multipliers times their values.

    To get a position that is worth at most half of the first counts as losing.
    """
    worths = worths[worths > worths[0] / 2]
    starts, bidders, values = parts(decided.values)
    items = np.repeat(np.arange(len(decided)), np.diff(starts))
    winners = decided.winners[:, : len(worths)]
    prices = np.nan_to_num(decided.prices[:, : len(worths)] / worths, nan=np.inf, posinf=np.inf)
    has_lost = (winners[items] != bidders[:, None]).all(axis=1)
    losers = bidders[has_lost]
    lost_items = items[has_lost]
    losing_bids = multipliers[losers] * values[has_lost]
    highest_losing = np.zeros(len(decided))
    np.maximum.at(highest_losing, lost_items, losing_bids)
    contested = np.unique(lost_items)
    winning = prices[contested] / highest_losing[contested, None]
    return Margins(
        losing=_medians(losers, losing_bids / prices[lost_items, -1], len(multipliers)),
        winning=_medians(winners[contested].ravel(), winning.ravel(), len(multipliers)),
    )


def _medians(agents: Indices | Offsets, ratios: Floats, width: int) -> Floats:
    """Of an even number of ratios, it takes the higher of the middle two."""
    ratios = ratios[agents >= 0]
    agents = agents[agents >= 0]
    counts = np.bincount(agents, minlength=width)
    middles = np.cumsum(counts) - (counts + 1) // 2
    medians = np.full(width, np.nan)
    medians[counts > 0] = ratios[np.lexsort([ratios, agents])][middles[counts > 0]]
    return medians
