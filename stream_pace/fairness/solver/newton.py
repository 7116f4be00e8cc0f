"""Damped Newton on the smoothed Eisenberg-Gale dual, at one temperature.

The variables are the shifts of the log multipliers from where the contest was screened. The
objective is the items' soft revenue minus ``shares @ shift``, so its gradient is each agent's
spending minus its share.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from stream_pace.fairness.solver import passes
from stream_pace.numeric.sparse import from_parts
from stream_pace.numeric.values import Floats, Matrix, parts

_MAX_STEPS = 40
_MAX_HALVINGS = 20
#: Past this many agents the Hessian is kept sparse.
_MAX_DENSE_AGENTS = 300


@dataclass(frozen=True)
class Contest:
    """The bids within ``margin`` of winning at ``multipliers``; the other items are settled."""

    values: Matrix
    supply: Floats
    settled: Floats
    multipliers: Floats
    margin: float


@dataclass(frozen=True)
class Point:
    shift: Floats
    objective: float
    spending: Floats
    portions: Floats
    soft: Floats
    #: The part of the duality gap that is due to the temperature.
    given_away: float


class Smoothed:
    """The dual of one contest at one temperature."""

    def __init__(self, contest: Contest, shares: Floats, temperature: float) -> None:
        self._shares, self._temperature = shares, temperature
        self._starts, self._agents, values = bids = parts(contest.values)
        prices = passes.highest_bids(*bids, contest.multipliers)
        self._logs = passes.log_bids(
            self._starts, self._agents, values, contest.multipliers, prices
        )
        self._revenues = prices * contest.supply
        self._settled = contest.settled * contest.multipliers
        # Further than this, a bid that screening dropped could matter again.
        self._radius = contest.margin / 4

    def minimise(self, tolerance: float, give_away: float) -> tuple[Point, bool]:
        """Step until every agent spends its share. False if the radius stopped it short.

        While the temperature gives away more than ``give_away``, this stage cannot be the last,
        and a rough answer is enough to start the next.
        """
        point = self._at(np.zeros(len(self._shares)))
        for _ in range(_MAX_STEPS):
            gradient = point.spending - self._shares
            rough = min(0.05, max(self._temperature, tolerance))
            enough = rough if point.given_away > give_away else tolerance
            if np.abs(gradient / self._shares).max() <= enough:
                break
            direction = self._direction(point, gradient)
            room = 2 * self._radius - np.ptp(point.shift)
            if room < self._radius / 2:
                return point, False
            direction *= min(1.0, room / max(np.ptp(direction), 1e-300))
            better = self._search(point, direction, float(gradient @ direction))
            if better is None:
                break
            point = better
        return point, True

    def _at(self, shift: Floats) -> Point:
        portions, soft, spending, given_away = passes.soft_market(
            self._starts, self._agents, self._logs, self._revenues, shift, self._temperature
        )
        spending += self._settled * np.exp(shift)
        objective = float(spending.sum() - self._shares @ shift)
        return Point(shift, objective, spending, portions, soft, given_away)

    def _search(self, point: Point, direction: Floats, slope: float) -> Point | None:
        length = 1.0
        for _ in range(_MAX_HALVINGS):
            trial = self._at(point.shift + length * direction)
            # At low temperatures the objective's fall is lost in rounding, but its slope is not.
            if (trial.spending - self._shares) @ direction <= -0.05 * slope:
                return trial
            if trial.objective < point.objective + 0.1 * length * slope - 1e-14:
                return trial
            length /= 2
        return None

    def _direction(self, point: Point, gradient: Floats) -> Floats:
        """The Hessian is a graph Laplacian over rival agents, plus their spending."""
        width, stiffness = len(gradient), 1 / self._temperature - 1
        # The share stands in for a spending that is near 0, where a true step would be huge.
        diagonal = np.maximum(point.spending, self._shares)
        if width <= _MAX_DENSE_AGENTS:
            pairs = passes.rivalry(self._starts, self._agents, point.portions, point.soft, width)
            pairs *= -stiffness
            diagonal -= pairs.sum(axis=1)
            pairs.flat[:: width + 1] = diagonal
            scale = diagonal**-0.5
            return -scale * np.linalg.solve(pairs * scale * scale[:, None], gradient * scale)

        stakes = point.portions * np.repeat(np.sqrt(point.soft), np.diff(self._starts))
        rows = from_parts(self._starts, self._agents, stakes, width)
        upper = sparse.triu(rows.T @ rows, k=1)
        pairs = (upper + upper.T) * stiffness
        diagonal += pairs.sum(axis=1)
        hessian = (sparse.diags_array(diagonal) - pairs).tocsc()
        # Cold, the rivals form little more than a forest, which factorises at once. Warm, they
        # are densely linked but well conditioned.
        if upper.nnz <= 1.5 * width:
            step = linalg.spsolve(hessian, gradient)
        else:
            jacobi = sparse.diags_array(1 / diagonal)
            step, _ = linalg.cg(hessian, gradient, rtol=1e-6, maxiter=2_000, M=jacobi)
        return -np.asarray(step)
