"""Matrices as NumPy and SciPy hold them, with one row per item. Nothing is ever unpickled."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from stream_pace.errors import InputError, quoted, suggestion
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.pacing.definition import MAX_AGENTS

from ...options import SourceOptions
from ..builder import Items
from ..faults import Doubt
from ..files.containers import ZIP_MAGIC
from ..files.content import File
from ..limits import check_growth, check_size
from .table import TypedTable, default_header

_MAGIC = b"\x93NUMPY"
#: Where a zip has the name of its first member.
_NAME_SIZE = slice(26, 28)
_NAME_START = 30


def matches(file: File) -> bool:
    head = file.head
    name = head[_NAME_START : _NAME_START + int.from_bytes(head[_NAME_SIZE], "little")]
    return head.startswith(_MAGIC) or (head.startswith(ZIP_MAGIC) and name.endswith(b".npy"))


def read(file: File, options: SourceOptions) -> TypedTable | Items:
    content = file.content()
    try:
        if content.startswith(_MAGIC):
            array = _array(file.name, io.BytesIO(content), len(content))
            return _table(file.name, array, options)
        return _from_npz(file, content, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged header can raise anything.
        raise InputError(f"{file.name} cannot be read as a NumPy or SciPy file: {error}") from None


def of_sparse_frame(name: str, frame: Any) -> Items | None:
    """For a pandas frame of nothing but sparse values, which may be too large to fill in."""
    fills = [getattr(kind, "fill_value", 1) for kind in frame.dtypes]
    is_sparse = bool(fills) and all(map(_is_no_interest, fills))
    has_roles = any(frame.index.names) or frame.index.dtype.kind == "M"
    if not is_sparse or has_roles:
        return None
    columns = [column.array for _, column in frame.items()]
    values = np.concatenate([column.sp_values for column in columns]).astype(float)
    rows = np.concatenate([column.sp_index.indices for column in columns])
    starts = np.cumsum([0, *(len(column.sp_values) for column in columns)])
    matrix = sparse.csc_array((np.where(np.isnan(values), 0, values), rows, starts), frame.shape)
    agents = list(map(str, frame.columns))
    return Items(agents, _checked(name, matrix)) if len(set(agents)) == len(agents) else None


def _is_no_interest(fill: object) -> bool:
    return isinstance(fill, int | float) and (fill == 0 or math.isnan(fill))


def _from_npz(file: File, content: bytes, options: SourceOptions) -> TypedTable | Items:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
    check_growth(file.name, file.packed_bytes, sum(each.file_size for each in members.values()))

    def array(name: str) -> Any:
        return _array(file.name, archive.open(members[name]), members[name].file_size)

    if members.keys() >= {"format", "shape", "data"}:
        rows, width = _matrix_shape(file.name, tuple(array("shape").tolist()))
        check_size(file.name, rows)
        matrix = _checked(file.name, sparse.load_npz(io.BytesIO(content)))
        return Items(default_header(width, options.agent_names), matrix)
    if options.sheet is None and len(members) > 1:
        readings = {f"For {quoted(name)}": {"sheet": name} for name in members}
        raise Doubt(f"{file.name} has {len(members)} arrays.", readings)
    chosen = options.sheet or next(iter(members))
    if chosen not in members:
        raise InputError(
            f"{file.name} has no array {quoted(chosen)}. {suggestion(chosen, members)}"
        )
    return _table(file.name, array(chosen), options)


def _array(name: str, stream: IO[bytes], size_bytes: int) -> Any:
    """Its header is checked first, since NumPy makes room for whatever that claims."""
    formats = np.lib.format
    is_first_version = formats.read_magic(stream) == (1, 0)
    read_header = (
        formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    )
    shape, _, kind = read_header(stream)
    if kind.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which are never loaded. Save an array of "
            "numbers or, for a sparse matrix, use scipy.sparse.save_npz."
        )
    if math.prod(shape) * kind.itemsize > size_bytes:
        raise InputError(f"{name} is cut short: it is too small for its shape, {shape}.")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def _matrix_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2 or shape[1] > MAX_AGENTS:
        raise InputError(
            f"{name} has the shape {shape}. Save a matrix with one row per item, and one column "
            f"for each of up to {MAX_AGENTS:,} agents."
        )
    return shape[0], shape[1]


def _table(name: str, array: Any, options: SourceOptions) -> TypedTable:
    if array.dtype.names and array.ndim == 1:
        header = list(array.dtype.names)
        check_size(name, len(array), len(header))
        columns = [array[title] for title in header]
    else:
        rows, width = _matrix_shape(name, array.shape)
        check_size(name, rows, width)
        header = default_header(width, options.agent_names)
        columns = list(array.T)
    return TypedTable(name, header, [pa.chunked_array([_native(each)]) for each in columns])


def _native(column: Any) -> Any:
    """In a type that Arrow takes."""
    if column.dtype.kind in "fb":
        return column.astype(np.float64)
    if column.dtype.kind == "S":
        return np.char.decode(column)
    return column.astype(column.dtype.newbyteorder("="))


def _checked(name: str, matrix: Any) -> Any:
    try:
        return checked_matrix(matrix)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
