"""Which of a table's columns is the id, the time or the market, and reading those."""

import logging
import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_pace.events.items.item import MAX_ID_CHARACTERS
from stream_pace.numeric.values import Floats
from stream_pace.pacing.definition import name_fault

from ...options import SourceOptions
from ..faults import BadRow
from ..source import Objects
from ..tables import times
from ..tables.numbers import cast_to_floats, is_missing, looks_numeric
from ..tables.table import Column, Table, as_text, is_numeric, is_text, numbered, rows_where

log = logging.getLogger(__name__)

SAMPLE_ROWS = 1_000
#: What pandas and R call the row numbers that they write.
_INDEX_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1")
_CLOCK = re.compile(r"\d\d?:\d\d")


class Roles:
    """``rest`` are the columns that have no part to play yet, and so may be agents."""

    def __init__(self, table: Table, options: SourceOptions) -> None:
        self.table = table
        self.options = options
        self._samples: dict[int, list[str]] = {}
        self.ignored = {table.require(name) for name in options.ignore_columns or ()}
        self.index = table.auxiliary | {
            at
            for at, title in enumerate(table.header)
            if _INDEX_NAMES.fullmatch(title) and (title or at == 0)
        }
        # It may be a field of a nested column instead.
        has_agent_column = options.agent_column and table.find(options.agent_column) is not None
        named = (
            options.id_column,
            options.time_column,
            options.market_column,
            options.agent_column if has_agent_column else None,
            options.value_column,
            *(options.winner_columns or ()),
        )
        self._reserved = {table.require(name) for name in named if name}
        self._reserved |= {at for at, t in enumerate(table.header) if t in options.agent_names}
        self._free = [at for at in range(len(table.header)) if at not in self.ignored]
        self.winners = [table.require(name) for name in options.winner_columns or ()]
        self._free = [at for at in self._free if at not in self.winners]
        self.id = self.take(options.id_column, "id")
        self.market = self.take(options.market_column, "market")
        self.time = self.take(options.time_column, *times.NAMES)
        if self.time is None:
            self._take_any_time()
        self._join_date_and_clock()

    @property
    def rest(self) -> list[int]:
        return [at for at in self._free if at not in self.index]

    @property
    def unclaimed(self) -> list[int]:
        """Those of the ``rest`` that no flag names."""
        return [at for at in self.rest if at not in self._reserved]

    @property
    def key(self) -> int | None:
        """The id or, failing that, the last level of a frame's index that has a name."""
        named = [at for at in self._free if not _INDEX_NAMES.fullmatch(self.table.header[at])]
        levels = [at for at in named if at in self.index]
        return levels[-1] if self.id is None and levels else self.id

    def take(self, given: str | None, *usual: str) -> int | None:
        """The named column, or else the first with a usual name that no flag has claimed."""
        found = [self.table.require(given)] if given else map(self.table.find, usual)
        for at in found:
            if given or (at in self._free and at not in self._reserved):
                self._free = [other for other in self._free if other != at]
                return at
        return None

    def sample(self, at: int) -> list[str]:
        """The column's first cells that are not missing."""
        if at not in self._samples:
            cells = as_text(self.table.columns[at].slice(0, SAMPLE_ROWS)).drop_null().to_pylist()
            self._samples[at] = [cell for cell in cells if not is_missing(cell)]
        return self._samples[at]

    def is_words(self, at: int) -> bool:
        """Whether most of what the column holds could not be a value."""
        if cast_to_floats(self.table.columns[at].slice(0, SAMPLE_ROWS)) is not None:
            return False
        cells = self.sample(at)
        numbers = [c for c in cells if looks_numeric(c) and not times.looks_like_a_date(c)]
        return 2 * len(numbers) < len(cells)

    def _take_any_time(self) -> None:
        """A column of dates under another name, or under none, if there is just one."""
        dated = [
            at
            for at in self._free
            if at not in self._reserved
            and self.is_words(at)
            # The last row may be a total.
            and all(map(times.looks_like_a_date, self.sample(at)[:-1] or self.sample(at)))
        ]
        dated = [at for at in dated if at not in self.table.auxiliary] or dated
        if len(dated) == 1:
            self.time = dated[0]
            self._free.remove(self.time)
            log.info("%s: column %s is the time.", self.table.name, self.table.column(self.time))

    def _join_date_and_clock(self) -> None:
        if self.time is None or is_numeric(self.table.columns[self.time]):
            return

        def is_clock(at: int) -> bool:
            return self.is_words(at) and all(map(_CLOCK.match, self.sample(at)))

        def is_day(at: int) -> bool:
            return self.is_words(at) and all(
                times.looks_like_a_date(cell) and (":" not in cell or cell.endswith(" 00:00:00"))
                for cell in self.sample(at)
            )

        wants_day = is_clock(self.time)
        if not (wants_day or is_day(self.time)):
            return
        others = list(filter(is_day if wants_day else is_clock, self._free))
        if len(others) == 1:
            self._free.remove(others[0])
            order = (others[0], self.time) if wants_day else (self.time, others[0])
            day, clock = (as_text(self.table.columns[at]).cast(pa.string()) for at in order)
            day = pc.replace_substring(day, " 00:00:00", "")  # A workbook's dates have that.
            both = pc.binary_join_element_wise(day, clock, " ", null_handling="replace")
            self.table.columns[self.time] = as_text(both)

    @cached_property
    def seconds(self) -> Floats | None:
        if self.time is None:
            return None
        return times.Times(self.table, self.time, self.options).seconds()

    def ids(self) -> Column | None:
        """Checked, but not yet text."""
        if self.id is None:
            return None
        column = self.table.columns[self.id]
        name = self.table.column(self.id)
        column = column if is_text(column) or is_numeric(column) else as_text(column)
        if is_text(column) and (pc.max(pc.binary_length(column)).as_py() or 0) > MAX_ID_CHARACTERS:
            too_long = rows_where(pc.greater(pc.utf8_length(as_text(column)), MAX_ID_CHARACTERS))
            message = f"The id is too long. Ids have at most {MAX_ID_CHARACTERS} characters."
            self.table.faults.add(too_long, lambda _: BadRow(message, name))
        return column

    def markets(self) -> Objects | None:
        if self.market is None:
            return None
        names, which = self.names(self.market, may_be_empty=True)
        markets: Objects = np.array(names, object)[which]
        return markets

    def names(self, at: int, may_be_empty: bool) -> tuple[list[str | None], np.ndarray]:
        """A column of markets or agents: its distinct names, and each row's among them."""
        names, which = numbered(as_text(self.table.columns[at]))
        faults = [None if may_be_empty and not name else name_fault(name or "") for name in names]
        self.table.faults.add(
            np.flatnonzero(np.array([fault is not None for fault in faults], bool)[which]),
            lambda row: BadRow(f"{faults[which[row]]}.", self.table.column(at)),
        )
        return names, which
