"""The Eisenberg-Gale dual in cvxpy: the fallback, and an independent check on our solver.

The dual is used because the textbook primal is several times slower and fails outright at the
paper's own size. Values are scaled to mean 1, without which Clarabel is inaccurate.
"""

import contextlib
import warnings

import cvxpy
import numpy as np

from stream_pace.errors import StreamPaceError
from stream_pace.fairness.solver.certificate import Answer, certify
from stream_pace.fairness.solver.contest import Contest
from stream_pace.numeric.values import Floats

#: Clarabel's default first. It stalls on some large programs, and shorter steps get it past.
_STEP_FRACTIONS = (0.99, 0.95, 0.8, 0.5)


class SolverError(StreamPaceError):
    """cvxpy returned no answer."""


def solve_dual(whole: Contest, shares: Floats, totals: Floats, tolerance: float) -> Answer:
    """Every agent's total value must be positive."""
    merged, places = whole.merged()
    _, agents, bids, supply, _, slots = merged
    # An item that nobody values has no constraint, so its price would be unbounded below.
    valued = np.flatnonzero(merged.bidders)
    items = np.repeat(np.arange(len(valued)), merged.bidders[valued])
    means = totals / supply.sum()
    parts = supply[valued] / supply.sum()

    has_caps = bool(slots.max() > 1)
    beta = cvxpy.Variable(len(shares))
    prices = cvxpy.Variable(len(valued), nonneg=has_caps)
    paid = prices[items]
    objective = (slots[valued] * parts) @ prices - shares @ cvxpy.log(beta)
    if has_caps:
        surpluses = cvxpy.Variable(len(bids), nonneg=True)
        paid = paid + surpluses
        objective = objective + parts[items] @ surpluses
    highest = paid >= cvxpy.multiply(bids / means[agents], beta[agents])
    _solve(cvxpy.Problem(cvxpy.Minimize(objective), [highest]), beta, tolerance)

    # The constraints' dual values are the allocation.
    portions = merged.portions(np.maximum(highest.dual_value, 1e-300))
    return certify(whole, shares, beta.value / totals, merged.utilities(portions), portions[places])


def _solve(problem: cvxpy.Problem, beta: cvxpy.Variable, tolerance: float) -> None:
    accuracy = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], min(tolerance / 10, 1e-8))
    for step in _STEP_FRACTIONS:
        # The certificate is the judge of accuracy, and not Clarabel's warnings.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(cvxpy.SolverError):
            problem.solve(solver="CLARABEL", max_step_fraction=step, **accuracy)
        if beta.value is not None and np.all(beta.value > 0):
            return
    raise SolverError("cvxpy could not solve the hindsight program. Try the newton method.")
