"""Parquet and Arrow files and data frames, whose columns come with types."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet

from stream_pace.errors import InputError

from ..files.content import File
from ..limits import check_size
from .table import TypedTable

MAGIC = b"PAR1"
_STREAM_MAGIC = b"\xff\xff\xff\xff"
_OLD_FEATHER_MAGIC = b"FEA1\0"
#: The first is an IPC file's, which is what Feather has been since 2020.
ARROW_MAGIC = b"ARROW1\0\0", _STREAM_MAGIC, _OLD_FEATHER_MAGIC


def read(file: File) -> TypedTable:
    try:
        # As nanoseconds, Spark's times past the year 2262 would wrap around.
        content = pa.BufferReader(file.content())
        parquet = pyarrow.parquet.ParquetFile(content, coerce_int96_timestamp_unit="us")
        check_size(file.name, parquet.metadata.num_rows, parquet.metadata.num_columns)
        return _typed(file.name, parquet.read())
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} cannot be read as Parquet: {error}") from None


def read_arrow(file: File) -> TypedTable:
    if file.head.startswith(_OLD_FEATHER_MAGIC):  # Arrow's reader crashes on a damaged one.
        raise InputError(f"{file.name} is Feather version 1. Save it as version 2, or as Parquet.")
    try:
        content = pa.BufferReader(file.content())
        if file.head.startswith(_STREAM_MAGIC):
            arrow = pa.ipc.open_stream(content).read_all()
        else:
            arrow = pa.ipc.open_file(content).read_all()
        check_size(file.name, arrow.num_rows, arrow.num_columns)
        arrow.validate(full=True)  # Its buffers are used as they are, whatever they claim.
        return _typed(file.name, arrow)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{file.name} cannot be read as Arrow: {error}") from None


def of_frame(name: str, frame: Any) -> TypedTable:
    """From pandas, Polars, or anything else that can hand itself to Arrow."""
    try:
        if not hasattr(frame, "iloc"):
            return _typed(name, pa.table(frame))
        if hasattr(frame.index, "to_timestamp"):
            frame = frame.to_timestamp()  # Arrow has no periods.
        frame = frame.rename(columns=str)
        check_size(name, *frame.shape)
        for at, kind in enumerate(frame.dtypes):
            if hasattr(kind, "fill_value"):  # Nor has it sparse columns.
                frame.isetitem(at, frame.iloc[:, at].sparse.to_dense())
        return _typed(name, pa.Table.from_pandas(frame))
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise InputError(f"{name} cannot be read: {error}") from None


def _typed(name: str, arrow: Any) -> TypedTable:
    table = TypedTable(name, arrow.column_names, arrow.columns)
    try:
        index = (arrow.schema.pandas_metadata or {}).get("index_columns", ())
    except ValueError:
        raise InputError(f"{name} is damaged: the metadata from pandas is not JSON.") from None
    table.auxiliary = {at for at, title in enumerate(arrow.column_names) if title in index}
    return table
