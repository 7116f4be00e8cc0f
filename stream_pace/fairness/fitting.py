"""Weights under which hindsight gives every agent the same multiple of a target utility.

Each round solves hindsight, and multiplies each weight by the agent's target over its utility. For
any multipliers beta and any feasible utilities U, the best multiple, the gain, is bracketed:

    min_i U_i / T_i  <=  gain  <=  (sum of all the winning bids beta_i v_i) / sum_i beta_i T_i

That is the certificate. It holds however accurate the solve was.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stream_pace.errors import InputError
from stream_pace.fairness.hindsight import solve
from stream_pace.numeric.values import Floats, Matrix, Offsets

TOLERANCE = 1e-3
MAX_ROUNDS = 500
#: Together, the agents with no target have this part of the tolerance as their share.
_TOKEN_PART = 0.05
_LEAST_SHARE = 1e-15
#: A step grows by this factor for as long as its agent stays on one side of the others.
_GROWTH = 1.2
_LONGEST_STEP = 1_000.0
#: No round moves a weight by more than this factor, except by a plain step.
_LONGEST_MOVE = math.log(4)


@dataclass(frozen=True)
class Fit:
    """Weights under which every agent gains alike, as ``fit_weights`` gives them.

    Attributes:
        weights: By name, as ``Market`` takes them. They average 1.
        gain: With these weights, hindsight gives every agent at least this multiple of its target.
            A gain of 1.08 is 8% more for everyone.
        gain_bound: No allocation at all gives every agent more than this multiple.
        certified: Whether ``gain_bound`` is within the tolerance of ``gain``.
        targets: By name: each agent's utility under the given winners, or the one that was given.
        utilities: By name: each agent's utility in hindsight, with these weights.
        rounds: How many times hindsight was solved.

    Examples:
        >>> from stream_pace import fit_weights
        >>> fit = fit_weights([[1, 1]] * 4, utilities={"a": 1.5, "b": 0.5})
        >>> round(fit.gain, 2), round(fit.weights["a"] / fit.weights["b"], 2), fit.certified
        (2.0, 3.0, True)
    """

    weights: dict[str, float]
    gain: float
    gain_bound: float
    certified: bool
    targets: dict[str, float]
    utilities: dict[str, float]
    rounds: int


@dataclass(frozen=True)
class _Round:
    shares: Floats
    utilities: Floats
    gain: float


def won_utilities(values: Matrix, winners: Offsets, worths: Floats) -> Floats:
    """Each agent's value for the slots that it won. ``winners`` has a row for each item."""
    items, slots = (winners >= 0).nonzero()
    agents = winners[items, slots]
    if not len(items):
        return np.zeros(values.shape[1])
    return np.bincount(agents, worths[slots] * values[items, agents], values.shape[1]).astype(float)


def fit(
    names: Sequence[str],
    values: Matrix,
    targets: Floats,
    worths: Floats,
    tolerance: float,
    progress: Callable[[float], None],
) -> Fit:
    """An agent that has a target must value something."""
    has_target = targets > 0
    if not has_target.any():
        raise InputError("No agent has any utility today, so there is nothing to fit weights to.")
    supply = np.ones(values.shape[0])
    # At the optimum, an agent's share is near its part of the items.
    first = targets[has_target] / (supply @ values)[has_target]
    search = _Search(first / first.sum())
    shares = np.full(len(names), _TOKEN_PART * tolerance / max((~has_target).sum(), 1))
    rounds: list[_Round] = []
    gain = 0.0
    bound = math.inf
    start = None
    while bound > gain * (1 + tolerance) and len(rounds) < MAX_ROUNDS:
        shares[has_target] = search.shares
        best = solve(values, shares, supply, worths, method="newton", start=start)
        multiples = best.utilities[has_target] / targets[has_target]
        rounds.append(_Round(shares.copy(), best.utilities, float(multiples.min())))
        gain = max(gain, rounds[-1].gain)
        bound = min(bound, float(best.prices.sum() / (best.multipliers @ targets)))
        progress(_part_done(bound / gain - 1, tolerance))
        search.move(multiples)
        start = best.multipliers

    # Later rounds may only have tightened the bound, by taking weight from agents that are ahead.
    good_enough = min(gain, bound / (1 + tolerance))
    chosen = next(each for each in rounds if each.gain >= good_enough)
    return Fit(
        weights=_by_name(names, chosen.shares / chosen.shares.mean()),
        gain=chosen.gain,
        gain_bound=max(bound, chosen.gain),
        certified=bound <= gain * (1 + tolerance),
        targets=_by_name(names, targets),
        utilities=_by_name(names, chosen.utilities),
        rounds=len(rounds),
    )


class _Search:
    """A plain step never overshoots, since a utility grows no faster than its weight.

    But it crawls where a utility does not respond at all, as between two ties. So each agent's
    step lengthens until the agent has crossed to the other side.
    """

    def __init__(self, shares: Floats) -> None:
        self.shares = shares
        self._steps = np.ones(len(shares))
        self._last = np.zeros(len(shares))

    def move(self, multiples: Floats) -> None:
        mean = 1 / (self.shares @ (1 / multiples))
        shortfalls = np.log(mean / multiples)
        is_same_side = shortfalls * self._last > 0
        longer = np.minimum(self._steps * _GROWTH, _LONGEST_STEP)
        self._steps = np.where(is_same_side, longer, np.maximum(self._steps / 4, 1))
        self._last = shortfalls
        limits = np.maximum(np.abs(shortfalls), _LONGEST_MOVE)
        shares = self.shares * np.exp(np.clip(self._steps * shortfalls, -limits, limits))
        self.shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)


def _part_done(width: float, tolerance: float) -> float:
    """By the digits that the bracket has gained."""
    return 1.0 if width <= tolerance else max(math.log(width) / math.log(tolerance), 0.0)


def _by_name(names: Sequence[str], numbers: Floats) -> dict[str, float]:
    return dict(zip(names, numbers.tolist(), strict=True))
