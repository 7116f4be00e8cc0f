"""Items as sparse matrices, so that cost follows the bids and not the market's size."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from stream_pace.errors import InputError
from stream_pace.numeric.compiled import compiled
from stream_pace.numeric.frames import column_labels, frame_array
from stream_pace.numeric.structure import check_compressed, sound_copy
from stream_pace.numeric.values import (
    Floats,
    Indices,
    Matrix,
    Offsets,
    checked_array,
    first_fault,
    float_array,
    value_fault,
)


def from_parts(starts: Offsets, agents: Indices, values: Floats, width: int) -> Matrix:
    """The inverse of ``values.parts``."""
    # SciPy widens both index arrays if either is wide.
    narrow = starts.astype(np.int32) if len(values) < 2**31 else starts
    return sparse.csr_array((values, agents, narrow), shape=(len(starts) - 1, width))


def tidy(matrix: Matrix) -> Matrix:
    """Sort each item's bidders and drop its zeros, in place."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def checked_matrix(values: object, max_value: float | None = None) -> Matrix:
    """Take a frame, or a dense or sparse array, or name the first place that is wrong."""
    if (labels := column_labels(values)) is not None:
        values = frame_array(values, labels)
    if not sparse.issparse(values):
        dense = checked_array(values, "values", ("items", "agents"), max_value)
        return from_parts(*_compress(dense), dense.shape[1])
    matrix = sound_copy(values)
    matrix.data = float_array(matrix.data, "values")
    position = first_fault(matrix.data)
    if position is None:  # Entries for the same place add up, and may then be too large.
        position = first_fault(tidy(matrix).data, max_value)
    if position is not None:
        item = np.searchsorted(matrix.indptr, position, side="right") - 1
        fault = value_fault(matrix.data[position], max_value)
        raise InputError(f"values[{item}, {matrix.indices[position]}]: {fault}.")
    return matrix


def checked_rows(starts: object, agents: object, values: object, width: int) -> Matrix:
    """``from_parts`` for arrays from outside. With no ``agents``, each item has every agent."""
    starts = np.asarray(starts)
    values = float_array(values, "values")
    is_dense = agents is None
    bidders: Any = np.arange(values.size) % width if is_dense else np.asarray(agents)
    try:
        if values.ndim != 1 or not starts.size:
            raise ValueError("they must be flat arrays, with at least one offset")
        check_compressed(starts, bidders, len(values), (starts.size - 1, width))
        if is_dense and (np.diff(starts) != width).any():
            raise ValueError("an item does not have one value per agent")
    except ValueError as error:
        raise InputError(f"The bids are not valid for {width:,} agents: {error}.") from None
    return from_parts(starts, bidders, values, width)


@lru_cache(maxsize=256)
def empty(width: int, height: int = 0) -> Matrix:
    """Shared, and so never to be changed."""
    return sparse.csr_array((height, width))


def stack(matrices: Iterable[Matrix]) -> Matrix:
    """One after another. SciPy's own takes several times as long on small matrices."""
    matrices = list(matrices)
    filled = [matrix for matrix in matrices if matrix.shape[0]] or matrices[:1]
    if len(filled) == 1:
        return filled[0]
    ends = np.cumsum([0, *(len(matrix.data) for matrix in filled)])
    starts = [matrix.indptr[1:] + end for matrix, end in zip(filled, ends, strict=False)]
    return from_parts(
        np.concatenate([ends[:1], *starts]),
        np.concatenate([matrix.indices for matrix in filled]),
        np.concatenate([matrix.data for matrix in filled]),
        filled[0].shape[1],
    )


def size_bytes(matrix: Matrix) -> int:
    return int(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)


def merge_identical(
    starts: Offsets, agents: Indices, values: Floats, supply: Floats, kinds: Indices | None = None
) -> tuple[Offsets, Floats, Offsets] | None:
    """The first item of each value vector, their summed supply, and each item's place among them.

    None if no two items are the same. Items of different ``kinds`` never are.
    """
    kinds = np.zeros(len(supply), np.int32) if kinds is None else kinds
    firsts, rows = _find_identical(starts, agents, values, kinds)
    if len(firsts) == len(rows):
        return None
    return firsts, np.bincount(rows, supply).astype(np.float64), rows


@compiled
def _compress(dense: Floats) -> tuple[Offsets, Indices, Floats]:
    items, width = dense.shape
    room = np.count_nonzero(dense) + 1
    starts = np.zeros(items + 1, np.int64)
    agents = np.empty(room, np.int32)
    values = np.empty(room)
    bids = 0
    for item in range(items):
        for agent in range(width):
            # Written first and kept after: a branch here would be mispredicted half the time.
            agents[bids] = agent
            values[bids] = dense[item, agent]
            bids += dense[item, agent] != 0
        starts[item + 1] = bids
    return starts, agents[:bids], values[:bids]


@compiled
def _find_identical(
    starts: Offsets, agents: Indices, values: Floats, kinds: Indices
) -> tuple[Offsets, Offsets]:
    """The first item of each distinct vector, and each item's place among those.

    It is an open-addressing hash table over rows; a match is confirmed entry by entry.
    """
    items = len(starts) - 1
    slots = 4
    while slots < 2 * items:
        slots *= 2
    table = np.full(slots, -1, np.int32)
    firsts = np.empty(items, np.int64)
    rows = np.empty(items, np.int64)
    bits = values.view(np.int64)
    distinct = 0
    for item in range(items):
        start = starts[item]
        length = starts[item + 1] - starts[item]
        code = np.int64(kinds[item])
        for bid in range(start, start + length):
            code = (code ^ bits[bid] ^ (bits[bid] >> 32)) * 0x2545F4914F6CDD1D + agents[bid]
            code ^= code >> 29
        slot = code & (slots - 1)
        while table[slot] >= 0:
            other = firsts[table[slot]]
            same = starts[other + 1] - starts[other] == length and kinds[other] == kinds[item]
            step = 0
            while same and step < length:
                ours = start + step
                theirs = starts[other] + step
                same = agents[ours] == agents[theirs] and bits[ours] == bits[theirs]
                step += 1
            if same:
                break
            slot = (slot + 1) & (slots - 1)
        if table[slot] < 0:
            table[slot] = distinct
            firsts[distinct] = item
            distinct += 1
        rows[item] = table[slot]
    return firsts[:distinct], rows
