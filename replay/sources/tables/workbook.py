"""One sheet of an .xlsx workbook, as the CSV that it would be saved as."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import Any

from stream_pace.errors import InputError, quoted, suggestion
from stream_pace.host.progress import progress_bar

from ...options import SourceOptions
from ..faults import Doubt
from ..files.containers import ZIP_MAGIC
from ..files.content import File
from ..limits import check_growth, check_size
from .delimited import Delimited

_OLD_MAGIC = b"\xd0\xcf\x11\xe0"
#: A formula with no result beside it, as libraries write them. A text result may be empty.
_NOT_CALCULATED = re.compile(rb'<c(?![^>]*t="str")[^>]*><f[^<]*</f>(<v\s*/>|<v></v>)?</c>')


def matches(file: File) -> bool:
    return file.head.startswith((*ZIP_MAGIC, _OLD_MAGIC))


def read(file: File, options: SourceOptions) -> Delimited:
    import openpyxl  # It is slow to import.

    content = io.BytesIO(file.content())
    _check(file, content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not used.
        try:
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            sheet = _choose(file.name, book.worksheets, options.sheet)
            text = _as_csv(file.name, sheet)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # A damaged workbook can raise anything.
            raise InputError(f"{file.name} cannot be read as a workbook: {error}") from None
    saved = File(file.name, lambda: io.BytesIO(text), "utf-8", len(text), len(text), file.keys)
    table = Delimited(saved, replace(options, delimiter=","))
    table.unit = "row"
    return table


def _check(file: File, content: io.BytesIO) -> None:
    members = [] if file.head.startswith(_OLD_MAGIC) else zipfile.ZipFile(content).infolist()
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError(
            f"{file.name} is a zip within a zip, or a workbook that is not .xlsx. "
            "Save the sheet as CSV or .xlsx, or unpack the outer zip."
        )
    check_growth(file.name, file.packed_bytes, sum(member.file_size for member in members))
    for member in members:
        is_sheet = member.filename.startswith("xl/worksheets/")
        if is_sheet and _NOT_CALCULATED.search(zipfile.ZipFile(content).read(member)):
            raise InputError(
                f"{file.name} has formulas that were never calculated. "
                "Open it in a spreadsheet program, and save it."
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


def _as_csv(name: str, sheet: Any) -> bytes:
    rows = []
    width = 1
    text = io.StringIO()
    with progress_bar(f"Reading {name}", 2**20) as show:  # The most rows that a sheet can have.
        for row in _rows(sheet):
            rows.append(["" if cell is None else str(cell).replace("\n", " ") for cell in row])
            while rows[-1] and not rows[-1][-1]:
                rows[-1].pop()
            width = max(width, len(rows[-1]))
            check_size(name, len(rows), width)
            show(len(rows))
    for cells in rows:
        if cells:
            cells += [""] * (width - len(cells))
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
