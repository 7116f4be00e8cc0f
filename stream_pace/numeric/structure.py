"""Checks on the index arrays of sparse input. Neither SciPy's loops nor ours check them."""

from typing import Any

import numpy as np
from scipy import sparse

from stream_pace.errors import InputError
from stream_pace.numeric.values import Matrix

#: Columns are numbered in 32 bits.
_MAX_COLUMNS = 2**31 - 1


def sound_copy(matrix: Any) -> Matrix:
    """A SciPy matrix of any format in compressed rows, whose indices all lie within its shape."""
    if matrix.ndim != 2:
        raise InputError(f"values has shape {matrix.shape}. Its shape must be (items, agents).")
    if matrix.shape[1] > _MAX_COLUMNS:
        raise InputError(f"values has {matrix.shape[1]:,} columns. The limit is {_MAX_COLUMNS:,}.")
    try:
        rows = sparse.csr_array(_rebuilt(matrix))
        check_compressed(rows.indptr, rows.indices, len(rows.data), rows.shape)
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(
            f"values is not a valid {matrix.format} matrix of shape {matrix.shape}: {error}. "
            "Check the indices that it was built from."
        ) from None
    return rows


def check_compressed(starts: Any, indices: Any, entries: int, shape: tuple[int, int]) -> None:
    """Raise ``ValueError`` unless ``starts`` divides the indices into rows within the shape."""
    rows, columns = shape
    if starts.dtype.kind not in "iu" or indices.dtype.kind not in "iu":
        raise ValueError("its indices are not whole numbers")
    if starts.shape != (rows + 1,) or indices.shape != (entries,):
        raise ValueError("the lengths of its arrays do not agree")
    if starts[0] != 0 or starts[-1] > entries or (starts[1:] < starts[:-1]).any():
        raise ValueError(f"its offsets do not rise from 0 to at most {entries:,}")
    used = indices[: starts[-1]]
    if not len(used):
        return
    for index in (used.min(), used.max()):
        if not 0 <= index < columns:
            raise ValueError(f"the index {index} is outside 0 to {columns - 1}")


def _rebuilt(matrix: Any) -> Any:
    """A copy that SciPy can safely convert. Its arrays may have been changed since it was made."""
    height, width = matrix.shape
    match matrix.format:
        case "csr":
            check_compressed(matrix.indptr, matrix.indices, len(matrix.data), (height, width))
        case "csc":
            check_compressed(matrix.indptr, matrix.indices, len(matrix.data), (width, height))
        case "bsr":
            block_height, block_width = matrix.blocksize
            blocks = height // block_height, width // block_width
            check_compressed(matrix.indptr, matrix.indices, len(matrix.data), blocks)
        case "lil":
            lengths = list(map(len, matrix.rows))
            if len(lengths) != height or lengths != list(map(len, matrix.data)):
                raise ValueError("the lengths of its lists do not agree")
            return matrix  # Converting it makes new arrays.
        case "dia":
            return sparse.dia_array((matrix.data, matrix.offsets), matrix.shape, copy=True)
        case _:
            entries = matrix.tocoo(copy=False)
            coordinates = tuple(map(np.asarray, entries.coords))
            return sparse.coo_array((entries.data, coordinates), matrix.shape, copy=True)
    # By way of the constructor, so that no claim to be sorted is taken on trust.
    return type(matrix)((matrix.data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
