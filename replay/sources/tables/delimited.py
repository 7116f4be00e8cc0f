"""CSV and its kin. We find the delimiter and the header, and Arrow splits the rest."""

import contextlib
import csv
import logging
import re
from collections import Counter, deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from stream_pace.errors import InputError, quoted

from ...options import SourceOptions
from ..faults import BadRow, Doubt
from ..files.content import File
from ..limits import MAX_HEADER_LINE, MAX_LINE_CHARACTERS, check_size
from .numbers import is_missing
from .quotes import NUMERIC, Split, split_rows
from .table import Column, Row, Table, as_text, default_header, rows_where

log = logging.getLogger(__name__)

#: In order of preference: a comma may also be a decimal mark.
_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 200
_MAX_TITLE_ROWS = 20
_BLOCK_CELLS = 500_000


class TextTable(Table):
    """A table of text, whose ``rows`` are split in Python."""

    @cached_property
    def columns(self) -> list[Column]:
        width = len(self.header)
        rows = self.rows()
        ragged = {}
        chunks: list[list[object]] = [[] for _ in self.header]
        count = 0
        while block := [cells for _, cells in islice(rows, _BLOCK_CELLS // width + 1)]:
            for at in [at for at, cells in enumerate(block) if len(cells) != width]:
                try:
                    block[at] = self.fitted(block[at])
                except BadRow as error:
                    block[at] = [""] * width
                    ragged[count + at] = str(error)
            for chunk, cells in zip(chunks, zip(*block, strict=True), strict=True):
                chunk.append(pa.array([cell or None for cell in cells], pa.string()))
            count += len(block)
            check_size(self.name, count, width)
        self.faults.add(np.array(list(ragged), np.int64), lambda row: BadRow(ragged[row]))
        return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]

    def number_of(self, row: int) -> int:
        return next(islice(self.rows(), row, None))[0]


class Delimited(TextTable):
    """With ``titles_only``, the text is not used, so its encoding need not be settled."""

    def __init__(self, file: File, options: SourceOptions, titles_only: bool = False) -> None:
        csv.field_size_limit(MAX_LINE_CHARACTERS)
        self.name = file.name
        self._file = file
        self._encoding = file.lenient_encoding if titles_only else None
        self._open_quote = options.open_quote
        skipped = (options.header_line or 1) - 1
        if not 0 <= skipped < MAX_HEADER_LINE:
            raise InputError(f"--header-line is {skipped + 1:,}. The limit is {MAX_HEADER_LINE:,}.")
        if options.header_line and options.no_header:
            raise InputError("--header-line and --no-header contradict each other. Give one.")
        sample = list(islice(file.lines(self._encoding), skipped + _SAMPLE_LINES))
        declared = re.fullmatch(r'"?sep=(.)"?[,;]*\n', sample[0], re.I) if sample else None
        if declared:
            skipped = max(skipped, 1)
        sample[:skipped] = ["\n"] * skipped

        self.delimiter = _given_delimiter(options) or (declared[1] if declared else _sniff(sample))
        first_rows = islice(self._split_after(skipped), _SAMPLE_LINES)
        rows = [(row.last_line, row.cells) for row in first_rows]
        if not rows:
            where = " from that line on" if options.header_line else ""
            raise InputError(f"{file.name} is empty{where}.")
        if options.no_header:
            self.header_line = skipped
            below = [cells for _, cells in rows]
            header = list(default_header(_usual_width(below), options.agent_names))
        else:
            at = 0 if options.header_line else self._find_header(rows)
            self.header_line, header = rows[at]
            below = [cells for _, cells in rows[at + 1 :]]
            while header and not header[-1].strip():
                header.pop()
            if _has_unnamed_row_numbers(header, below):
                header.insert(0, "")
        self._split_width = max(len(below[0]) if below else 0, len(header))
        super().__init__(file.name, header)

    @cached_property
    def columns(self) -> list[Column]:
        return self._split_by_arrow() or super().columns

    def rows(self) -> Iterator[Row]:
        return ((row.first_line, row.cells) for row in self._split_after(self.header_line))

    def _split_after(self, skipped: int) -> Iterator[Split]:
        lines = islice(self._file.lines(self._encoding), skipped, None)
        return split_rows(self.name, lines, self.delimiter, self._open_quote, skipped)

    def _split_by_arrow(self) -> list[Column] | None:
        """None for what Arrow would split otherwise: uneven rows, and padding before a quote."""
        content = self._file.utf8().rstrip(b"\x1a")
        width = len(self.header)
        if not content.isascii():  # Files that were joined end to end keep their marks.
            content = content.replace(b"\n\xef\xbb\xbf", b"\n")
        endings = islice(re.finditer(rb"\r\n?|\n|\Z", content), self.header_line)
        start = max((ending.end() for ending in endings), default=0)
        has_quotes = b'"' in content
        is_padded = self.delimiter == " " and re.search(rb"(?m)^ |  ", content)
        padded_quote = rb'(?m)(^|%s) +"' % re.escape(self.delimiter.encode())
        if is_padded or not self.delimiter.isascii() or self._open_quote == "text":
            return None
        if has_quotes and b' "' in content and re.search(padded_quote, content):
            return None
        names = [str(at) for at in range(self._split_width)]
        try:
            split = pyarrow.csv.read_csv(
                pa.BufferReader(memoryview(content)[start:]),
                pyarrow.csv.ReadOptions(column_names=names, block_size=max(2**22, 2**12 * width)),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=has_quotes),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        check_size(self.name, len(split), width)
        if has_quotes and _count_lines(content, start) > len(split):
            deque(self.rows(), maxlen=0)  # That accounts for each line, or raises.
        if any(as_text(extra).null_count < len(split) for extra in split.columns[width:]):
            return None
        return _without_blank_rows(split.columns[:width])

    def _find_header(self, rows: list[Row]) -> int:
        """The first row that names the columns. Any above it are a title."""
        width = _usual_width([cells for _, cells in rows])
        at = next(
            (n for n in range(min(len(rows), _MAX_TITLE_ROWS)) if _is_header(rows, n, width)), 0
        )
        line, cells = rows[at]
        names = [cell.strip() for cell in cells if cell.strip()]
        is_range = names == [str(number) for number in range(len(names))] and len(names) > 1
        has_decimals = any(NUMERIC.fullmatch(name) and re.search(r"[.,]", name) for name in names)
        is_numbers = all(NUMERIC.fullmatch(name) or is_missing(name) for name in names)
        if has_decimals or (is_numbers and any(map(NUMERIC.fullmatch, names)) and not is_range):
            raise Doubt(
                f"{self.name}, line {line}, looks like values and not column names. Pass "
                f"--no-header or, if these are the names, --header-line {line}.",
                {
                    "If they are values": {"no_header": True},
                    "If they are names": {"header_line": line},
                },
            )
        if is_range and cells[0].strip():
            log.info(
                "%s: line %d is the header; if it is values, pass --no-header.", self.name, line
            )
        if at:
            log.info(
                "%s: line %d is the header, and %s above it a title; --header-line names another.",
                self.name,
                line,
                quoted(self.delimiter.join(filter(None, rows[0][1]))),
            )
        return at


def _count_lines(content: bytes, start: int) -> int:
    endings = content.count(b"\n", start)
    if b"\r" in content:
        endings += content.count(b"\r", start) - content.count(b"\r\n", start)
    return endings if content.endswith((b"\n", b"\r")) else endings + 1


def _has_unnamed_row_numbers(header: list[str], below: list[list[str]]) -> bool:
    """R's write.table names every column but the first, which holds the row names."""
    has_last_column = any(cells[-1].strip() for cells in below)
    return has_last_column and all(
        cells[0] == str(number) and len(cells) == len(header) + 1
        for number, cells in enumerate(below, 1)
    )


def _without_blank_rows(columns: list[Column]) -> list[Column]:
    blank = None
    for column in sorted(columns, key=lambda column: column.null_count):
        cells = column if blank is None else column.take(blank)
        found = rows_where(pc.utf8_is_space(cells).fill_null(True))
        blank = found if blank is None else blank[found]
        if not len(blank):
            return columns
    is_kept = np.ones(len(columns[0]), bool)
    is_kept[blank] = False
    return [column.filter(is_kept) for column in columns]


def _given_delimiter(options: SourceOptions) -> str | None:
    given = options.delimiter or ("tab" if options.format == "tsv" else None)
    if given in ("tab", "\\t"):
        return "\t"
    if given == "space":
        return " "
    if given is not None and (len(given) != 1 or given in '"\r\n '):
        raise InputError(f"--delimiter is {quoted(given)}. Give one character, tab or space.")
    return given


def _widths(sample: list[str], delimiter: str) -> Iterator[int]:
    """Of each line by itself, and of each row, since a quote may be open with or without reason."""
    with contextlib.suppress(Doubt):  # Reading the whole file will say where.
        for open_quote in ("text", "continues"):
            yield from (len(row.cells) for row in split_rows("", sample, delimiter, open_quote))


def _usual_width(rows: list[list[str]]) -> int:
    """How many columns most rows have, not counting any at the right that are always empty."""
    counts = Counter(map(len, rows))
    usual = max(counts, key=lambda width: (counts[width], width))
    used = max(at + 1 for cells in rows for at, cell in enumerate(cells) if cell.strip())
    return min(usual, used)


def _sniff(sample: list[str]) -> str:
    """The delimiter that cuts the most rows into the same number of cells, two or more."""

    def agreement(delimiter: str) -> int:
        widths = Counter(_widths(sample, delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS, key=agreement)
    if agreement(best):
        return best
    # As numpy.savetxt writes a matrix. One column of numbers such as 1 234 has one name above it.
    rows = [line.split() for line in sample if line.strip()]
    is_matrix = len(set(map(len, rows))) == 1 and len(rows[0]) > 1
    is_grouped = all(re.fullmatch(r"\d{3}([.,]\d+)?", cell) for row in rows[1:] for cell in row[1:])
    return " " if is_matrix and not is_grouped and all(map(NUMERIC.fullmatch, rows[-1])) else ","


def _is_header(rows: list[Row], at: int, width: int) -> bool:
    cells = rows[at][1]
    named = sum(1 for cell in cells if cell.strip())
    if named < width - 1 or (named == 1 and width > 1 and cells[0].strip()):
        return False
    # A title can have as many cells as the table, but then another row of words follows.
    if at + 2 >= len(rows):
        return True
    below = [cell.strip() for cell in rows[at + 1][1] if cell.strip()]
    is_words = not any(NUMERIC.search(cell) or is_missing(cell) for cell in below)
    further = any(NUMERIC.fullmatch(cell) for cell in rows[at + 2][1])
    return not (is_words and further and len(below) == width > named)
