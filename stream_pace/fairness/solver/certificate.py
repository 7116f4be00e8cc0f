"""The duality gap: proof of how close an answer is, with no trust in the solver.

For any positive multipliers beta and any feasible allocation with utilities U,

    gap = log(sum over items of supply * max_i beta_i v_i) + sum_i B_i log(B_i / (beta_i U_i))

bounds the loss in log Nash welfare, and agent i's utility is within a relative error of about
``sqrt(2 gap / B_i)`` of the optimum's.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_pace.numeric.values import Floats


@dataclass(frozen=True)
class Answer:
    """Multipliers and a feasible allocation, over every item. Each agent here has a claim."""

    multipliers: Floats
    utilities: Floats
    #: Each item's highest bid.
    prices: Floats
    #: The part of the item that goes with each stored value; empty unless asked for.
    portions: Floats
    gap: float


def duality_gap(shares: Floats, multipliers: Floats, utilities: Floats, revenue: float) -> float:
    """``revenue`` is the sum over items of supply times highest bid."""
    budgets = multipliers * utilities
    if not (np.all(budgets > 0) and np.all(np.isfinite(budgets)) and 0 < revenue < math.inf):
        return math.inf
    return max(float(shares @ np.log(shares * revenue / budgets)), 0.0)
