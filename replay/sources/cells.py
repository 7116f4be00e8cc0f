"""Numbers and times as people and spreadsheets write them.

Where a spelling has two readings, the rest of the file is searched for a cell that has only one.
If there is none, the run stops and names the flag that settles it.
"""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from stream_pace.errors import InputError, quoted
from stream_pace.events.times import MAX_SECONDS, NUMBER, from_epoch
from stream_pace.numeric.values import MAX_VALUE, value_fault

from ..options import SourceOptions
from .builder import BadRow
from .table import Table

log = logging.getLogger(__name__)

_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "\\n"})
_PLAIN = re.compile(r"\d+|(0|\d{4,})\.\d+|\d+\.(\d{1,2}|\d{4,})", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019 \xa0\u202f])\d{3}(\1\d{3})*(?![\d])")

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?")
_ZONE_HOURS = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4}
_ZONE_HOURS |= {"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "UTC": 0, "GMT": 0, "Z": 0}
_SECONDS_IN = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "excel": 86_400}
_EXCEL_DAYS_TO_1970 = 25_569


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _cells(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, int, str]]:
    for number, cells in table.rows():
        for at in columns:
            if at < len(cells):
                yield number, at, cells[at].strip()


def _ambiguous(table: Table, number: int, at: int, question: str) -> InputError:
    return InputError(f"{table.name}, {table.unit} {number}, column {table.column(at)}: {question}")


class Numbers:
    """Reads the given columns, which share one decimal mark."""

    def __init__(self, table: Table, columns: Sequence[int], options: SourceOptions) -> None:
        self._table, self._columns = table, columns
        self._given = {"point": ".", "comma": ",", None: None}[options.decimal]

    def read(self, cells: list[str], at: int) -> float | None:
        """A cell's value, or None for no interest."""
        cell = cells[at].strip()
        if _PLAIN.fullmatch(cell) and (value := float(cell)) <= MAX_VALUE:
            return value
        if is_missing(cell):
            return None
        number = self.parse(cell)
        if fault := value_fault(cell if number is None else number):
            remedy = "leave the cell empty for no interest."
            if number is None:
                remedy += " --ignore-column leaves out a column that is no agent."
            raise BadRow(f"{fault}; {remedy}", self._table.column(at))
        return number

    def parse(self, cell: str) -> float | None:
        text = cell.replace("\u2212", "-").removesuffix("%").strip()
        mark = _mark_shown_by(text) or ("." if text.isdecimal() else self._mark)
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

    @cached_property
    def _mark(self) -> str:
        if self._given or not self._table.delimiter:
            return self._given or "."
        doubtful, shown = None, set()
        for number, at, cell in _cells(self._table, self._columns):
            text = cell.removesuffix("%").strip()
            if _EITHER.fullmatch(text):
                # With commas or tabs between the cells, a point is a point unless shown otherwise.
                if doubtful is None and ("," in text or self._table.delimiter == ";"):
                    doubtful = number, at, text
            elif mark := _mark_shown_by(text):
                shown.add(mark)
        if len(shown) == 1:
            return shown.pop()
        if doubtful is None:
            return "."
        number, at, text = doubtful
        small, large = text.replace(",", "."), re.sub("[.,]", "", text)
        question = f"{text} may be {small} or {large}. Pass --decimal comma or --decimal point."
        raise _ambiguous(self._table, number, at, question)


def _mark_shown_by(text: str) -> str | None:
    """The decimal mark, if this number can be read in only one way."""
    marks = re.findall("[.,]", text)
    if not marks or _EITHER.fullmatch(text) or re.search(r"[^\d\s.,'\u2019eE+-]", text):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return str(marks[-1])


def _may_be_excel_days(number: float) -> bool:
    return _EXCEL_DAYS_TO_1970 < number < 80_000


class Times:
    """Reads one column as epoch seconds."""

    def __init__(self, table: Table, at: int, options: SourceOptions) -> None:
        self._table, self._at, self._options = table, at, options
        self._numbers = Numbers(table, [at], options)
        self._seconds = lru_cache(maxsize=65_536)(self._parse)
        self._said: set[str] = set()
        try:
            self._zone: tzinfo = ZoneInfo(options.timezone) if options.timezone else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"--timezone {quoted(options.timezone)} is unknown. Use one such as Europe/Paris."
            ) from None

    def read(self, cells: list[str]) -> float | None:
        cell = cells[self._at].strip()
        if is_missing(cell):
            return None
        seconds = self._seconds(cell) if len(cell) <= 100 else None
        if seconds is None or not abs(seconds) < MAX_SECONDS:
            raise BadRow(
                f"{quoted(cell)} is not a time. Write 2022-12-14T08:00:01Z, or epoch seconds.",
                self._table.column(self._at),
            )
        return seconds

    def _parse(self, cell: str) -> float | None:
        if _COMPACT_DATE.fullmatch(cell) and not self._options.time_unit:
            self._say("numbers such as 20221214 are read as dates; --time-unit overrides that")
        elif not _DAY_AND_MONTH.match(cell) and (number := self._numbers.parse(cell)) is not None:
            return self._from_number(number)
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            try:
                moment = self._from_words(cell)
            except (ValueError, OverflowError, ArithmeticError, Warning) as error:
                if isinstance(error, InputError):
                    raise
                return None
        return self._from_moment(moment)

    def _from_number(self, number: float) -> float | None:
        unit = self._options.time_unit
        if unit == "excel":
            seconds = round((number - _EXCEL_DAYS_TO_1970) * _SECONDS_IN[unit], 3)
            if not 0 <= seconds < MAX_SECONDS:
                return None
            return self._from_moment(datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None))
        if unit:
            return number / round(1 / _SECONDS_IN[unit])
        if _may_be_excel_days(number) and not self._has_other_numbers:
            raise InputError(
                f"{self._table.name}, column {self._table.column(self._at)}: times such as "
                f"{number:g} may be Excel's days or seconds. Pass --time-unit excel or s."
            )
        return from_epoch(number)

    @cached_property
    def _has_other_numbers(self) -> bool:
        numbers = (self._numbers.parse(cell) for *_, cell in _cells(self._table, [self._at]))
        return any(n is not None and not _may_be_excel_days(n) for n in numbers)

    def _from_moment(self, moment: datetime) -> float:
        if moment.tzinfo is None:
            if not self._options.timezone:
                self._say("times with no zone are read as UTC; --timezone names another")
            moment = moment.replace(tzinfo=self._zone)
        return moment.timestamp()

    def _from_words(self, cell: str) -> datetime:
        if match := _DAY_AND_MONTH.match(cell):
            first, separator, second, year = match.groups()
            is_day_first = (
                self._is_day_first if separator != "." or self._options.date_order else True
            )
            day, month = (first, second) if is_day_first else (second, first)
            century = "" if len(year) == 4 else "19" if year >= "69" else "20"
            cell = date(int(century + year), int(month), int(day)).isoformat() + cell[match.end() :]
        # dateutil takes GMT+1 as POSIX does, for an hour behind. People mean an hour ahead.
        cell = re.sub(r"(?:GMT|UTC)\s?(?=[+-]\d)|\s*\([^)]*\)$", "", cell)
        zones = {name: hours * 3_600 for name, hours in _ZONE_HOURS.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # An unknown zone is otherwise dropped.
            readings = {
                parser.parse(cell, default=datetime(2000 + n, n, n), tzinfos=zones) for n in (1, 3)
            }
        if len(readings) > 1:
            raise ValueError("The year, month or day is missing.")
        moment: datetime = readings.pop()
        return moment

    @cached_property
    def _is_day_first(self) -> bool:
        if self._options.date_order:
            return self._options.date_order == "dmy"
        doubtful = None
        for number, at, cell in _cells(self._table, [self._at]):
            if match := _DAY_AND_MONTH.match(cell):
                first, second = int(match[1]), int(match[3])
                if (first > 12) != (second > 12):
                    return first > 12
                if doubtful is None and first != second:
                    doubtful = number, at, match[0]
        if doubtful is None:
            return True
        number, at, text = doubtful
        question = f"{text} may have the day or the month first. Pass --date-order dmy or mdy."
        raise _ambiguous(self._table, number, at, question)

    def _say(self, reading: str) -> None:
        if reading not in self._said:
            self._said.add(reading)
            log.info("%s, column %s: %s.", self._table.name, self._table.column(self._at), reading)
