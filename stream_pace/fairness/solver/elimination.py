"""Approximate Gaussian elimination, after Kyng and Sachdeva, as a preconditioner.

Newton's matrix is a graph's Laplacian plus a diagonal, with weights many powers of ten apart.
Eliminating a node exactly would link all its neighbours to each other. Here they are linked by a
random tree with the same expected weights, so the graph never gains an edge.
"""

import numpy as np

from stream_pace.numeric.compiled import compiled, compiled_without_allocation
from stream_pace.numeric.values import Floats, Indices, Offsets, Positions

#: Its multiples, modulo 1, are spread evenly. They stand in for random numbers.
_GOLDEN = 0.6180339887498949


class Preconditioner:
    """Its nodes are the items and then the agents. Those with few links are eliminated first."""

    def __init__(self, items: Positions, agents: Positions, count: int, width: int) -> None:
        links = [np.bincount(items, minlength=count), np.bincount(agents, minlength=width)]
        self._order = np.argsort(np.concatenate(links), kind="stable")
        ranks = np.empty(count + width, np.int32)
        ranks[self._order] = np.arange(count + width)
        self._agent_ranks = ranks[count:]
        self._ends = ranks[items], self._agent_ranks[agents]

    def factorise(self, coupling: Floats, diagonal: Floats, scales: Floats) -> None:
        self._scales = scales[self._order]
        self._factor = _eliminate(*self._ends, coupling, diagonal[self._order], self._scales)

    def solve_for_agents(self, right_side: Floats) -> Floats:
        """Solve with 0 on the items' side, and return the agents' part."""
        vector = np.zeros(len(self._order))
        scales = self._scales[self._agent_ranks]
        vector[self._agent_ranks] = right_side * scales
        _solve(*self._factor, vector)
        return vector[self._agent_ranks] * scales


@compiled
def _eliminate(
    ones: Indices, others: Indices, coupling: Floats, diagonal: Floats, scales: Floats
) -> tuple[Offsets, Indices, Floats, Floats]:
    """The factor: where each node's column starts, its rows and entries, and the pivots."""
    nodes = len(diagonal)
    edges = len(coupling)
    # Each edge is in a linked list of whichever of its ends goes first.
    heads = np.full(nodes, -1, np.int32)
    following = np.empty(edges, np.int32)
    far_ends = np.empty(edges, np.int32)
    weights = np.empty(edges)
    ground = np.zeros(nodes)
    for edge in range(edges):
        near = min(ones[edge], others[edge])
        far = max(ones[edge], others[edge])
        weights[edge] = coupling[edge] * scales[near] * scales[far]
        far_ends[edge] = far
        following[edge] = heads[near]
        heads[near] = edge
        ground[near] -= weights[edge]
        ground[far] -= weights[edge]
    for node in range(nodes):
        whole = diagonal[node] * scales[node] ** 2
        ground[node] = max(ground[node] + whole, 1e-15 * whole)

    starts = np.zeros(nodes + 1, np.int64)
    pivots = np.empty(nodes)
    rows = np.empty(2 * edges + nodes, np.int32)
    entries = np.empty(2 * edges + nodes)
    edge_to = np.full(nodes, -1, np.int32)
    found = np.empty(nodes, np.int32)
    sizes = np.empty(nodes)
    tails = np.empty(nodes + 1)
    chance = 0.0
    for node in range(nodes):
        count = 0
        edge = heads[node]
        while edge >= 0:
            if edge_to[far_ends[edge]] < 0:
                edge_to[far_ends[edge]] = edge
                found[count] = edge
                count += 1
            else:
                weights[edge_to[far_ends[edge]]] += weights[edge]
            edge = following[edge]
        for rank in range(count):
            sizes[rank] = weights[found[rank]]
            edge_to[far_ends[found[rank]]] = -1
        order = np.argsort(sizes[:count])
        start = starts[node]
        if start + count > len(rows):
            rows = np.concatenate((rows, rows))
            entries = np.concatenate((entries, entries))
        tails[count] = 0.0
        for rank in range(count - 1, -1, -1):
            tails[rank] = tails[rank + 1] + sizes[order[rank]]
        pivots[node] = tails[0] + ground[node]
        starts[node + 1] = start + count
        for rank in range(count):
            rows[start + rank] = far_ends[found[order[rank]]]
            entries[start + rank] = sizes[order[rank]] / pivots[node]
            ground[rows[start + rank]] += entries[start + rank] * ground[node]
        # Link each neighbour to a heavier one, chosen by weight, with the edge that it had.
        for rank in range(count - 1):
            chance = (chance + _GOLDEN) % 1.0
            low = rank + 1
            high = count - 1
            while low < high:
                middle = (low + high + 1) // 2
                if tails[middle] >= chance * tails[rank + 1]:
                    low = middle
                else:
                    high = middle - 1
            one = rows[start + rank]
            other = rows[start + low]
            edge = found[order[rank]]
            weights[edge] = entries[start + rank] * tails[rank + 1]
            far_ends[edge] = max(one, other)
            following[edge] = heads[min(one, other)]
            heads[min(one, other)] = edge
    return starts, rows, entries, pivots


@compiled_without_allocation
def _solve(starts: Offsets, rows: Indices, entries: Floats, pivots: Floats, vector: Floats) -> None:
    for node in range(len(pivots)):
        for place in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            vector[np.uint64(rows[place])] += entries[place] * vector[node]
    for node in range(len(pivots) - 1, -1, -1):
        total = vector[node] / pivots[node]
        for place in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            total += entries[place] * vector[np.uint64(rows[place])]
        vector[node] = total
