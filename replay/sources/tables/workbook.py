"""One sheet of an .xlsx workbook, as the CSV that it would be saved as."""

import csv
import io
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stream_pace.errors import InputError, listed, quoted, suggestion
from stream_pace.host.progress import progress_bar

from ...options import SourceOptions
from ..faults import Doubt, Readings
from ..files.containers import ZIP_MAGIC
from ..files.content import File
from ..limits import check_growth, check_size
from . import sheet_xml
from .delimited import Delimited
from .merged import Grid, fill_merges, join_header_levels, put

_OLD_MAGIC = b"\xd0\xcf\x11\xe0"
_WORKBOOK = "xl/workbook.xml"
#: Stands in a cell for a result that is not there. It is no number.
_UNCALCULATED = "=uncalculated"


def matches(file: File) -> bool:
    return file.head.startswith((*ZIP_MAGIC, _OLD_MAGIC))


def read(file: File, options: SourceOptions) -> Delimited:
    import openpyxl  # It is slow to import.

    content = io.BytesIO(file.content())
    archive = _open(file, content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not used.
        try:
            content = sheet_xml.as_transitional(archive) or content
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            sheet = _choose(file.name, book.worksheets, options.sheet)
            grid = _grid(file.name, sheet)
            xml = archive.read(sheet._worksheet_path)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # A damaged workbook can raise anything.
            raise InputError(f"{file.name} cannot be read as a workbook: {error}") from None
    formulas = sheet_xml.uncalculated(xml, archive.read(_WORKBOOK))
    for column, rows in formulas.items():
        for row in rows:
            put(grid, row, column, _UNCALCULATED)
    merges = sheet_xml.merges(xml)
    join_header_levels(grid, merges)
    fill_merges(file.name, grid, merges)
    text = _as_csv(file.name, grid)
    saved = File(file.name, lambda: io.BytesIO(text), "utf-8", len(text), len(text), file.keys)
    table = Delimited(saved, replace(options, delimiter=","))
    table.unit = "row"
    _refuse_uncalculated(table, formulas, options)
    return table


def _open(file: File, content: io.BytesIO) -> zipfile.ZipFile:
    archive = None if file.head.startswith(_OLD_MAGIC) else zipfile.ZipFile(content)
    if archive is None or _WORKBOOK not in archive.namelist():
        raise InputError(
            f"{file.name} is a zip within a zip, or a workbook that is not .xlsx. "
            "Save the sheet as CSV or .xlsx, or unpack the outer zip."
        )
    check_growth(file.name, file.packed_bytes, sum(each.file_size for each in archive.infolist()))
    return archive


def _refuse_uncalculated(
    table: Delimited, formulas: Mapping[int, list[int]], options: SourceOptions
) -> None:
    """Unless they are in a title, in columns that are left out, or in a skipped last row."""
    ignored = {table.require(name) for name in options.ignore_columns or ()}
    used = {
        column: rows
        for column, rows in formulas.items()
        if column not in ignored and max(rows) >= table.header_line - 1
    }
    if not used:
        return
    rows = {row for own in used.values() for row in own}
    is_last_row = len(table) > 1 and rows == {table.number_of(len(table) - 1) - 1}
    if is_last_row and options.skip_bad_rows:
        return
    names = [table.header[column] for column in used if column < len(table.header)]
    readings: Readings = {}
    if is_last_row:
        readings = {"To leave the last row out": {"skip_bad_rows": True}}
    elif len(names) == len(used) and all(name not in ("", _UNCALCULATED) for name in names):
        readings = {"To leave those columns out": {"ignore_column": names}}
    raise Doubt(
        f"{table.name} has formulas that were never calculated, under {listed(names)}. "
        "Open it in a spreadsheet program, have it recalculate, and save it.",
        readings,
    )


def _choose(name: str, sheets: list[Any], wanted: str | None) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted is not None:
        if wanted not in by_title:
            raise InputError(
                f"{name} has no sheet {quoted(wanted)}. {suggestion(wanted, by_title)}"
            )
        return by_title[wanted]
    used = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible" and any(any(row) for row in _rows(sheet))
    ]
    if len(used) > 1:
        readings = {f"For {quoted(sheet.title)}": {"sheet": sheet.title} for sheet in used}
        raise Doubt(f"{name} has {len(used)} sheets with data.", readings)
    return (used or sheets)[0]


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # Programs often state them wrongly.
    return sheet.iter_rows(values_only=True)


def _grid(name: str, sheet: Any) -> Grid:
    rows = []
    width = 1
    with progress_bar(f"Reading {name}", 2**20) as show:  # The most rows that a sheet can have.
        for row in _rows(sheet):
            texts = ("" if cell is None else str(cell) for cell in row)
            rows.append([text.replace("\r", " ").replace("\n", " ") for text in texts])
            while rows[-1] and not rows[-1][-1]:
                rows[-1].pop()
            width = max(width, len(rows[-1]))
            check_size(name, len(rows), width)
            show(len(rows))
    return rows


def _as_csv(name: str, grid: Grid) -> bytes:
    width = max(map(len, grid), default=0)
    check_size(name, len(grid), width)
    text = io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) if row else row for row in grid)
    return text.getvalue().encode()
