"""What openpyxl does not tell of a sheet that it reads row by row. Places count from 0."""

import io
import re
import zipfile
from collections import defaultdict
from typing import NamedTuple

_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
#: A formula's cell: its attributes, and its stored result.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_PLACE = rb"([A-Z]{1,3})(\d{1,7})"
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']%b:%b""" % (_PLACE, _PLACE))


class Merge(NamedTuple):
    rows: range
    columns: range


def as_transitional(archive: zipfile.ZipFile) -> io.BytesIO | None:
    """A copy of a Strict Open XML workbook in the usual namespaces, or None for any other."""
    if not any(strict in archive.read("xl/workbook.xml") for strict in _STRICT):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for member in archive.infolist():
            content = archive.read(member)
            for strict, usual in _STRICT.items():
                content = content.replace(strict, usual)
            written.writestr(member.filename, content)
    return copy


def merges(sheet: bytes) -> list[Merge]:
    return [
        Merge(range(int(top) - 1, int(bottom)), range(_column(left), _column(right) + 1))
        for left, top, right, bottom in _MERGE.findall(sheet)
    ]


def uncalculated(sheet: bytes, workbook: bytes) -> dict[int, list[int]]:
    """By column, the rows of the formulas that have no true result.

    openpyxl stores none. XlsxWriter stores 0 unless it is told the result, and asks for everything
    to be calculated on loading, which a spreadsheet program then stops asking.
    """
    empty = defaultdict(list)
    zeros = defaultdict(list)
    has_results = set()
    for attributes, result in _FORMULA.findall(sheet):
        place = re.search(rb"""\br=["']%b""" % _PLACE, attributes)
        column = _column(place[1]) if place else 0
        row = int(place[2]) - 1 if place else 0
        if result == b"0":
            zeros[column].append(row)
        elif result or re.search(rb"""\bt=["']str""", attributes):  # Text may be empty.
            has_results.add(column)
        else:
            empty[column].append(row)
    if re.search(rb"""fullCalcOnLoad=["'](1|true)""", workbook):
        for column in zeros.keys() - has_results:
            empty[column] += zeros[column]
    return empty


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
