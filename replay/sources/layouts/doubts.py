"""Why a table that would be read as wide is in doubt, and the options for each likely reading."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from stream_pace.errors import listed, quoted
from stream_pace.numeric.values import Floats, Matrix

from ..faults import Doubt
from ..tables.table import folded
from . import totals, units
from .kinds import Kind, Survey, are_whole, survey, unused_times
from .long_signs import Guess, likely_guesses
from .roles import Roles

_MOST_NAMED_COLUMNS = 10
#: A larger number is more likely an id or a time than a value.
_SMALL = 10_000
#: By its option, what a column in each role should hold.
_ROLES = {"market_column": "names of markets", "time_column": "times", "id_column": "ids"}


@np.errstate(all="ignore")  # Cells that are no numbers stand as infinite here.
def check(roles: Roles, agents: list[int], vectors: Matrix) -> None:
    """Raise a ``Doubt`` unless the columns in ``agents`` all look like agents."""
    found = survey(roles, agents, vectors)
    table = roles.table
    reasons = [
        f"Column {table.column(at)} looks like {kind}."
        for at, kind in list(found.kinds.items())[:_MOST_NAMED_COLUMNS]
    ]
    guesses = likely_guesses(found)
    if guesses:
        reasons.append("It may have one row per bid.")
    odd = _roles_of_numbers(found)
    for role, at in odd.items():
        reasons.append(f"Column {table.column(at)} holds numbers, and not {_ROLES[role]}.")
    if not reasons:
        return
    always = _for_odd_rows(roles)
    readings = {}
    for guess in guesses:
        value, agent, item = (table.column(at) for at in (guess.value, guess.agent, guess.item))
        meaning = f"If each row has the value {value} of an agent {agent} for an item {item}"
        readings[meaning] = guess.options() | always
    readings |= _wide_readings(found, guesses, odd, always)
    raise Doubt(f"{table.name}: its shape is in doubt. {' '.join(reasons)}", readings)


def settle_unused_time(roles: Roles) -> None:
    """For a layout that passes over other columns. A time that changes the order needs consent."""
    found = unused_times(roles)
    titles = [roles.table.header[at] for at in found]
    if any((np.diff(times) < 0).any() for times in found.values()):
        readings: dict[str, dict[str, Any]] = {
            f"To put the items in the order of {quoted(title)}": {"time_column": title}
            for title in titles
        }
        readings["To keep the file's order"] = {"ignore_column": titles}
        raise Doubt(f"{roles.table.name}: {listed(titles)} may be the time.", readings)
    if len(found) == 1:
        roles.time = roles.take(titles[0])


def _for_odd_rows(roles: Roles) -> dict[str, Any]:
    has_total = totals.labelled_rows(roles) or totals.last_row_label(roles)
    is_needed = (has_total or units.is_first_row(roles)) and not roles.options.skip_bad_rows
    return {"skip_bad_rows": True} if is_needed else {}


def _roles_of_numbers(found: Survey) -> dict[str, int]:
    """By the role's option, the columns that were given it by their names but may be agents."""
    roles = found.roles
    taken = {"market_column": roles.market, "time_column": roles.time, "id_column": roles.id}
    odd = {}
    for role, at in taken.items():
        if at is None or getattr(roles.options, role) or at in roles.index:
            continue
        cells = roles.sample(at)
        if role == "market_column":
            is_odd = _is_market_of_values(found, at, cells)
        elif (numbers := _plain_numbers(cells)) is None:
            is_odd = False
        elif role == "time_column":
            is_odd = _may_be_values(numbers) and _may_name_an_agent(roles, at)
        else:
            is_odd = not are_whole(numbers) and numbers.max() <= 1
        if is_odd:
            odd[role] = at
    return odd


def _is_market_of_values(found: Survey, market: int, cells: list[str]) -> bool:
    if not cells or not all(re.fullmatch(r"[\d.,]+(e-?\d+)?", cell) for cell in cells):
        return False
    is_among_agents = bool(found.agents) and found.agents[0] < market < found.agents[-1]
    are_codes = all(cell.removesuffix(".0").isdecimal() for cell in cells)
    return is_among_agents or not are_codes


def _plain_numbers(cells: list[str]) -> Floats | None:
    if not cells or not all(re.fullmatch(r"\d*[.,]?\d+(e-?\d+)?", cell) for cell in cells):
        return None
    return np.array([cell.replace(",", ".") for cell in cells], float)


def _may_be_values(numbers: Floats) -> bool:
    """Small times count from the start of a log, and so rise."""
    are_fractions = numbers.max() <= 1 and not are_whole(numbers)
    return bool(are_fractions or (numbers.max() < _SMALL and (np.diff(numbers) < 0).any()))


def _may_name_an_agent(roles: Roles, time: int) -> bool:
    return folded(roles.table.header[time]) in ("time", "date") and not roles.options.time_unit


def _wide_readings(
    found: Survey, guesses: list[Guess], odd: dict[str, int], always: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    readings = {}
    roles = found.roles
    # What would be a long table's keys must not pass for agents without a word.
    keys = {at for guess in guesses for at in (guess.item, guess.agent) if at in found.agents}
    keyed = replace(found, kinds=dict.fromkeys(sorted(keys), Kind.ID) | found.kinds)
    plain = [at for at in found.agents if at not in keyed.kinds]
    if odd:
        names = [found.title(at) for at in sorted([*plain, *odd.values()])]
        odd_names = listed([found.title(at) for at in odd.values()])
        readings[f"If the agents include {odd_names}"] = {"agents": names} | always
        always = always | {role: found.title(at) for role, at in odd.items()}
    readings |= _without_odd_columns(keyed, always)
    if keyed.kinds and not any(map(roles.is_words, found.kinds)):
        readings["If every one of those columns is an agent"] = {"layout": "wide"} | always
    elif all(found.values[:, found.agents.index(at)].max() < _SMALL for at in keys):
        readings |= _without_odd_columns(found, always)
    return readings


def _without_odd_columns(found: Survey, always: dict[str, Any]) -> dict[str, dict[str, Any]]:
    roles = found.roles
    names = [found.title(at) for at in found.agents if at not in found.kinds]
    if not names:
        return {}
    options = _parts_for_odd_columns(found) | always
    if options.keys() <= {"skip_bad_rows"}:
        options["layout"] = "wide"
    readings = {f"If the agents are {listed(names, 6)}": options}
    for at in found.kinds:
        if roles.is_words(at) and set(roles.sample(at)) <= set(names):
            title = found.title(at)
            rest = replace(found, kinds={c: k for c, k in found.kinds.items() if c != at})
            as_winners = _parts_for_odd_columns(rest) | {"winner_column": [title]}
            readings[f"If {quoted(title)} says who won each item"] = as_winners | always
    return readings


def _parts_for_odd_columns(found: Survey) -> dict[str, Any]:
    """The options that make those columns the time or the id, or else leave them out."""
    roles = found.roles
    options: dict[str, Any] = {}
    for at, kind in found.kinds.items():
        cells = roles.sample(at)
        is_distinct = len(set(cells)) == len(cells) and all(len(cell) < 100 for cell in cells)
        lacks_time = roles.time is None and "time_column" not in options
        lacks_id = roles.id is None and "id_column" not in options
        if kind == Kind.TIME and lacks_time:
            options["time_column"] = found.title(at)
        elif kind in (Kind.ID, Kind.TEXT) and is_distinct and lacks_id:
            options["id_column"] = found.title(at)
        else:
            options.setdefault("ignore_column", []).append(found.title(at))
    return options
