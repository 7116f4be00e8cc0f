"""A table under a header. Its columns are Arrow's: text, or whatever types the file has."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_pace.errors import InputError, listed, quoted, suggestion
from stream_pace.numeric.values import Offsets

from ..faults import BadRow, BadRows, Faults

#: A ``pyarrow.ChunkedArray``.
Column: TypeAlias = Any
Row: TypeAlias = tuple[int, list[str]]


def folded(name: str) -> str:
    """A known header matches whatever its letter case and spacing."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def default_header(width: int, agents: list[str]) -> list[str]:
    """For columns with no names. ``--agents`` names them, if it has one for each."""
    return agents if len(agents) == width else list(map(default_title, range(width)))


def default_title(at: int) -> str:
    return f"column-{at + 1}"


def is_text(column: Column) -> bool:
    kind = column.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_numeric(column: Column) -> bool:
    return bool(pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def _plain(column: Column) -> Column:
    """Without the encodings that most of Arrow's functions do not take, and that Polars uses."""
    if pa.types.is_dictionary(column.type):
        kind = _plain(pa.chunked_array([], column.type.value_type)).type
        chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
        return pa.chunked_array(chunks, kind)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def as_text(column: Column) -> Column:
    """Each cell as Python would print it, without white space around it; null if it is empty."""
    column = _plain(column)
    if pa.types.is_timestamp(column.type):  # Python's times stop at microseconds.
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    if pa.types.is_integer(column.type):
        column = column.cast(pa.large_string())
    if not is_text(column):
        cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
        column = pa.chunked_array([pa.array(cells, pa.large_string())])
    trimmed = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)


def numbered(column: Column) -> tuple[list[Any], Offsets]:
    """The distinct cells in the order of their first rows, and each row's place among them."""
    encoded = column.dictionary_encode(null_encoding="encode").combine_chunks()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def rows_where(flags: Column) -> Offsets:
    return np.flatnonzero(flags.fill_null(False).to_numpy(zero_copy_only=False))


class Table(ABC):
    """Rows are counted from 0, without blank ones. Messages use the file's own numbers."""

    #: What those numbers count.
    unit = "line"
    delimiter = ""

    def __init__(self, name: str, header: Sequence[str]) -> None:
        self.name = name
        self.header = [title.strip() for title in header]
        #: Columns that are never agents: a frame's index, and the keys of a partitioned folder.
        self.auxiliary: set[int] = set()
        self.faults = Faults()

    @property
    @abstractmethod
    def columns(self) -> list[Column]: ...

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Each row as text, with its number. This can be called again."""

    @abstractmethod
    def number_of(self, row: int) -> int: ...

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def cell(self, row: int, at: int) -> str:
        return as_text(self.columns[at].slice(row, 1))[0].as_py() or ""

    def add_keys(self, keys: Mapping[str, str | None]) -> None:
        for key, value in keys.items():
            if folded(key) not in map(folded, self.header):
                column = pa.chunked_array([pa.repeat(pa.scalar(value, pa.string()), len(self))])
                self.columns.append(column)
                self.auxiliary.add(len(self.header))
                self.header.append(key)

    def good_rows(self, skip_bad_rows: bool) -> Any:
        """Raise at the first of the ``faults`` so far, or say of each row whether it has none."""
        faults = self.faults
        self.faults = Faults()
        return faults.settle(
            len(self), self.number_of, BadRows(self.name, skip_bad_rows, self.unit)
        )

    def find(self, *names: str) -> int | None:
        """The column that has the first of these names."""
        for name in names:
            found = [at for at, title in enumerate(self.header) if title == name]
            found = found or [at for at, t in enumerate(self.header) if folded(t) == folded(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has two columns named {quoted(name)}. Rename one.")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{self.name} has no column {quoted(name)}. {suggestion(name, self.header)}"
            )
        return found

    def column(self, at: int) -> str:
        """A column, as an error names it."""
        return quoted(self.header[at]) if self.header[at] else str(at + 1)

    def place(self, row: int, at: int) -> str:
        return f"{self.name}, {self.unit} {self.number_of(row)}, column {self.column(at)}"

    def fitted(self, cells: list[str]) -> list[str]:
        """The row with one cell per column. Empty cells may trail, but none may be missing."""
        width = len(self.header)
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise BadRow(
                f"The row has {len(cells)} cells, and the header has {width}: "
                f"{listed(self.header)}. Give every cell, and quote any that holds a delimiter."
            )
        return cells[:width]


class TypedTable(Table):
    """From Parquet, JSON records or a frame. ``numbers`` are the rows', if not 1, 2 and so on."""

    unit = "row"

    def __init__(
        self,
        name: str,
        header: Sequence[str],
        columns: Sequence[Column],
        numbers: Offsets | None = None,
    ) -> None:
        super().__init__(name, header)
        self._columns = list(map(_plain, columns))
        self._numbers = numbers

    @property
    def columns(self) -> list[Column]:
        return self._columns

    def rows(self) -> Iterator[Row]:
        for start in range(0, len(self), 16_384):
            texts = [
                as_text(c.slice(start, 16_384)).fill_null("").to_pylist() for c in self.columns
            ]
            for row, cells in enumerate(zip(*texts, strict=True), start):
                yield self.number_of(row), list(cells)

    def number_of(self, row: int) -> int:
        return row + 1 if self._numbers is None else int(self._numbers[row])
