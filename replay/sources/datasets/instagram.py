"""The Instagram notification data of Kroer, Sinha, Zhang, Cheng and Zhou.

Built from the authors' published layout: no real file has been read. An item is one user in one
window of days, and a type of notification is worth its highest value there.
"""

import ast
from dataclasses import dataclass, field, replace
from itertools import islice

import msgspec
import numpy as np
from msgspec import Raw

from stream_pace.errors import quoted
from stream_pace.numeric.values import value_fault
from stream_pace.pacing.definition import name_fault

from ...options import SourceOptions
from ..builder import Items, from_mappings, objects
from ..faults import BadRow, BadRows
from ..tables.numbers import Numbers
from ..tables.table import Table
from ..tables.times import Times

_COLUMNS = ("user_id_anonymized", "auction_event_time", "notification_type", "notification_value")
_MAX_LIST_CHARACTERS = 100_000
_DAY_SECONDS = 86_400


@dataclass
class _Window:
    user: str
    time: float
    values: dict[str, float] = field(default_factory=dict)

    def offer(self, kind: str, value: float, time: float) -> None:
        self.values[kind] = max(value, self.values.get(kind, 0))
        self.time = max(time, self.time)


def matches(table: Table) -> bool:
    return all(table.find(name) is not None for name in _COLUMNS)


def read(table: Table, options: SourceOptions) -> Items:
    reader = _Reader(table, options)
    first_rows = islice(table.rows(), 5)
    is_derived = any(cell.lstrip().startswith("[") for _, cells in first_rows for cell in cells)
    windows = reader.derived() if is_derived else reader.base(options.window_days)
    reader.bad_rows.report()
    # A first row of every type puts the agents in alphabetical order.
    kinds = dict.fromkeys(sorted({kind for window in windows for kind in window.values}), 0.0)
    agents, vectors = from_mappings([kinds, *(window.values for window in windows)])
    users = [int(each.user) if _is_number(each.user) else each.user for each in windows]
    metas = objects([Raw(msgspec.json.encode({"user": user})) for user in users])
    return Items(agents, vectors[1:], np.array([each.time for each in windows]), metas=metas)


class _Reader:
    def __init__(self, table: Table, options: SourceOptions) -> None:
        self._table = table
        self._options = options
        self._user, self._time, self._type, self._value = map(table.require, _COLUMNS)
        self._times = Times(table, self._time, options)
        self.bad_rows = BadRows(table.name, options.skip_bad_rows, table.unit)

    def derived(self) -> list[_Window]:
        """One row per window, with a list of types and a list of their values."""
        windows = []
        for number, cells in self._table.rows():
            try:
                cells = self._table.fitted(cells)
                window = _Window(
                    cells[self._user].strip(), self._read(self._times, cells, self._time)
                )
                kinds = self._list(cells, self._type)
                values = self._list(cells, self._value)
                if len(kinds) != len(values):
                    message = f"There are {len(kinds)} types and {len(values)} values."
                    raise BadRow(message, self._table.column(self._value))
                for kind, value in zip(kinds, values, strict=True):
                    if fault := value_fault(value):
                        raise BadRow(f"{fault}.", self._table.column(self._value))
                    window.offer(self._kind(kind), float(str(value)), window.time)
                windows.append(window)
            except BadRow as error:
                self.bad_rows.meet(number, error)
        return windows

    def base(self, window_days: int) -> list[_Window]:
        """One row per notification. Keeps the windows in which a user has two or more types."""
        date_at = self._table.require("auction_event_date")
        dates = Times(self._table, date_at, replace(self._options, timezone="UTC", time_unit=None))
        numbers = Numbers(self._table, [self._value], self._options)
        offers = []
        for number, cells in self._table.rows():
            try:
                cells = self._table.fitted(cells)
                day = int(self._read(dates, cells, date_at) // _DAY_SECONDS)
                kind = self._kind(cells[self._type].strip())
                value = numbers.read(cells[self._value], self._value)
                time = self._read(self._times, cells, self._time)
                offers.append((day, cells[self._user].strip(), kind, value or 0.0, time))
            except BadRow as error:
                self.bad_rows.meet(number, error)
        first_day = min((offer[0] for offer in offers), default=0)
        windows: dict[tuple[int, int, str], _Window] = {}
        for day, user, kind, value, time in offers:
            # Ordered as the derived files are, by window and user, so that ties in time fall alike.
            key = (day - first_day) // window_days, len(user) if _is_number(user) else 0, user
            windows.setdefault(key, _Window(user, time)).offer(kind, value, time)
        return [windows[key] for key in sorted(windows) if len(windows[key].values) >= 2]

    def _read(self, times: Times, cells: list[str], at: int) -> float:
        time = times.read(cells[at])
        if time is None:
            raise BadRow("The cell is empty. Every row needs it.", self._table.column(at))
        return time

    def _kind(self, kind: object) -> str:
        if fault := name_fault(kind):
            raise BadRow(f"{fault}.", self._table.column(self._type))
        return str(kind)

    def _list(self, cells: list[str], at: int) -> list[object]:
        """A list as Python prints it. It is parsed, and nothing in it is run."""
        cell = cells[at].strip()
        try:
            tree = ast.parse(cell, mode="eval").body if len(cell) <= _MAX_LIST_CHARACTERS else None
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            tree = None
        if isinstance(tree, ast.List):
            constants = [_constant(element) for element in tree.elts]
            if None not in constants:
                return constants
        message = f"{quoted(cell)} is not a list of names or of numbers, 0 or more, as [0.4, 0.6]."
        raise BadRow(message, self._table.column(at))


def _constant(node: ast.expr) -> object:
    # Under NumPy 2, pandas prints a number in a list as np.float64(0.4).
    if (
        isinstance(node, ast.Call)
        and len(node.args) == 1
        and ast.unparse(node.func) == "np.float64"
    ):
        node = node.args[0]
    return node.value if isinstance(node, ast.Constant) else None


def _is_number(user: str) -> bool:
    return user.isascii() and user.isdecimal() and len(user) < 19
