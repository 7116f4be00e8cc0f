"""Newton's equations, which link each item to its bidders and to nothing else.

    item's diagonal * its step   - sum of coupling * its bidders' steps = its right-hand side
    agent's diagonal * its step  - sum of coupling * its items' steps   = its right-hand side

Either side can be eliminated. If the side that is left is small, it is factorised as a dense
matrix. If both are large, conjugate gradients need no more memory than the bids do.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import linalg

from stream_pace.fairness.solver.elimination import Preconditioner
from stream_pace.fairness.solver.steps import Agents, Bids, Items
from stream_pace.numeric.compiled import compiled_without_allocation
from stream_pace.numeric.values import Floats, Offsets, Positions

#: Rough costs, in nanoseconds, by which the cheapest way is chosen.
_PER_FLOP = 0.025
_PER_CELL = 2.0
_PER_PAIR = 1.5
_PER_ITERATIVE_BID = 400.0
_ITERATIVE_OVERHEAD = 1e6
#: Keeps rounding from making the matrix singular.
_LIFT = 1 + 1e-14
_MAX_ITERATIONS = 200
#: A residual of this part of the gap's root adds a hundredth to the gap.
_RESIDUAL = 0.1


class _Side(NamedTuple):
    #: By bid: its item, or its agent.
    owner: Positions
    diagonal: Floats
    #: The right-hand side, which a solve replaces with the answer.
    step: Floats


class Equations(ABC):
    def __init__(self, eliminated: _Side, kept: _Side) -> None:
        self.coupling = np.empty(len(kept.owner))
        self._eliminated = eliminated
        self._kept = kept

    @abstractmethod
    def factorise(self) -> bool:
        """Prepare to solve with the present couplings and diagonals. False if that fails."""

    def solve(self, gap: float) -> None:
        """The answer need only be good enough for a point with this duality gap."""
        owners, diagonal, steps = self._eliminated
        kept = self._kept
        _spread(kept.step, kept.owner, steps / diagonal, owners, self.coupling)
        self._solve_kept(gap)
        _spread(steps, owners, kept.step, kept.owner, self.coupling)
        steps /= diagonal

    @abstractmethod
    def _solve_kept(self, gap: float) -> None: ...


class _Direct(Equations):
    def __init__(self, eliminated: _Side, kept: _Side, counts: Offsets, is_dense: bool) -> None:
        super().__init__(eliminated, kept)
        size = len(kept.step)
        self._matrix = np.empty((size, size))
        self._table = np.zeros((len(counts), size)) if is_dense else None
        if not is_dense:
            self._order = np.argsort(eliminated.owner, kind="stable")
            self._counts = counts

    def factorise(self) -> bool:
        eliminated = self._eliminated
        kept = self._kept
        matrix = self._matrix
        _set_diagonal(matrix, kept.diagonal)
        # LAPACK reads by columns, so it is given transposes and their upper triangles.
        if self._table is None:
            rows = self._order, self._counts, eliminated.diagonal
            _subtract_pairs(matrix, *rows, kept.owner, self.coupling)
        else:
            _fill(self._table, eliminated.owner, eliminated.diagonal, kept.owner, self.coupling)
            blas.dsyrk(-1.0, self._table.T, 1.0, matrix.T, overwrite_c=True)
        return bool(lapack.dpotrf(matrix.T, clean=False, overwrite_a=True)[1] == 0)

    def _solve_kept(self, gap: float) -> None:
        lapack.dpotrs(self._matrix.T, self._kept.step, overwrite_b=True)


class _Iterative(Equations):
    """The items are eliminated, so that what error is left falls on the agents' budgets."""

    def __init__(self, by_item: _Side, by_agent: _Side, items: Items, agents: Agents) -> None:
        super().__init__(by_item, by_agent)
        self._items = items
        self._agents = agents
        self._preconditioner = Preconditioner(
            by_item.owner, by_agent.owner, len(by_item.step), len(by_agent.step)
        )

    def factorise(self) -> bool:
        diagonals = np.concatenate([self._eliminated.diagonal, self._kept.diagonal])
        # Under these scales the matrix is, or is nearly, diagonally dominant.
        scales = np.concatenate([np.maximum(self._items.price, 1e-3), self._agents.multiplier])
        self._preconditioner.factorise(self.coupling, diagonals, scales)
        return True

    def _solve_kept(self, gap: float) -> None:
        # Scaled so that the residual's square is what it adds to the duality gap.
        kept = self._kept
        scale = self._agents.multiplier / np.sqrt(self._agents.share)
        owners, diagonal, _ = self._eliminated

        def multiply(vector: Floats) -> Floats:
            steps = vector * scale
            of_items = np.zeros(len(diagonal))
            _spread(of_items, owners, steps, kept.owner, self.coupling)
            pushed = steps * kept.diagonal
            _spread(pushed, kept.owner, -of_items / diagonal, owners, self.coupling)
            return pushed * scale

        def precondition(vector: Floats) -> Floats:
            return self._preconditioner.solve_for_agents(vector / scale) / scale

        shape = len(scale), len(scale)
        answer, _ = linalg.cg(
            linalg.LinearOperator(shape, multiply, dtype=float),
            kept.step * scale,
            rtol=0,
            atol=_RESIDUAL * math.sqrt(gap),
            maxiter=_MAX_ITERATIONS,
            M=linalg.LinearOperator(shape, precondition, dtype=float),
        )
        kept.step[:] = answer * scale


def equations_for(bids: Bids, items: Items, agents: Agents) -> Equations:
    by_item = _Side(bids.item, items.diagonal, items.price_step)
    by_agent = _Side(bids.agent, agents.diagonal, agents.multiplier_step)
    is_tall = len(by_item.step) >= len(by_agent.step)
    larger = by_item if is_tall else by_agent
    smaller = by_agent if is_tall else by_item
    counts = np.bincount(larger.owner, minlength=len(larger.step))
    size = len(smaller.step)
    by_pairs = _PER_PAIR * int(counts @ counts) / 2
    by_table = len(counts) * size * (_PER_CELL + _PER_FLOP * size)
    direct = min(by_pairs, by_table) + size**2 * (_PER_CELL + _PER_FLOP * size / 3)
    if direct > _PER_ITERATIVE_BID * len(bids.item) + _ITERATIVE_OVERHEAD:
        return _Iterative(by_item, by_agent, items, agents)
    return _Direct(larger, smaller, counts, is_dense=by_table < by_pairs)


@compiled_without_allocation
def _spread(
    sums: Floats, targets: Positions, vector: Floats, sources: Positions, coupling: Floats
) -> None:
    """Add the couplings times a vector of one side to the sums of the other."""
    for bid in range(len(coupling)):
        sums[targets[bid]] += coupling[bid] * vector[sources[bid]]


@compiled_without_allocation
def _set_diagonal(matrix: Floats, diagonal: Floats) -> None:
    for row in range(len(diagonal)):
        for column in range(row):
            matrix[row, column] = 0.0
        matrix[row, row] = diagonal[row] * _LIFT


@compiled_without_allocation
def _subtract_pairs(
    matrix: Floats,
    order: Offsets,
    counts: Offsets,
    diagonal: Floats,
    columns: Positions,
    coupling: Floats,
) -> None:
    start = 0
    for row in range(len(counts)):
        for rank in range(start, start + counts[row]):
            column = columns[order[rank]]
            part = coupling[order[rank]] / diagonal[row]
            for earlier in range(start, rank + 1):
                matrix[column, columns[order[earlier]]] -= part * coupling[order[earlier]]
        start += counts[row]


@compiled_without_allocation
def _fill(
    table: Floats, rows: Positions, diagonal: Floats, columns: Positions, coupling: Floats
) -> None:
    for bid in range(len(coupling)):
        table[rows[bid], columns[bid]] = coupling[bid] / math.sqrt(diagonal[rows[bid]])
