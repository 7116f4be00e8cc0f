"""The Eisenberg-Gale dual in cvxpy: the fallback, and an independent check on our solver.

The dual is used because the textbook primal is several times slower and fails outright at the
paper's own size. Values are scaled to mean 1, without which Clarabel is inaccurate.
"""

import contextlib
import warnings

import cvxpy
import numpy as np

from stream_pace.errors import StreamPaceError
from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.certificate import Answer, duality_gap
from stream_pace.numeric.sparse import from_parts, merge_identical
from stream_pace.numeric.values import Floats, Matrix, parts

#: Clarabel's default first. It stalls on some large programs, and shorter steps get it past.
_STEP_FRACTIONS = (0.99, 0.95, 0.8, 0.5)


class SolverError(StreamPaceError):
    """cvxpy returned no answer."""


def solve_dual(
    values: Matrix, supply: Floats, shares: Floats, totals: Floats, tolerance: float
) -> Answer:
    """Every agent's total value must be positive."""
    merged, merged_supply, rows = merge_identical(values, supply)
    starts, agents, bids = parts(merged)
    # An item that nobody values has no constraint, so its price would be unbounded below.
    bidders = np.diff(starts)
    valued = np.flatnonzero(bidders)
    items = np.repeat(np.arange(len(valued)), bidders[valued])
    means = totals / supply.sum()

    beta, prices = cvxpy.Variable(len(shares)), cvxpy.Variable(len(valued))
    highest = prices[items] >= cvxpy.multiply(bids / means[agents], beta[agents])
    objective = (merged_supply[valued] / supply.sum()) @ prices - shares @ cvxpy.log(beta)
    _solve(cvxpy.Problem(cvxpy.Minimize(objective), [highest]), beta, tolerance)

    # The constraints' dual values are the allocation; scaling makes it exactly feasible.
    amounts = np.maximum(highest.dual_value, 1e-300)
    portions = amounts / np.bincount(items, amounts)[items]
    utilities = passes.total_values(starts, agents, portions * bids, merged_supply, len(shares))
    multipliers = beta.value / totals
    item_prices = passes.highest_bids(*parts(values), multipliers)
    gap = duality_gap(shares, multipliers, utilities, float(supply @ item_prices))
    by_item = from_parts(starts, agents, portions, len(shares))[rows]
    return Answer(multipliers, utilities, item_prices, by_item.data, gap)


def _solve(problem: cvxpy.Problem, beta: cvxpy.Variable, tolerance: float) -> None:
    accuracy = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], min(tolerance / 10, 1e-8))
    for step in _STEP_FRACTIONS:
        # The certificate is the judge of accuracy, and not Clarabel's warnings.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(cvxpy.SolverError):
            problem.solve(solver="CLARABEL", max_step_fraction=step, **accuracy)
        if beta.value is not None and np.all(beta.value > 0):
            return
    raise SolverError("cvxpy could not solve the hindsight program. Try the newton method.")
