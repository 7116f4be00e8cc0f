"""Which of a wide table's columns seem not to be agents, and what they seem to be.

A column is in doubt only on evidence from both its name and its cells, or on strong evidence from
its cells, so that an ordinary table needs no flag.
"""

import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from stream_pace.numeric.values import Floats, Matrix

from ..tables.numbers import cast_to_floats
from . import totals
from .roles import SAMPLE_ROWS, Roles

_ID_NAME = re.compile(
    r"(?i:(.*[\s_.-])?(id|uid|uuid|key|index|idx|user|row|no|nr|num|number|code)\.?|#|seq"
    r"|(user|item|movie|product|event|session|customer|account|order|request|slot|row|agent)id"
    r"|(auction|app|book|game|song|track|video)id|isbn(.?1[03])?|asin|sku|.*:token)"
    r"|.*[a-z]I[dD]"
)
_CALENDAR_NAME = re.compile(r"(?i)year|month|week|day|weekday|hour|minute")
_TIME_NAME = re.compile(
    r"(?i).*(time|date|epoch|created|updated|[_ ](at|ts|dt|on)\b).*|.*[a-z]At|dt|ds"
)
AGENT_NAME = re.compile(r"(?i)(agent|bidder)([ _]?(id|name))?")
VALUE_NAME = re.compile(r"(?i)(.*[\s_.-])?(value|score|rating|bid|utility)(:float)?")
#: Digits after a 0, or mixed with capitals, as in an ISBN.
_CODE = re.compile(r"0\d{4,}|(?=.*\d)[\dA-Z]{6,}")
#: The years 1990 to 2100, in seconds.
_EPOCH_SECONDS = 6.3e8, 4.1e9
_LEAST_COUNTING_ROWS = 10
_SAMPLE_CELLS = 2_000_000


class Kind(StrEnum):
    """Each ends the sentence "The column looks like ..."."""

    TEXT = "text"
    TIME = "a time"
    ID = "an id"
    DATE_PART = "part of a date"
    TOTAL = "a total of the others"


@dataclass(frozen=True)
class Survey:
    roles: Roles
    #: The columns that would be read as agents.
    agents: list[int]
    #: Their first rows. A cell that is no number is negative.
    values: Floats
    #: Those of them that seem to be something else.
    kinds: dict[int, Kind]

    def title(self, at: int) -> str:
        return self.roles.table.header[at]


def survey(roles: Roles, agents: list[int], vectors: Matrix) -> Survey:
    rows = min(SAMPLE_ROWS, _SAMPLE_CELLS // (len(agents) + 1) + _LEAST_COUNTING_ROWS)
    values = vectors[:rows].toarray()
    kinds = {}
    for position, at in enumerate(agents):
        if kind := _kind(roles, at, values[:, position]):
            kinds[at] = kind
    plain = [position for position, at in enumerate(agents) if at not in kinds]
    for position in _totals(roles, agents, plain, values):
        kinds[agents[position]] = Kind.TOTAL
    return Survey(roles, agents, values, kinds)


def _kind(roles: Roles, at: int, values: Floats) -> Kind | None:
    name = roles.table.header[at]
    if (values < 0).any() and roles.is_words(at):
        return Kind.TEXT
    if (values < 0).any() and _are_codes(roles.sample(at)):
        return Kind.ID
    present = values[values > 0]
    if not len(present):
        return None
    if not _ID_NAME.fullmatch(name) and _is_time(name, present):
        return Kind.TIME
    if not are_whole(present):
        return None
    is_counting = len(values) >= _LEAST_COUNTING_ROWS and (np.diff(values) == 1).all()
    if is_counting or _ID_NAME.fullmatch(name) or AGENT_NAME.fullmatch(name):
        return Kind.ID
    return Kind.DATE_PART if _CALENDAR_NAME.fullmatch(name) else None


def _are_codes(cells: list[str]) -> bool:
    """Some of them may happen to be numbers."""
    return 2 * sum(1 for cell in cells if _CODE.fullmatch(cell)) > len(cells)


def are_whole(values: Floats) -> bool:
    return not (values % 1).any()


def _is_time(name: str, values: Floats) -> bool:
    least = values.min()
    most = values.max()
    earliest, latest = _EPOCH_SECONDS
    is_epoch = any(earliest * unit < least and most < latest * unit for unit in (1, 1e3, 1e6, 1e9))
    is_compact_date = are_whole(values) and least >= 19_000_101 and most <= 20_991_231
    is_narrow = len(values) > 2 and least < most < 1.1 * least
    return bool((is_epoch or is_compact_date) and (is_narrow or _TIME_NAME.fullmatch(name)))


def unused_times(roles: Roles) -> dict[int, Floats]:
    """Columns of numbers that are named as a time and look like one, if no other is the time."""
    found = {}
    for at in roles.unclaimed if roles.time is None else ():
        name = roles.table.header[at]
        column = cast_to_floats(roles.table.columns[at]) if _TIME_NAME.fullmatch(name) else None
        if column is not None and column.null_count < len(column):
            numbers = column.drop_null().to_numpy()
            if _is_time(name, numbers):
                found[at] = numbers
    return found


def _totals(roles: Roles, agents: list[int], plain: list[int], values: Floats) -> list[int]:
    """The positions, among the ``plain`` ones, of columns that sum up the others."""
    names = {position: roles.table.header[agents[position]] for position in plain}
    sure = [p for p in plain if re.match(totals.SURE_NAME, names[p]) and len(plain) > 1]
    named = [p for p in plain if totals.LIKELY_NAME.fullmatch(names[p]) and p not in sure]
    # A pivot table gives its row and its column of margins one name.
    sure += [p for p in named[-3:] if names[p] == totals.last_row_label(roles)]
    for position in dict.fromkeys([*named[-3:], *plain[-1:], *plain[:1]]):
        left_out = {*sure, position}
        others = values[:, [other for other in plain if other not in left_out]]
        if position not in sure and totals.is_summary(
            values[:, position], others, position in named
        ):
            sure.append(position)
    return sure
