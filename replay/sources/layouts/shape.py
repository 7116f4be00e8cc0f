"""Whether a table that would be read as wide has columns that are not agents.

A column is in doubt only on evidence from both its name and its cells, or on strong evidence from
its cells, so that an ordinary table needs no flag.
"""

import re
from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from stream_pace.errors import listed
from stream_pace.numeric.values import Floats, Matrix

from ..faults import Doubt
from ..tables.table import as_text
from . import totals
from .roles import SAMPLE_ROWS, Roles

_ID_NAME = re.compile(
    r"(?i:(.*[\s_.-])?(id|uid|uuid|key|index|idx|user|row|no|nr|num|number|code)\.?|#|seq"
    r"|(user|item|movie|product|event|session|customer|account|order|request|slot|row|agent)id)"
    r"|.*[a-z]I[dD]"
)
_CALENDAR_NAME = re.compile(r"(?i)year|month|week|day|weekday|hour|minute")
_TIME_NAME = re.compile(
    r"(?i).*(time|date|epoch|created|updated|[_ ](at|ts|dt|on)\b).*|.*[a-z]At|dt|ds"
)
_AGENT_NAME = re.compile(r"(?i)(agent|bidder)([ _]?(id|name))?")
_VALUE_NAME = re.compile(r"(?i)value|score|rating|bid|utility")
#: The years 1990 to 2100, in seconds.
_EPOCH_SECONDS = 6.3e8, 4.1e9
_LEAST_COUNTING_ROWS = 10
_MOST_LONG_COLUMNS = 20
_SAMPLE_CELLS = 2_000_000


@np.errstate(all="ignore")  # Cells that are no numbers stand as infinite here.
def check(roles: Roles, agents: list[int], vectors: Matrix) -> None:
    """Raise a ``Doubt``, with each likely reading, unless the ``agents`` all look like agents."""
    rows = min(SAMPLE_ROWS, _SAMPLE_CELLS // (len(agents) + 1) + _LEAST_COUNTING_ROWS)
    table = roles.table
    values = vectors[:rows].toarray()
    kinds = {
        at: kind
        for position, at in enumerate(agents)
        if (kind := _kind(roles, at, values[:, position]))
    }
    plain = [position for position, at in enumerate(agents) if at not in kinds]
    for position in _totals(roles, agents, plain, values):
        kinds[agents[position]] = "a total of the others"
    long = _as_long(roles, agents, kinds, values)
    is_market_odd = _is_market_odd(roles, agents)
    if not (kinds or long or is_market_odd):
        return

    has_total = totals.labelled_rows(roles) or totals.last_row_label(roles)
    skip: dict[str, Any] = (
        {"skip_bad_rows": True} if has_total and not roles.options.skip_bad_rows else {}
    )
    said = [
        f"Column {table.column(at)} looks like {kind}." for at, kind in list(kinds.items())[:10]
    ]
    readings: dict[str, Mapping[str, Any]] = {}
    if long:
        said.append("It may have one row per bid.")
        readings["If each row is one agent's value for one item"] = long
    if is_market_odd and roles.market is not None:
        said.append(f"Column {table.column(roles.market)} holds numbers, and not names of markets.")
        names = [table.header[at] for at in sorted({*agents, roles.market} - kinds.keys())]
        readings["If it is an agent"] = {"agents": names} | skip
        skip = skip | {"market_column": table.header[roles.market]}
    if others := [table.header[at] for at in agents if at not in kinds]:
        flags = _as_wide(roles, kinds) or ({} if is_market_odd else {"layout": "wide"})
        readings[f"If the agents are {listed(others, 6)}"] = flags | skip
    if kinds and not any(map(roles.is_words, kinds)):
        readings["If every one of those columns is an agent"] = {"layout": "wide"} | skip
    raise Doubt(f"{table.name}: its shape is in doubt. {' '.join(said)}", readings)


def _kind(roles: Roles, at: int, values: Floats) -> str | None:
    name = roles.table.header[at]
    present = values[values > 0]
    if (values < 0).any() and roles.is_words(at):
        return "text"
    if not len(present):
        return None
    is_whole = not (present % 1).any()
    lowest, highest = _EPOCH_SECONDS
    is_epoch = any(
        lowest * n < present.min() <= present.max() < highest * n for n in (1, 1e3, 1e6, 1e9)
    )
    is_compact_date = is_whole and 19_000_101 <= present.min() <= present.max() <= 20_991_231
    if is_epoch or is_compact_date:
        is_narrow = len(present) > 2 and present.min() < present.max() < 1.1 * present.min()
        if _TIME_NAME.fullmatch(name) or is_narrow:
            return "a time"
    is_counting = len(values) >= _LEAST_COUNTING_ROWS and (np.diff(values) == 1).all()
    if is_whole and (_ID_NAME.fullmatch(name) or _AGENT_NAME.fullmatch(name) or is_counting):
        return "an id"
    return "part of a date" if is_whole and _CALENDAR_NAME.fullmatch(name) else None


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


def _is_market_odd(roles: Roles, agents: list[int]) -> bool:
    if roles.market is None or roles.options.market_column or roles.market in roles.index:
        return False
    cells = roles.sample(roles.market)
    if not cells or not all(re.fullmatch(r"[\d.,]+(e-?\d+)?", cell) for cell in cells):
        return False
    is_among_agents = bool(agents) and agents[0] < roles.market < agents[-1]
    return is_among_agents or not all(cell.removesuffix(".0").isdecimal() for cell in cells)


def _as_long(
    roles: Roles, agents: list[int], kinds: Mapping[int, str], values: Floats
) -> dict[str, Any] | None:
    """The options that read the table as long, if it looks so."""
    table = roles.table
    times = [at for at in agents if kinds.get(at) == "a time"]
    columns = [*([] if roles.id is None else [roles.id]), *(at for at in agents if at not in times)]
    if len(columns) > _MOST_LONG_COLUMNS:
        return None
    keys = [
        at
        for at in columns
        if at == roles.id or kinds.get(at) == "text" or not (values[:, agents.index(at)] % 1).any()
    ]
    numbers = [at for at in columns if at != roles.id and at not in kinds]
    if len(columns) < 3 or not numbers:
        return None
    value = next((at for at in numbers if _VALUE_NAME.fullmatch(table.header[at])), None)
    is_value_named = value is not None
    value = numbers[-1] if value is None else value
    keys = sorted(
        (at for at in keys if at != value),
        key=lambda at: bool(_AGENT_NAME.fullmatch(table.header[at])),
    )
    if len(keys) < 2 or (len(columns) > 3 and not (is_value_named and len(numbers) == 1)):
        return None
    item = keys[0]
    agent = keys[-1] if _AGENT_NAME.fullmatch(table.header[keys[-1]]) else keys[1]
    items, bidders = (
        as_text(table.columns[at].slice(0, SAMPLE_ROWS)).to_pylist() for at in (item, agent)
    )
    count = len(items)
    pairs = len(set(zip(items, bidders, strict=True)))
    is_grouped = len(list(groupby(items))) == len(set(items))
    has_repeats = max(len(set(items)), len(set(bidders))) <= count / 2
    # With so few agents, no pair would come twice only by design.
    has_few_agents = count >= 200 and len(set(bidders)) <= count / 20
    is_grid = count >= 6 and pairs == count and has_repeats and (is_grouped or has_few_agents)
    is_item_repeated = len(set(items)) < count
    is_keyed = item in kinds or (item == roles.id and is_item_repeated and pairs == count)
    is_by_agent = agent in kinds and (is_item_repeated or is_value_named)
    if not (is_by_agent or is_grid or (is_value_named and is_keyed)):
        return None
    named = {"id_column": item, "agent_column": agent, "value_column": value}
    if times and roles.time is None:
        named["time_column"] = times[0]
    options = {"layout": "long"} | {flag: table.header[at] for flag, at in named.items()}
    return options | ({"combine": "last"} if pairs < count and not roles.options.combine else {})


def _as_wide(roles: Roles, kinds: Mapping[int, str]) -> dict[str, Any]:
    """The options that give the doubtful columns a part, or leave them out."""
    options: dict[str, Any] = {}
    for at, kind in kinds.items():
        title = roles.table.header[at]
        cells = roles.sample(at)
        is_distinct = len(set(cells)) == len(cells) and all(len(cell) < 100 for cell in cells)
        if kind == "a time" and roles.time is None and "time_column" not in options:
            options["time_column"] = title
        elif (
            kind in ("an id", "text")
            and is_distinct
            and roles.id is None
            and "id_column" not in options
        ):
            options["id_column"] = title
        else:
            options.setdefault("ignore_column", []).append(title)
    return options
