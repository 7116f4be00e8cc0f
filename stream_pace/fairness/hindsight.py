"""The fairest allocation in hindsight: the Eisenberg-Gale program."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from stream_pace.errors import InputError, quoted
from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.certificate import Answer
from stream_pace.fairness.solver.contest import Contest
from stream_pace.fairness.solver.narrowing import Progress, solve_contest
from stream_pace.fairness.solver.rows import Rows
from stream_pace.numeric.frames import by_item, column_labels, in_order
from stream_pace.numeric.sparse import checked_matrix, from_parts
from stream_pace.numeric.values import Floats, Matrix, checked_array, float_array, parts
from stream_pace.pacing.definition import MAX_AGENTS
from stream_pace.pacing.positions import checked_positions, implied_slots, slot_worths
from stream_pace.pacing.settings import checked_whole

#: Past this many positive values, cvxpy would need minutes and gigabytes, so it is no fallback.
MAX_FALLBACK_BIDS = 500_000


class UncertifiedWarning(RuntimeWarning):
    """The duality gap missed the tolerance, so the answer may not be optimal.

    Examples:
        >>> with warnings.catch_warnings(action="error", category=UncertifiedWarning):
        ...     solve_hindsight([[1, 2], [2, 1]]).certified  # An uncertified answer would raise.
        True
    """


@dataclass(frozen=True)
class Hindsight:
    """The fairest allocation in hindsight, with its certificate, as ``solve_hindsight`` gives it.

    Attributes:
        utilities: Totals, by agent. An agent that values nothing has 0.
        multipliers: By agent: its share over its average utility, or 0 if it values nothing.
        prices: By item, per unit, and over all of its slots. They average 1.
        gap: An upper bound on the loss in log Nash welfare, computed over all items.
        certified: Whether the gap is within the tolerance.
        method: ``"newton"`` or ``"cvxpy"``: whose answer this is.
        allocation: On request, the amount of each item that each agent gets, times the worth of
            the positions in which it gets it. It is sparse if the values were.

    Examples:
        >>> solve_hindsight([[1, 1]], weights=[3, 1], allocation=True).allocation.round(3).tolist()
        [[0.75, 0.25]]
    """

    utilities: Floats
    multipliers: Floats
    prices: Floats
    gap: float
    certified: bool
    method: str
    allocation: Floats | Matrix | None = None


def solve_hindsight(
    values: ArrayLike,
    weights: ArrayLike | None = None,
    supply: ArrayLike | None = None,
    method: str = "auto",
    tolerance: float = 1e-9,
    *,
    start: Hindsight | ArrayLike | None = None,
    allocation: bool = False,
    slots: int = 1,
    positions: ArrayLike | None = None,
) -> Hindsight:
    """Find the allocation with the highest Nash welfare, which is the Eisenberg-Gale optimum.

    Args:
        values: One row per item and one column per agent: an array, dense or SciPy sparse, or a
            frame.
        weights: By agent, and equal by default. Weights that have labels are matched to a frame's
            columns by name.
        supply: How many there are of each item. The default is 1.
        method: ``"newton"`` for our solver, ``"cvxpy"``, or ``"auto"``, which tries ours and then
            cvxpy if the certificate is not met.
        tolerance: The largest duality gap that counts as certified.
        start: An earlier answer for similar items, or its multipliers.
        allocation: Whether to give the allocation itself too.
        slots: How many agents can have each item. None can have it twice.
        positions: What each of an item's slots is worth, from the best down. It implies ``slots``.

    Returns:
        The optimum. If it misses ``tolerance``, ``certified`` is false and an
        ``UncertifiedWarning`` is given. It is still feasible, and gives some utility to every
        agent that values anything.

    Examples:
        >>> best = solve_hindsight([[1, 1], [1, 0], [1, 0]])
        >>> best.utilities.round(6).tolist(), best.certified
        ([2.0, 1.0], True)
    """
    if method not in ("auto", "newton", "cvxpy"):
        raise InputError(f'method is {quoted(method)}. Use "auto", "newton" or "cvxpy".')
    if not 0 < tolerance < math.inf:
        raise InputError(f"tolerance is {tolerance}. It must be a number above 0.")
    slots = checked_whole("slots", slots, 1, MAX_AGENTS, InputError)
    worths = None if positions is None else checked_positions(positions, InputError)
    if worths and slots > 1:
        implied_slots(worths, slots, InputError)
    matrix = checked_matrix(values)
    labels = column_labels(values)
    weights = in_order(weights, labels, "weights")
    start = in_order(start, labels, "start")
    supply = by_item(supply, values, "supply")
    items, width = matrix.shape
    if width == 0:
        raise InputError("values has no columns. There must be at least one agent.")
    checked_weights = _vector(weights, "weights", "agents", width)
    if not checked_weights.all():
        raise InputError(f"weights[{np.argmin(checked_weights)}] is 0. Weights must be above 0.")
    first = None
    if start is not None:
        first = float_array(start.multipliers if isinstance(start, Hindsight) else start, "start")
        if first.shape != (width,):
            raise InputError(f"start has shape {first.shape}. values has {width} agents.")

    checked_supply = _vector(supply, "supply", "items", items)
    best = solve(
        matrix,
        checked_weights,
        checked_supply,
        slot_worths(slots, worths),
        method=method,
        tolerance=tolerance,
        start=first,
        allocation=allocation,
    )
    if not best.certified:
        message = f"The hindsight gap is {best.gap:.1e}, above the tolerance of {tolerance:.1e}."
        warnings.warn(message, UncertifiedWarning, stacklevel=2)
    if best.allocation is not None and not sparse.issparse(values):
        amounts: Matrix = best.allocation
        return replace(best, allocation=amounts.toarray())
    return best


def solve(
    values: Matrix,
    weights: Floats,
    supply: Floats,
    worths: Floats,
    method: str = "auto",
    tolerance: float = 1e-9,
    start: Floats | None = None,
    allocation: bool = False,
    progress: Progress | None = None,
) -> Hindsight:
    """``solve_hindsight`` for input that is known to be sound. The caller reads ``certified``."""
    items, width = values.shape
    totals = passes.total_values(*parts(values), supply, width)
    claims = np.flatnonzero(totals)
    utilities = np.zeros(width)
    multipliers = np.zeros(width)
    used = "cvxpy" if method == "cvxpy" else "newton"
    if len(claims) == 0:
        nothing = sparse.csr_array(values.shape) if allocation else None
        return Hindsight(
            utilities=utilities,
            multipliers=multipliers,
            prices=np.zeros(items),
            gap=0.0,
            certified=True,
            method=used,
            allocation=nothing,
        )

    claimed = values if len(claims) == width else values[:, claims]
    shares = weights[claims] / weights[claims].sum()
    totals = totals[claims]
    count = supply.sum()
    exponents = np.zeros(len(claims), np.int32)
    if totals.min() < 1e-150:  # Share over utility would overflow. Powers of two scale exactly.
        exponents = -np.frexp(totals)[1]
        start = None
        starts, agents, bids = parts(claimed)
        claimed = from_parts(starts, agents, np.ldexp(bids, exponents[agents]), len(claims))
        totals = np.ldexp(totals, exponents)
    if start is not None:
        start = _feasible_start(start[claims] * worths[0] / count, shares, totals)

    rows = Rows.of(claimed, supply, worths)
    whole = rows.contest()
    answer: Answer | None = None
    if method != "cvxpy":
        answer = solve_contest(
            whole,
            shares,
            totals,
            start=start,
            tolerance=tolerance,
            keep_portions=allocation,
            progress=progress,
        )
    if answer is None or (
        method == "auto" and answer.gap > tolerance and len(whole.values) <= MAX_FALLBACK_BIDS
    ):
        second = _with_cvxpy(whole, shares, totals, tolerance, answer)
        used = "newton" if second is answer else "cvxpy"
        answer = second

    utilities[claims] = np.ldexp(answer.utilities * worths[0], -exponents)
    with np.errstate(over="ignore"):
        multipliers[claims] = np.ldexp(answer.multipliers * count / worths[0], exponents)
    amounts = None
    if allocation:
        starts, agents, _ = parts(claimed)
        portions = rows.added_up(answer.portions) * np.repeat(supply * worths[0], np.diff(starts))
        amounts = from_parts(starts, claims[agents].astype(np.int32), portions, width)
    return Hindsight(
        utilities=utilities,
        multipliers=multipliers,
        prices=rows.added_up(answer.prices) * count,
        gap=answer.gap,
        certified=answer.gap <= tolerance,
        method=used,
        allocation=amounts,
    )


def _with_cvxpy(
    whole: Contest, shares: Floats, totals: Floats, tolerance: float, ours: Answer | None
) -> Answer:
    """cvxpy's answer, unless ours has the smaller gap."""
    from stream_pace.fairness.solver.convex import (  # cvxpy is slow to import.
        SolverError,
        solve_dual,
    )

    try:
        theirs = solve_dual(whole, shares, totals, tolerance)
    except SolverError:
        if ours is None:
            raise
        return ours
    return ours if ours is not None and ours.gap <= theirs.gap else theirs


def _feasible_start(start: Floats, shares: Floats, totals: Floats) -> Floats | None:
    """An optimal utility lies between the agent's proportional share and its total value."""
    if not np.all(np.isfinite(start) & (start > 0)):
        return None
    return np.clip(start, shares / totals, 1 / totals)


def _vector(data: ArrayLike | None, name: str, axis: str, length: int) -> Floats:
    if data is None:
        return np.ones(length)
    vector = checked_array(data, name, (axis,))
    if len(vector) != length:
        raise InputError(f"{name} has {len(vector)} entries. values has {length} {axis}.")
    return vector
