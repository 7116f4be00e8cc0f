"""Our solver for the Eisenberg-Gale dual: cool a soft max until the certificate holds.

Each stage screens out the bids that cannot matter at its temperature, runs Newton on the rest,
and divides the temperature by 4. The contest shrinks with the temperature, so all but the first
stages are nearly free, and a warm start skips those. Screened contests are kept as a stack: when
the multipliers drift past what one allows, its items are re-admitted from the one below.
"""

import math

import numpy as np

from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.certificate import Answer, duality_gap
from stream_pace.fairness.solver.newton import Contest, Smoothed
from stream_pace.numeric.sparse import from_parts, merge_identical
from stream_pace.numeric.values import Floats, Matrix, parts

_COOLING = 4.0
_HOTTEST = 0.25
#: Where a cold solve starts. It warms up if the first multipliers prove too far off for this.
_FIRST = 2.0**-5
_WARM = 2.0**-13
_COLDEST = 1e-13
_MAX_STAGES = 200
#: A cold solve of more items than this starts from the answer for every 16th.
_MAX_COLD_ITEMS = 200_000


def anneal(
    values: Matrix,
    supply: Floats,
    shares: Floats,
    totals: Floats,
    start: Floats | None,
    tolerance: float,
    keep_portions: bool,
) -> Answer:
    """The best answer found, certified or not. Every agent's total value must be positive."""
    if start is None and len(supply) > _MAX_COLD_ITEMS:
        start = _sampled_start(values, supply, shares)
    # At temperature 1 the dual is solved by share over total value.
    multipliers = shares / totals if start is None else start
    temperature = _FIRST if start is None else _WARM
    contests = [Contest(values, supply, np.zeros(len(shares)), multipliers, math.inf)]
    previous: Floats | None = None
    best: Answer | None = None
    give_away = tolerance / 4

    for _ in range(_MAX_STAGES):
        contest = _narrow(contests, multipliers, passes.REACH * temperature)
        smoothed = Smoothed(contest, shares, temperature)
        # The gap is quadratic in the agents' overspending.
        point, converged = smoothed.minimise(math.sqrt(tolerance) / 100, give_away)
        multipliers = multipliers * np.exp(point.shift)
        if not converged:
            if previous is None:  # The start was further off than a warm one should be.
                temperature = min(temperature * _COOLING, _HOTTEST)
            continue
        if point.given_away <= give_away or temperature < _COLDEST:
            answer = _certify(values, supply, shares, multipliers, temperature, keep_portions)
            best = answer if best is None or answer.gap < best.gap else best
            if answer.gap <= tolerance or temperature < _COLDEST:
                break
        # Near the end, log multipliers are linear in the temperature: follow that line.
        trend = 1.0 if previous is None else (multipliers / previous) ** (1 / _COOLING)
        previous, multipliers = multipliers, multipliers * trend
        temperature /= _COOLING
    return best or _certify(values, supply, shares, multipliers, temperature, keep_portions)


def _narrow(contests: list[Contest], multipliers: Floats, margin: float) -> Contest:
    """Screen the smallest contest that still holds every bid within the margin."""
    while np.ptp(np.log(multipliers / contests[-1].multipliers)) + margin > contests[-1].margin:
        contests.pop()
    wider = contests[-1]
    starts, agents, values, supply, settled = passes.screen(
        *parts(wider.values), wider.supply, multipliers, margin
    )
    kept = from_parts(starts, agents, values, len(multipliers))
    if len(contests) == 1:
        kept, supply, _ = merge_identical(kept, supply)
    contests.append(Contest(kept, supply, wider.settled + settled, multipliers, margin))
    return contests[-1]


def _certify(
    values: Matrix,
    supply: Floats,
    shares: Floats,
    multipliers: Floats,
    temperature: float,
    keep_portions: bool,
) -> Answer:
    """Allocate every item afresh, so that the gap owes nothing to the screening."""
    utilities, prices, portions = passes.allocate(
        *parts(values), supply, multipliers, temperature, keep_portions
    )
    gap = duality_gap(shares, multipliers, utilities, float((supply * prices).sum()))
    return Answer(multipliers, utilities, prices, portions, gap)


def _sampled_start(values: Matrix, supply: Floats, shares: Floats) -> Floats | None:
    rows = np.sort(np.random.default_rng(0).integers(len(supply), size=len(supply) // 16))
    sample, sample_supply = values[rows], supply[rows] * (len(supply) / len(rows))
    totals = passes.total_values(*parts(sample), sample_supply, len(shares))
    if not totals.all():
        return None
    return anneal(sample, sample_supply, shares, totals, None, 1e-6, False).multipliers
