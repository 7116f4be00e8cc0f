"""The items that hindsight is solved over: all of them while they fit, then a uniform sample."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from stream_pace.fairness.hindsight import Hindsight, solve
from stream_pace.fairness.solver import passes
from stream_pace.fairness.solver.narrowing import Progress
from stream_pace.fairness.solver.rows import row_prices
from stream_pace.numeric.sparse import empty, merge_identical, size_bytes, stack
from stream_pace.numeric.values import Floats, Matrix, parts
from stream_pace.pacing.definition import Definition

_THINNING = 0.75
_MIN_MERGE_ITEMS = 65_536
_ERROR_GROUPS = 8
#: Student's t at 7 degrees of freedom leaves 2% outside three standard errors.
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Estimate:
    """Hindsight utilities for all of a pool's items, whether or not it kept them all."""

    solution: Hindsight
    #: NaN for an agent whose every valued item was left out of the sample.
    utilities: Floats
    items: int
    sampled: bool
    #: By agent: the estimated relative error that sampling causes. It is 1 where the sample has
    #: too few of the agent's bids to tell.
    errors: Floats


class Pool:
    """Distinct value vectors with counts. Every item is in it with the same chance, ``rate``."""

    def __init__(self, definition: Definition, seed: int = 0) -> None:
        self.seed = seed
        self._weights = definition.weights
        self._worths = definition.worths
        self.rate = 1.0
        #: How often the seed was drawn on, so that a saved pool goes on with new numbers.
        self.draws = 0
        self.vectors: Matrix = empty(len(definition.agents))
        self.counts: Floats = np.empty(0)
        self._unmerged: list[Matrix] = []

    @property
    def size_bytes(self) -> int:
        return self.counts.nbytes + sum(map(size_bytes, [self.vectors, *self._unmerged]))

    def frozen(self) -> "Pool":
        """A copy that shares this pool's arrays. Merging first keeps it from making its own."""
        self.merge()
        frozen = copy.copy(self)
        frozen._unmerged = []
        return frozen

    def add(self, values: Matrix) -> None:
        if self.rate < 1:
            values = values[self._random().random(values.shape[0]) < self.rate]
        self._unmerged.append(values)
        # A merge reads the whole pool, so it waits until the pool has grown by a part of itself.
        waiting = sum(matrix.shape[0] for matrix in self._unmerged)
        if waiting > max(_MIN_MERGE_ITEMS, len(self.counts) / 2):
            self.merge()

    def merge(self) -> None:
        if self._unmerged:
            vectors = stack([self.vectors, *self._unmerged])
            counts = np.concatenate([self.counts, np.ones(vectors.shape[0] - len(self.counts))])
            self.vectors = vectors
            self.counts = counts
            self._unmerged = []
            if distinct := merge_identical(*parts(vectors), counts):
                firsts, self.counts, _ = distinct
                self.vectors = vectors[firsts]

    def shrink(self) -> None:
        """Free memory: by merging if anything waits to be merged, or else by thinning."""
        if self._unmerged:
            self.merge()
            return
        counts = self._random().binomial(self.counts.astype(np.int64), _THINNING)
        self.vectors = self.vectors[counts > 0]
        self.counts = counts[counts > 0].astype(float)
        self.rate *= _THINNING

    def estimate(
        self,
        totals: Floats,
        start: Floats | None,
        method: str = "auto",
        progress: Progress | None = None,
    ) -> Estimate:
        """Solve. ``totals`` is each agent's exact value for all items, kept or not."""
        self.merge()
        solution = solve(
            self.vectors,
            self._weights,
            self.counts,
            self._worths,
            method,
            start=start,
            progress=progress,
        )
        items = int(self.counts.sum())
        if self.rate == 1:
            exact = np.zeros(len(totals))
            return Estimate(solution, solution.utilities, items, sampled=False, errors=exact)
        utilities = _scaled(solution.utilities, self.vectors, self.counts, totals)
        errors = self._errors(totals, solution)
        return Estimate(solution, utilities, items, sampled=True, errors=errors)

    def utility_ratio(self, multipliers: Floats, totals: Floats) -> float:
        """The sum, over all items, of the winning bids at these multipliers."""
        if self.rate < 1:
            kept = passes.total_values(*parts(self.vectors), self.counts, len(totals))
            multipliers = multipliers * np.divide(
                totals, kept, where=kept > 0, out=np.zeros(len(kept))
            )
        return float((self.counts * row_prices(self.vectors, multipliers, self._worths)).sum())

    def _errors(self, totals: Floats, whole: Hindsight) -> Floats:
        """Deal the sample into groups, solve each, and see how far their answers spread."""
        random = np.random.default_rng([self.seed, self.draws, 1])
        left = self.counts.astype(np.int64)
        answers = []
        for groups_left in range(_ERROR_GROUPS, 0, -1):
            dealt = random.binomial(left, 1 / groups_left)
            left -= dealt
            vectors = self.vectors[dealt > 0]
            counts = dealt[dealt > 0].astype(float)
            group = solve(
                vectors, self._weights, counts, self._worths, "newton", 1e-8, whole.multipliers
            )
            answers.append(_scaled(group.utilities, vectors, counts, totals))
        with np.errstate(invalid="ignore"):
            spread = np.std(answers, axis=0, ddof=1) / np.mean(answers, axis=0)
        errors = _STANDARD_ERRORS * spread * math.sqrt((1 - self.rate) / _ERROR_GROUPS)
        return np.where(totals > 0, np.nan_to_num(errors, nan=1.0), 0.0)

    def _random(self) -> np.random.Generator:
        self.draws += 1
        return np.random.default_rng([self.seed, self.draws])


def _scaled(utilities: Floats, vectors: Matrix, counts: Floats, totals: Floats) -> Floats:
    """Give each agent the part of its exact total value that it got of its sampled total."""
    kept = passes.total_values(*parts(vectors), counts, len(totals))
    with np.errstate(invalid="ignore"):
        return np.where(totals > 0, utilities / kept * totals, 0.0)
