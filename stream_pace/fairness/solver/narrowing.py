"""Our solver for the Eisenberg-Gale program: bound the multipliers, and solve what is left open.

A rough start gives each multiplier a range, and screening leaves the bids that could win within
those ranges. The interior-point method works on those, and hands over to a yet smaller contest
when it knows the multipliers better. A range is only a guess. Each answer is certified on the
contest that it was screened from, and where it fails there, the ranges are widened.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.certificate import Answer, certify
from stream_pace.fairness.solver.contest import Contest, Screened, screen
from stream_pace.fairness.solver.interior import Path
from stream_pace.fairness.solver.response import respond
from stream_pace.numeric.values import Floats

#: Called now and then during a solve with how far it has come, from 0 to 1. It may fall back.
Progress = Callable[[float], None]

_MAX_STEPS = 200
_MAX_SHORT_STEPS = 3
_MAX_TRIES = 6
_MAX_DEPTH = 8
#: A contest with fewer bids than this is solved as it is.
_MIN_NARROWED_BIDS = 3_000
_FIRST_ROUNDS = 12
#: Solving for an open bid costs about this many rounds of proportional response on it.
_ROUNDS_PER_OPEN_BID = 600
#: A sample of one item in so many is a better start if it has enough of them per agent.
_SAMPLING = 16
_MIN_SAMPLE_PER_AGENT = 100

# A radius is how far a multiplier may be from its guess, in logs. These factors were found by
# trial. One that is too small for some input costs a second try, and never a wrong answer.
_MAX_RADIUS = 1.0
_MAX_WARM_RADIUS = 0.05
_MIN_RADIUS = 1e-7
_MAX_LEAP = 10.0
_SAMPLE_ERRORS = 0.9
_WARM_ERRORS = 0.3
_RESPONSE_ERROR = 0.35
_DRIFTS = 2.0
_MOVEMENTS = 2.5


def solve_contest(
    whole: Contest,
    shares: Floats,
    totals: Floats,
    start: Floats | None,
    tolerance: float,
    keep_portions: bool,
    progress: Progress | None,
) -> Answer:
    """The best answer found, certified or not. Every agent's total value must be positive."""
    is_large = len(whole.values) >= _MIN_NARROWED_BIDS
    return _Solver(shares, tolerance, keep_portions, progress, is_large).solve(whole, totals, start)


@dataclass(frozen=True)
class _Solver:
    shares: Floats
    tolerance: float
    keep_portions: bool = False
    progress: Progress | None = None
    is_large: bool = False

    @np.errstate(all="ignore")  # Whatever overflows gives an infinite gap, and is passed over.
    def solve(self, whole: Contest, totals: Floats, start: Floats | None) -> Answer:
        noise = 1 / np.sqrt(len(whole.supply) * self.shares)
        # For a small contest, proportional response is a better start than an earlier answer.
        if start is not None and self.is_large:
            radii = np.minimum(_WARM_ERRORS * noise, _MAX_WARM_RADIUS)
            answer = self._around(whole, start, radii, tries=2)
            if answer.gap <= self.tolerance:
                return answer
        if (start := self._from_sample(whole)) is not None:
            radii = _SAMPLE_ERRORS * math.sqrt(_SAMPLING) * noise
            answer = self._around(whole, start, radii, tries=3)
            if answer.gap <= self.tolerance:
                return answer
        rough, radii, screened = self._by_response(whole, totals)
        # A small contest is cheap to solve further, which takes the slivers out of its allocation.
        if rough.gap <= self.tolerance / (1 if self.is_large else 1_000):
            return rough
        answer = self._around(whole, rough.multipliers, radii, screened=screened)
        return answer if answer.gap <= rough.gap else rough

    def _from_sample(self, whole: Contest) -> Floats | None:
        count = len(whole.supply) // _SAMPLING
        width = len(self.shares)
        if count < _MIN_SAMPLE_PER_AGENT * width:
            return None
        rows = np.sort(np.random.default_rng(0).integers(len(whole.supply), size=count))
        sample = whole.subset(rows, whole.supply[rows] * _SAMPLING)
        totals = passes.total_values(*sample[:4], width)
        if not totals.all():
            return None
        return _Solver(self.shares, 0.003 * width / count).solve(sample, totals, None).multipliers

    def _by_response(
        self, whole: Contest, totals: Floats
    ) -> tuple[Answer, Floats, Screened | None]:
        """A feasible answer, its multipliers' radii and, if known, what is open within those."""
        utilities = totals.copy()
        portions = np.ones(len(whole.values))
        rounds = _FIRST_ROUNDS
        respond(*whole, self.shares, utilities, portions, rounds)
        kept = portions if self.keep_portions else np.empty(0)
        while True:
            halfway = utilities.copy()
            screened = None
            respond(*whole, self.shares, utilities, portions, rounds)
            answer = certify(whole, self.shares, self.shares / utilities, utilities, kept)
            self._report(answer.gap)
            drift = np.log(utilities / halfway)
            radii = _RESPONSE_ERROR / rounds + _DRIFTS * np.abs(drift - self.shares @ drift)
            rounds *= 2
            if answer.gap <= self.tolerance or len(portions) < _MIN_NARROWED_BIDS:
                break
            screened = screen(whole, *_ranges(answer.multipliers, radii), self.keep_portions)
            if len(screened.contest.values) * _ROUNDS_PER_OPEN_BID < rounds * len(portions):
                break
            if rounds == 2 * _FIRST_ROUNDS:
                tied = self._as_ties(whole, screened, utilities.copy())
                if tied.gap <= self.tolerance:
                    answer = tied
                    utilities = tied.utilities
                    kept = tied.portions
                    break
        # At the optimum the prices add up to the budgets.
        revenue = whole.supply @ answer.prices
        multipliers = answer.multipliers / revenue
        prices = answer.prices / revenue
        return Answer(multipliers, utilities, prices, kept, answer.gap), radii, screened

    def _as_ties(self, whole: Contest, screened: Screened, utilities: Floats) -> Answer:
        """When values have few levels the open bids may all tie, and a few rounds settle them."""
        portions = np.ones(len(screened.contest.values))
        respond(*screened.contest, self.shares, utilities, portions, _FIRST_ROUNDS)
        multipliers = self.shares / utilities
        return certify(whole, self.shares, multipliers, utilities, screened.portions(portions))

    def _around(
        self,
        wider: Contest,
        centre: Floats,
        radii: Floats,
        tries: int = _MAX_TRIES,
        depth: int = 0,
        screened: Screened | None = None,
    ) -> Answer:
        """Solve a contest whose multipliers should be within ``radii`` of ``centre``."""
        low, high = _ranges(centre, radii)
        answers = []
        for attempt in range(tries):
            screened = self._screen_for_all(wider, low, high, screened)
            error = float(self.shares @ np.log(high / low)) / 2
            inner = self._follow(screened.contest, np.sqrt(low) * np.sqrt(high), error, depth)
            portions = screened.portions(inner.portions)
            screened = None
            answer = certify(wider, self.shares, inner.multipliers, inner.utilities, portions)
            answers.append(answer)
            is_outside = (answer.multipliers < low) | (answer.multipliers > high)
            if answer.gap <= self.tolerance or not is_outside.any():
                break
            # Too narrow a contest overstates how far they must go.
            reached = np.fmin(np.fmax(answer.multipliers, low / _MAX_LEAP), high * _MAX_LEAP)
            lower, higher = _ranges(reached, radii * 2**attempt)
            low = np.minimum(low, lower)
            high = np.maximum(high, higher)
        return min(answers, key=lambda answer: answer.gap)

    def _screen_for_all(
        self, wider: Contest, low: Floats, high: Floats, known: Screened | None
    ) -> Screened:
        """Every agent wins something at the optimum, so raise ``high`` for any that could not."""
        for _ in range(_MAX_STEPS):
            screened = known or screen(wider, low, high, self.keep_portions)
            known = None
            is_out = _left_out(screened.contest)
            if not is_out.any():
                break
            high[is_out] *= np.minimum(high / low, 100)[is_out] ** 2
        return screened

    def _follow(self, contest: Contest, start: Floats, error: float, depth: int) -> Answer:
        """Follow the interior path to its end, or until far less of the contest is open."""
        if not len(contest.values):
            utilities = contest.settled
            return certify(contest, self.shares, self.shares / utilities, utilities, np.empty(0))
        path = Path(contest, self.shares, start, error)
        tried_at = error
        last = math.inf
        # Where little is left open of much, a few more steps cost nothing, and make the utilities
        # agree to many digits however the solve began.
        is_cheap = self.is_large and len(contest.values) < _MIN_NARROWED_BIDS
        goal = self.tolerance / (10_000 if is_cheap else 4)
        for _ in range(_MAX_STEPS):
            if not path.step():
                break
            self._report(path.products)
            if path.products <= goal:
                answer = self._at(contest, path)
                if answer.gap <= self.tolerance / 2 or path.products < 1e-16:
                    return answer
            elif path.short_steps >= _MAX_SHORT_STEPS and error < _MAX_LEAP:
                # The start was further off than was thought, and so the path has sharp bends.
                error = min(max(_MAX_LEAP * error, 0.01), _MAX_LEAP)
                path = Path(contest, self.shares, path.multipliers, error)
            elif len(contest.values) >= _MIN_NARROWED_BIDS and depth < _MAX_DEPTH:
                movement = path.movement()
                radius = _MOVEMENTS * max(movement, last / 4)
                last = movement
                if _MIN_RADIUS < radius < tried_at / 2:
                    centre = path.multipliers
                    radii = np.full(len(start), radius)
                    tried_at = radius
                    screened = screen(contest, *_ranges(centre, radii), self.keep_portions)
                    left = screened.contest
                    if len(left.values) < len(contest.values) / 3 and not _left_out(left).any():
                        del path
                        return self._around(contest, centre, radii, _MAX_TRIES, depth + 1, screened)
        return self._at(contest, path)

    def _at(self, contest: Contest, path: Path) -> Answer:
        portions = path.portions()
        utilities = contest.utilities(portions)
        return certify(contest, self.shares, path.multipliers, utilities, portions)

    def _report(self, gap: float) -> None:
        if self.progress and self.tolerance < gap < 1:
            self.progress(math.log(gap) / math.log(self.tolerance))


def _ranges(centre: Floats, radii: Floats) -> tuple[Floats, Floats]:
    reach = np.exp(np.fmin(radii, _MAX_RADIUS))
    return centre / reach, centre * reach


def _left_out(contest: Contest) -> NDArray[np.bool_]:
    """By agent: whether it has won nothing, and has no open bid."""
    is_out = contest.settled == 0
    if is_out.any():
        is_out[contest.agents] = False
    return np.asarray(is_out)
