"""The duality gap: proof of how close an answer is, with no trust in the solver.

For any positive multipliers beta and any feasible allocation with utilities U,

    gap = log(sum over items of supply * max_i beta_i v_i) + sum_i B_i log(B_i / (beta_i U_i))

bounds the loss in log Nash welfare, and agent i's utility is within a relative error of about
``sqrt(2 gap / B_i)`` of the optimum's. With k slots, the sum of the k highest bids stands in for
the highest. With positions, each of those counts times its position's worth.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.contest import Contest
from stream_pace.numeric.values import Floats


@dataclass(frozen=True)
class Answer:
    """Multipliers and a feasible allocation, over every item. Each agent here has a claim."""

    multipliers: Floats
    utilities: Floats
    #: The sum of each item's winning bids.
    prices: Floats
    #: The part of the item that goes with each stored value; empty unless asked for.
    portions: Floats
    gap: float


def certify(
    contest: Contest, shares: Floats, multipliers: Floats, utilities: Floats, portions: Floats
) -> Answer:
    """Price every item of the contest afresh, so that the gap owes nothing to any screening."""
    prices = passes.winning_bids(*contest[:3], multipliers, contest.slots)
    revenue = (contest.supply * prices).sum() + contest.settled @ multipliers
    with np.errstate(all="ignore"):
        gap = float(shares @ np.log(shares * revenue / (multipliers * utilities)))
    gap = max(gap, 0.0) if math.isfinite(gap) and multipliers.min() > 0 else math.inf
    return Answer(multipliers, utilities, prices, portions, gap)


def utility_errors(gap: float, shares: Floats) -> Floats:
    """How far each agent's utility may be from the optimum's, as a part of it."""
    return np.asarray(np.sqrt(2 * gap / shares))
