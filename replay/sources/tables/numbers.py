"""Numbers as people and spreadsheets write them.

Where a spelling has two readings, the rest of the file is searched for a cell that has only one.
If there is none, the run stops and names the flag that settles it.
"""

import math
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_pace.events.items.times import NUMBER
from stream_pace.host.progress import progress_bar
from stream_pace.numeric.values import MAX_VALUE, Offsets, value_fault

from ...options import SourceOptions
from ..faults import BadRow, Doubt
from .table import Column, Table, as_text, is_numeric, is_text, numbered

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "\\n"})
_PLAIN = re.compile(r"\d+|(0|\d{4,})\.\d+|\d+\.(\d{1,2}|\d{4,})", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019 \xa0\u202f])\d{3}(\1\d{3})*(?![\d])")
#: Stands for a cell that is no number. Like a negative one, it is then found to be no value.
_UNREADABLE = -math.inf
_DIGITS_AS_ONES = np.frombuffer(bytes.maketrans(b"0123456789", b"1" * 10), np.uint8)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[\d\s.,'\u2019\u2212+%-]*\d[\d\s.,'\u2019+%eE-]*", cell))


def cast_to_floats(column: Column) -> Column | None:
    """The column as Arrow reads it, if every cell is a number to Arrow."""
    try:
        return (
            column.cast(pa.float64(), safe=False) if is_numeric(column) or is_text(column) else None
        )
    except pa.ArrowInvalid:
        return None


class Numbers:
    """Reads the given columns, which share one decimal mark."""

    def __init__(self, table: Table, columns: Sequence[int], options: SourceOptions) -> None:
        self._table = table
        self._columns = columns
        self._given = {"point": ".", "comma": ",", None: None}[options.decimal]
        self._shapes: dict[int, tuple[Column, Offsets, dict[int, str]]] = {}

    def floats(self) -> list[Column]:
        """The columns as floats, with null or NaN where a cell is missing.

        A cell that is no value comes out negative or too large, and ``explain`` says why.
        """
        columns = [self._table.columns[at] for at in self._columns]
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            cast = list(pool.map(cast_to_floats, columns))
        # Arrow reads 1.234 with a decimal point, which is in doubt only beside other spellings.
        is_plain = self._given != "," and self._table.delimiter != ";"
        is_plain &= all(each is not None for each in cast)
        with progress_bar(f"Reading the numbers of {self._table.name}", len(columns)) as show:
            for position, (at, column) in enumerate(zip(self._columns, columns, strict=True)):
                if not (is_plain or is_numeric(column)):
                    cast[position] = self._by_shape(at)
                show(position)
        return cast

    def read(self, cell: str, at: int) -> float | None:
        """A cell's value, or None for no interest."""
        if is_missing(cell):
            return None
        number = self.parse(cell.strip())
        if value_fault(number):
            raise self.explain(cell.strip(), at)
        return number

    def explain(self, cell: str, at: int) -> BadRow:
        number = self.parse(cell)
        fault = value_fault(cell if number is None else number)
        return BadRow(f"{fault}; leave the cell empty for no interest.", self._table.column(at))

    def parse(self, cell: str) -> float | None:
        if _PLAIN.fullmatch(cell):
            return float(cell)
        text = cell.replace("\u2212", "-").removesuffix("%").strip()
        mark = _mark_shown_by(text) or (self._mark if _EITHER.fullmatch(text) else ".")
        if self._given and self._given != mark and re.search("[.,]", text):
            return None
        if (grouped := _GROUPED.match(text)) and grouped[1] != mark:
            text = grouped[0].replace(grouped[1], "") + text[grouped.end() :]
        text = text.replace(mark, ".")
        if not NUMBER.fullmatch(text) or len(text) > 400:
            return None
        is_small = abs(float(text)) < MAX_VALUE and len(text) < 30 and "e" not in text.lower()
        if cell.endswith("%"):
            return float(Decimal(text) / 100) if is_small else float(text) / 100
        return float(text)

    def _by_shape(self, at: int) -> Column:
        """Arrow reads all cells of a shape, if its first one needs only a point for a comma."""
        text, shapes, examples = self._shapes_of(at)
        is_easy = np.array([self._is_easy(cell) for cell in examples.values()])[shapes]
        easy = pc.replace_substring(pc.if_else(is_easy, text, None), ",", ".")
        floats = np.array(easy.cast(pa.float64()).to_numpy())
        if not is_easy.all():
            others, which = numbered(text.filter(~is_easy))
            floats[~is_easy] = np.array([self._number(cell or "") for cell in others])[which]
        return pa.chunked_array([floats])

    def _is_easy(self, cell: str) -> bool:
        pointed = cell.replace(",", ".").removeprefix("-")
        return bool(NUMBER.fullmatch(pointed) and pointed[0].isdigit()) and (
            self.parse(cell.removeprefix("-")) == float(pointed)
        )

    def _number(self, cell: str) -> float:
        if is_missing(cell):
            return math.nan
        number = self.parse(cell)
        return _UNREADABLE if number is None else number

    def _shapes_of(self, at: int) -> tuple[Column, Offsets, dict[int, str]]:
        """The column's text, each cell's shape, and the first cell of each shape by its row."""
        if at not in self._shapes:
            text = as_text(self._table.columns[at]).cast(pa.large_string())
            _, shapes = numbered(pa.chunked_array(map(_shapes, text.chunks), pa.large_binary()))
            firsts = np.flatnonzero(np.diff(np.maximum.accumulate(shapes), prepend=-1))
            cells = text.take(firsts).fill_null("").to_pylist()
            self._shapes[at] = text, shapes, dict(zip(firsts.tolist(), cells, strict=True))
        return self._shapes[at]

    @cached_property
    def _mark(self) -> str:
        if self._given or not self._table.delimiter:
            return self._given or "."
        doubtful = []
        shown = set()
        for at in self._columns:
            for row, cell in self._shapes_of(at)[2].items():
                text = cell.removesuffix("%").strip()
                if _EITHER.fullmatch(text):
                    # With commas or tabs between cells, a point is a point unless shown otherwise.
                    if "," in text or self._table.delimiter == ";":
                        doubtful.append((row, at, text))
                elif mark := _mark_shown_by(text):
                    shown.add(mark)
        if len(shown) == 1:
            return shown.pop()
        if not doubtful:
            return "."
        row, at, text = min(doubtful)
        small = text.replace(",", ".")
        large = re.sub("[.,]", "", text)
        marks = ("comma", "point") if "," in text else ("point", "comma")
        raise Doubt(
            f"{self._table.place(row, at)}: {text} may be {small} or {large}. "
            "Pass --decimal comma or --decimal point.",
            {f"For {n}": {"decimal": mark} for n, mark in zip((small, large), marks, strict=True)},
        )


def _shapes(chunk: Any) -> Any:
    """Cells of one shape differ only in their digits, and all start with a 0 or none does."""
    validity, offsets, data = chunk.buffers()
    text = np.frombuffer(data or b"", np.uint8)
    starts = np.frombuffer(offsets, np.int64)[chunk.offset : chunk.offset + len(chunk)]
    starts = starts[starts < len(text)]
    shaped = _DIGITS_AS_ONES[text]
    shaped[starts[text[starts] == ord("0")]] = ord("0")
    buffers = [validity, offsets, pa.py_buffer(shaped)]
    return pa.Array.from_buffers(pa.large_binary(), len(chunk), buffers, offset=chunk.offset)


def _mark_shown_by(text: str) -> str | None:
    """The decimal mark, if this number can be read in only one way."""
    marks = re.findall("[.,]", text)
    if not marks or _EITHER.fullmatch(text) or re.search(r"[^\d\s.,'\u2019eE+-]", text):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return str(marks[-1])
