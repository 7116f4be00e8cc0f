"""Times as people and spreadsheets write them.

Arrow reads a column of ISO 8601 times or of epoch times. Any other is read by its distinct cells.
"""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from datetime import UTC, date, datetime, tzinfo
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from stream_pace.errors import InputError, quoted
from stream_pace.events.items.times import MAX_SECONDS, epoch_unit, from_epoch
from stream_pace.host.progress import progress_bar
from stream_pace.numeric.values import Floats, Offsets

from ...options import SourceOptions
from ..faults import BadRow, Doubt
from .numbers import Numbers, cast_to_floats, is_missing
from .table import Column, Table, as_text, is_text, numbered

log = logging.getLogger(__name__)

NAMES = ("ts", "timestamp", "time", "datetime", "date")
_WRITTEN_DATE = re.compile(r"\d{4}[/-]\d\d?[/-]\d\d?(?!\d)|\d\d?([/.-])\d\d?\1\d{4}(?!\d)")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?")
_ZONE_HOURS = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4}
_ZONE_HOURS |= {"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "UTC": 0, "GMT": 0, "Z": 0}
_SECONDS_IN = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "excel": 86_400}
_EXCEL_DAYS_TO_1970 = 25_569


def looks_like_a_date(cell: str) -> bool:
    return bool(_WRITTEN_DATE.match(cell))


def _may_be_excel_days(number: float) -> bool:
    return _EXCEL_DAYS_TO_1970 < number < 80_000


class Times:
    """Reads one column as epoch seconds."""

    def __init__(self, table: Table, at: int, options: SourceOptions) -> None:
        self._table = table
        self._at = at
        self._options = options
        self._numbers = Numbers(table, [at], options)
        self._cached_seconds = lru_cache(maxsize=65_536)(self._seconds)
        self._said: set[str] = set()
        try:
            self._zone: tzinfo = ZoneInfo(options.timezone) if options.timezone else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"--timezone {quoted(options.timezone)} is unknown. Use one such as Europe/Paris."
            ) from None

    def seconds(self) -> Floats:
        """The whole column, with NaN for no time. Bad cells go to the table's faults."""
        table = self._table
        at = self._at
        seconds = self._by_arrow(table.columns[at])
        if seconds is None:
            cells, which = self._distinct
            found = np.empty(len(cells))
            with progress_bar(f"Reading the times of {table.name}", len(cells)) as show:
                for position, cell in enumerate(cells):
                    found[position] = self._seconds(cell or "")
                    show(position)
            seconds = found[which]
        bad = np.flatnonzero(np.abs(seconds) >= MAX_SECONDS)
        table.faults.add(bad, lambda row: self._explain(table.cell(row, at)))
        return seconds

    def read(self, cell: str) -> float | None:
        seconds = self._cached_seconds(cell.strip())
        if abs(seconds) >= MAX_SECONDS:
            raise self._explain(cell.strip())
        return None if math.isnan(seconds) else seconds

    def _explain(self, cell: str) -> BadRow:
        return BadRow(
            f"{quoted(cell)} is not a time. Write 2022-12-14T08:00:01Z, or epoch seconds.",
            self._table.column(self._at),
        )

    def _seconds(self, cell: str) -> float:
        """NaN for a missing cell, and infinite for one that is no time."""
        if is_missing(cell):
            return math.nan
        seconds = self._parse(cell) if len(cell) <= 100 else None
        return math.inf if seconds is None else seconds

    def _by_arrow(self, column: Column) -> Floats | None:
        if cast_to_floats(column.slice(0, 100)) is not None and cast_to_floats(column) is not None:
            return self._from_numbers(self._numbers.floats()[0].to_numpy())
        try:
            if is_text(column):
                first = column.drop_null().slice(0, 1).to_pylist()[0]
                if first.endswith(" UTC"):
                    column = pc.replace_substring(column, " UTC", "Z")
                    first = "Z"
                has_zone = re.search(r"(Z|:\d\d(\.\d+)?[+-][\d:]+)$", first)
                column = column.cast(pa.timestamp("us", "UTC" if has_zone else None))
            elif pa.types.is_date(column.type):
                column = column.cast(pa.timestamp("us"))
            elif not pa.types.is_timestamp(column.type):
                return None
            if column.type.tz is None and self._naive_zone() is not UTC:
                column = pc.assume_timezone(column, self._options.timezone, ambiguous="earliest")
            exact = column.cast(pa.timestamp("us", column.type.tz), safe=False).cast(pa.int64())
        except pa.ArrowInvalid:
            return None
        return np.asarray(exact.to_numpy() / 1e6)

    def _from_numbers(self, numbers: Floats) -> Floats | None:
        """A column of epoch times in one unit, or None if its cells need a closer look."""
        if np.isnan(numbers).all():
            return numbers
        least = float(np.nanmin(numbers))
        most = float(np.nanmax(numbers))
        unit = self._options.time_unit
        if unit is None:
            may_be_dates = any(least < 2.1e7 * n and most > 1.9e7 * n for n in (1, 1e6))
            if may_be_dates or (_may_be_excel_days(least) and _may_be_excel_days(most)):
                return None
        per_second = epoch_unit(most) if unit is None else round(1 / _SECONDS_IN[unit])
        is_one_unit = unit is not None or per_second == epoch_unit(least)
        return numbers / per_second if per_second and is_one_unit else None

    @cached_property
    def _distinct(self) -> tuple[list[str | None], Offsets]:
        return numbered(as_text(self._table.columns[self._at]))

    def _cells(self) -> Iterator[str]:
        return filter(None, self._distinct[0])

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
            raise Doubt(
                f"{self._table.name}, column {self._table.column(self._at)}: times such as "
                f"{number:g} may be Excel's days or seconds. Pass --time-unit excel or s.",
                {"For Excel's days": {"time_unit": "excel"}, "For seconds": {"time_unit": "s"}},
            )
        return from_epoch(number)

    @cached_property
    def _has_other_numbers(self) -> bool:
        numbers = map(self._numbers.parse, self._cells())
        return any(n is not None and not _may_be_excel_days(n) for n in numbers)

    def _from_moment(self, moment: datetime) -> float:
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._naive_zone())).timestamp()

    def _naive_zone(self) -> tzinfo:
        if not self._options.timezone:
            self._say("times with no zone are read as UTC; --timezone names another")
        return self._zone

    def _from_words(self, cell: str) -> datetime:
        if match := _DAY_AND_MONTH.match(cell):
            first, separator, second, year = match.groups()
            is_dotted = separator == "." and not self._options.date_order
            is_day_first = is_dotted or self._is_day_first
            day = first if is_day_first else second
            month = second if is_day_first else first
            if len(year) == 2:
                year = f"19{year}" if year >= "69" else f"20{year}"
            cell = date(int(year), int(month), int(day)).isoformat() + cell[match.end() :]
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
        for cell in self._cells():
            if match := _DAY_AND_MONTH.match(cell):
                first = int(match[1])
                second = int(match[3])
                if (first > 12) != (second > 12):
                    return first > 12
                if doubtful is None and first != second:
                    doubtful = cell, match[0]
        if doubtful is None:
            return True
        cell, text = doubtful
        cells, which = self._distinct
        place = self._table.place(int(np.argmax(which == cells.index(cell))), self._at)
        raise Doubt(
            f"{place}: {text} may have the day or the month first. Pass --date-order dmy or mdy.",
            {
                "For the day first": {"date_order": "dmy"},
                "For the month first": {"date_order": "mdy"},
            },
        )

    def _say(self, reading: str) -> None:
        if reading not in self._said:
            self._said.add(reading)
            log.info("%s, column %s: %s.", self._table.name, self._table.column(self._at), reading)
