"""Whether a table with no flags and unusual names seems to have one row per bid."""

import re
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from ..tables.table import as_text
from .kinds import AGENT_NAME, Kind, Survey, are_whole
from .roles import SAMPLE_ROWS

_VALUE_NAME = re.compile(r"(?i)value|score|rating|bid|utility")
_MOST_COLUMNS = 20


@dataclass(frozen=True)
class _Guess:
    """The columns that would be the item, the agent and the value."""

    survey: Survey
    item: int
    agent: int
    value: int
    #: The first cells of the item's column and of the agent's.
    items: list[str | None]
    bidders: list[str | None]

    @property
    def is_value_named(self) -> bool:
        return bool(_VALUE_NAME.fullmatch(self.survey.title(self.value)))

    @property
    def repeats_items(self) -> bool:
        return len(set(self.items)) < len(self.items)

    @property
    def repeats_bids(self) -> bool:
        return len(set(zip(self.items, self.bidders, strict=True))) < len(self.items)


def _agents_are_labels(guess: _Guess) -> bool:
    """The agent's column holds no values, and items recur or a column is named as the value."""
    return guess.agent in guess.survey.kinds and (guess.repeats_items or guess.is_value_named)


def _rows_form_a_grid(guess: _Guess) -> bool:
    """Items and agents each recur, and no pair of them does."""
    rows = len(guess.items)
    items = len(set(guess.items))
    agents = len(set(guess.bidders))
    if rows < 6 or guess.repeats_bids or max(items, agents) > rows / 2:
        return False
    is_grouped = len(list(groupby(guess.items))) == items
    # With so few agents, no pair would come twice only by design.
    has_few_agents = rows >= 200 and agents <= rows / 20
    return is_grouped or has_few_agents


def _named_values_have_keys(guess: _Guess) -> bool:
    """A column is named as the value, and the item's column holds labels or recurring ids."""
    is_id = guess.item == guess.survey.roles.id
    is_key = guess.item in guess.survey.kinds
    is_key |= is_id and guess.repeats_items and not guess.repeats_bids
    return guess.is_value_named and is_key


#: Any one of these is enough.
_SIGNS = (_agents_are_labels, _rows_form_a_grid, _named_values_have_keys)


def long_options(survey: Survey) -> dict[str, Any] | None:
    """The options that read the table as long, if it looks so."""
    guess = _guess(survey)
    if guess is None or not any(sign(guess) for sign in _SIGNS):
        return None
    options = {
        "layout": "long",
        "id_column": survey.title(guess.item),
        "agent_column": survey.title(guess.agent),
        "value_column": survey.title(guess.value),
    }
    times = [at for at, kind in survey.kinds.items() if kind == Kind.TIME]
    if times and survey.roles.time is None:
        options["time_column"] = survey.title(times[0])
    if guess.repeats_bids and not survey.roles.options.combine:
        options["combine"] = "last"
    return options


def _guess(survey: Survey) -> _Guess | None:
    columns = [at for at in survey.agents if survey.kinds.get(at) != Kind.TIME]
    if survey.roles.id is not None:
        columns.insert(0, survey.roles.id)
    if not 3 <= len(columns) <= _MOST_COLUMNS:
        return None
    value = _value_column(survey, columns)
    if value is None:
        return None
    keys = [at for at in columns if at != value and _may_be_a_key(survey, at)]
    if len(keys) < 2:
        return None
    named = [at for at in keys if AGENT_NAME.fullmatch(survey.title(at))]
    keys = [*(at for at in keys if at not in named), *named]
    item = keys[0]
    agent = named[-1] if named else keys[1]
    return _Guess(
        survey=survey,
        item=item,
        agent=agent,
        value=value,
        items=_first_cells(survey, item),
        bidders=_first_cells(survey, agent),
    )


def _value_column(survey: Survey, columns: list[int]) -> int | None:
    """Of more than three columns, it must be the only one of numbers, and be named as a value."""
    numbers = [at for at in columns if at != survey.roles.id and at not in survey.kinds]
    named = [at for at in numbers if _VALUE_NAME.fullmatch(survey.title(at))]
    if len(columns) > 3:
        return named[0] if named and len(numbers) == 1 else None
    if named:
        return named[0]
    return numbers[-1] if numbers else None


def _may_be_a_key(survey: Survey, at: int) -> bool:
    if at == survey.roles.id or survey.kinds.get(at) == Kind.TEXT:
        return True
    return are_whole(survey.values[:, survey.agents.index(at)])


def _first_cells(survey: Survey, at: int) -> list[str | None]:
    return list(as_text(survey.roles.table.columns[at].slice(0, SAMPLE_ROWS)).to_pylist())
