"""CSV and its kin, read by the standard library once the delimiter and header are found."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from stream_pace.errors import InputError, quoted

from ..options import SourceOptions
from .cells import is_missing
from .files import MAX_LINE_CHARACTERS, File
from .table import Table

log = logging.getLogger(__name__)

#: In order of preference: a comma may also be a decimal mark.
_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 200
_MAX_TITLE_ROWS = 20
_NUMERIC = re.compile(r"[\d\s.,+%-]*\d[\d\s.,+%eE-]*")

Row = tuple[int, list[str]]


class Delimited(Table):
    """With ``titles_only``, the text is not used, so its encoding need not be settled."""

    def __init__(self, file: File, options: SourceOptions, titles_only: bool = False) -> None:
        csv.field_size_limit(MAX_LINE_CHARACTERS)
        self.name, self._file = file.name, file
        self._encoding = file.lenient_encoding if titles_only else None
        skipped = (options.header_line or 1) - 1
        sample = list(islice(file.lines(self._encoding), skipped + _SAMPLE_LINES))
        declared = re.fullmatch(r'"?sep=(.)"?[,;]*\n', sample[0], re.I) if sample else None
        skipped = max(skipped, int(bool(declared)))
        sample[:skipped] = ["\n"] * skipped

        self.delimiter = _given_delimiter(options) or (declared[1] if declared else _sniff(sample))
        rows = list(_sample_rows(sample, self.delimiter))
        if not rows:
            raise InputError(f"{file.name} is empty.")
        at = 0 if options.header_line else self._find_header(rows)
        self.header_line, header = rows[at]
        while header and not header[-1].strip():
            header.pop()
        # R's write.table names every column but the first, which holds the row names.
        below = [cells for _, cells in rows[at + 1 :]]
        has_last_column = any(cells[-1].strip() for cells in below)
        if has_last_column and all(
            c[0] == str(n) and len(c) == len(header) + 1 for n, c in enumerate(below, 1)
        ):
            header.insert(0, "")
        super().__init__(file.name, header)

    def rows(self) -> Iterator[Row]:
        lines = islice(self._file.lines(self._encoding), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        start = self.header_line + 1
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield start, cells
                start = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.name}, line {start}: {error}. Is a quote left open?") from None

    def _find_header(self, rows: list[Row]) -> int:
        """The first row that names the columns. Any above it are a title."""
        width = _usual_width([cells for _, cells in rows])
        at = next(
            (n for n in range(min(len(rows), _MAX_TITLE_ROWS)) if _is_header(rows, n, width)), 0
        )
        line, cells = rows[at]
        names = [cell.strip() for cell in cells if cell.strip()]
        is_range = names == [str(number) for number in range(len(names))] and len(names) > 1
        has_decimals = any(_NUMERIC.fullmatch(name) and re.search(r"[.,]", name) for name in names)
        if has_decimals or (all(map(_NUMERIC.fullmatch, names)) and not is_range):
            raise InputError(
                f"{self.name}, line {line}, looks like values and not column names. Add a header "
                f"above it or, if these are the names, pass --header-line {line}."
            )
        if at:
            log.info(
                "%s: line %d is the header, and %s above it a title; --header-line names another.",
                self.name,
                line,
                quoted(self.delimiter.join(filter(None, rows[0][1]))),
            )
        return at


def _given_delimiter(options: SourceOptions) -> str | None:
    given = options.delimiter or ("tab" if options.format == "tsv" else None)
    if given in ("tab", "\\t"):
        return "\t"
    if given is not None and (len(given) != 1 or given in '"\r\n '):
        raise InputError(f"--delimiter is {quoted(given)}. Give one character, or tab.")
    return given


def _sample_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error:
        return  # Reading the whole file will say where.


def _usual_width(rows: list[list[str]]) -> int:
    """How many columns most rows have, not counting any at the right that are always empty."""
    counts = Counter(map(len, rows))
    usual = max(counts, key=lambda width: (counts[width], width))
    used = max(at + 1 for cells in rows for at, cell in enumerate(cells) if cell.strip())
    return min(usual, used)


def _sniff(sample: list[str]) -> str:
    """The delimiter that cuts the most rows into the same number of cells, two or more."""

    def agreement(delimiter: str) -> int:
        widths = Counter(len(cells) for _, cells in _sample_rows(sample, delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) else ","


def _is_header(rows: list[Row], at: int, width: int) -> bool:
    cells = rows[at][1]
    named = sum(1 for cell in cells if cell.strip())
    if named < width - 1 or (named == 1 and width > 1 and cells[0].strip()):
        return False
    # A title can have as many cells as the table, but then another row of words follows.
    if at + 2 >= len(rows):
        return True
    below = [cell.strip() for cell in rows[at + 1][1] if cell.strip()]
    is_words = not any(_NUMERIC.search(cell) or is_missing(cell) for cell in below)
    further = any(_NUMERIC.fullmatch(cell) for cell in rows[at + 2][1])
    return not (is_words and further and len(below) == width > named)
