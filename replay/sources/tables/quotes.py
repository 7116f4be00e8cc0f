"""Splitting lines into rows, so that no stray quote can swallow the rows after it unnoticed."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..faults import Doubt

NUMERIC = re.compile(r"[\d\s.,+%-]*\d[\d\s.,+%eE-]*")
_AS_TEXT = {"If the quote is only text, and each line is a row": {"open_quote": "text"}}
_AS_CELL = {"If those lines are one cell": {"open_quote": "continues"}}


class Split(NamedTuple):
    first_line: int
    last_line: int
    cells: list[str]


def split_rows(
    name: str, lines: Iterable[str], delimiter: str, open_quote: str | None, skipped: int = 0
) -> Iterator[Split]:
    """The rows that are not blank. ``skipped`` lines of the file came before these.

    With no ``open_quote``, a row of several lines raises a ``Doubt`` unless it is sound.
    """
    if open_quote == "text":
        for number, line in enumerate(lines, skipped + 1):
            if any(map(str.strip, cells := _line_cells(line, delimiter))):
                yield Split(number, number, cells)
        return

    own_lines: list[str] = []

    def noted() -> Iterator[str]:
        for line in lines:
            own_lines.append(line)
            yield line

    first = skipped + 1
    width = None
    try:
        for cells in csv.reader(noted(), delimiter=delimiter, skipinitialspace=True):
            last = first + len(own_lines) - 1
            if last > first and open_quote is None:
                _check_lines(f"{name}, line {first}", last, own_lines, delimiter, width)
            if any(map(str.strip, cells)):
                width = len(cells)
                yield Split(first, last, cells)
            first = last + 1
            own_lines.clear()
    except csv.Error as error:
        raise Doubt(f"{name}, line {first}: {error}. Is a quote left open?", _AS_TEXT) from None


def _line_cells(line: str, delimiter: str) -> list[str]:
    """A quote that the line leaves open is text."""
    ended = line.removesuffix("\n") + "\n"
    cells = next(csv.reader([ended], delimiter=delimiter, skipinitialspace=True), [])
    if cells and cells[-1].endswith("\n"):
        cells[-1:] = f'"{cells[-1][:-1]}'.split(delimiter)
    return cells


def _check_lines(
    place: str, last: int, lines: list[str], delimiter: str, width: int | None
) -> None:
    """Of one row that has several. ``width`` is that of the row before it."""
    if not any(map(str.strip, lines[1:])):
        return
    opens = f"{place}: a quote opens there, and"
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        if "end of data" in str(error):
            raise Doubt(f"{opens} is never closed.", _AS_TEXT) from None
        message = f"{opens} is not closed at the end of a cell. It takes in up to line {last}."
        raise Doubt(message, _AS_TEXT | _AS_CELL) from None
    head, *others = [_line_cells(line, delimiter) for line in lines]
    if width in (None, len(head)) and any(_is_row(cells, len(head)) for cells in others):
        message = f"{opens} takes in the lines up to {last}, which look like rows."
        raise Doubt(message, _AS_TEXT | _AS_CELL)


def _is_row(cells: list[str], width: int) -> bool:
    return len(cells) == width and any(NUMERIC.fullmatch(cell.rstrip('"')) for cell in cells)
