"""Parquet files and data frames, whose columns come with types."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet

from stream_pace.errors import InputError

from ..files.content import File
from ..limits import check_size
from .table import TypedTable

MAGIC = b"PAR1"


def read(file: File) -> TypedTable:
    try:
        parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(file.content()))
        check_size(file.name, parquet.metadata.num_rows, parquet.metadata.num_columns)
        return _typed(file.name, parquet.read())
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{file.name} cannot be read as Parquet: {error}") from None


def of_frame(name: str, frame: Any) -> TypedTable:
    """From pandas, Polars, or anything else that can hand itself to Arrow."""
    try:
        if not hasattr(frame, "iloc"):
            return _typed(name, pa.table(frame))
        if hasattr(frame.index, "to_timestamp"):
            frame = frame.to_timestamp()  # Arrow has no periods.
        return _typed(name, pa.Table.from_pandas(frame.rename(columns=str)))
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise InputError(f"{name} cannot be read: {error}") from None


def _typed(name: str, arrow: Any) -> TypedTable:
    table = TypedTable(name, arrow.column_names, arrow.columns)
    index = (arrow.schema.pandas_metadata or {}).get("index_columns", ())
    table.auxiliary = {at for at, title in enumerate(arrow.column_names) if title in index}
    return table
