"""Whether a table with no flags and unusual names seems to have one row per bid."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from ..tables.table import as_text, default_title
from .kinds import AGENT_NAME, VALUE_NAME, Kind, Survey, are_whole
from .roles import SAMPLE_ROWS

_MOST_COLUMNS = 20
_MOST_GUESSES = 3


@dataclass(frozen=True)
class Guess:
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
        return bool(VALUE_NAME.fullmatch(self.survey.title(self.value)))

    @property
    def repeats_items(self) -> bool:
        return len(set(self.items)) < len(self.items)

    @property
    def repeats_bids(self) -> bool:
        return len(set(zip(self.items, self.bidders, strict=True))) < len(self.items)

    def options(self) -> dict[str, Any]:
        survey = self.survey
        options = {
            "layout": "long",
            "id_column": survey.title(self.item),
            "agent_column": survey.title(self.agent),
            "value_column": survey.title(self.value),
        }
        times = [at for at, kind in survey.kinds.items() if kind == Kind.TIME]
        if times and survey.roles.time is None:
            options["time_column"] = survey.title(times[0])
        if self.repeats_bids and not survey.roles.options.combine:
            options["combine"] = "last"
        return options


def _agents_are_labels(guess: Guess) -> bool:
    """The agent's column holds no values, and items recur or a column is named as the value."""
    return guess.agent in guess.survey.kinds and (guess.repeats_items or guess.is_value_named)


def _rows_form_a_grid(guess: Guess) -> bool:
    """Items and agents each recur, and no pair of them does."""
    rows = len(guess.items)
    items = len(set(guess.items))
    agents = len(set(guess.bidders))
    if rows < 6 or guess.repeats_bids or max(items, agents) > rows / 2:
        return False
    # With so few agents, no pair would come twice only by design.
    has_few_agents = rows >= 200 and agents <= rows / 20
    return _is_grouped(guess.items) or has_few_agents


def _named_values_have_keys(guess: Guess) -> bool:
    """A column is named as the value, and the item's column holds labels or recurring ids."""
    is_id = guess.item == guess.survey.roles.key
    is_key = guess.item in guess.survey.kinds
    is_key |= is_id and guess.repeats_items and not guess.repeats_bids
    return guess.is_value_named and is_key


def _items_come_in_runs(guess: Guess) -> bool:
    """As in a log that is sorted by item, where each has a few of many agents."""
    return len(guess.items) >= 12 and _is_grouped(guess.items) and not guess.repeats_bids


def _unnamed_keys_dwarf_values(guess: Guess) -> bool:
    """Two columns of many whole numbers come first, and then one of a few grades."""
    survey = guess.survey
    if survey.title(guess.item) != default_title(0) or guess.repeats_bids or len(guess.items) < 12:
        return False
    grades = len(set(_first_cells(survey, guess.value)))
    return 2 * grades <= min(len(set(guess.items)), len(set(guess.bidders)))


#: Any one of these is enough.
_SIGNS = (
    _agents_are_labels,
    _rows_form_a_grid,
    _named_values_have_keys,
    _items_come_in_runs,
    _unnamed_keys_dwarf_values,
)


def likely_guesses(survey: Survey) -> list[Guess]:
    """The ways to read the table as long, if it looks so."""
    found = [guess for guess in _guesses(survey) if any(sign(guess) for sign in _SIGNS)]
    return found[:_MOST_GUESSES]


def _guesses(survey: Survey) -> Iterator[Guess]:
    columns = [at for at in survey.agents if survey.kinds.get(at) != Kind.TIME]
    if survey.roles.key is not None:
        columns.insert(0, survey.roles.key)
    if not 3 <= len(columns) <= _MOST_COLUMNS:
        return
    numbers = [at for at in columns if at != survey.roles.key and at not in survey.kinds]
    named = [at for at in numbers if VALUE_NAME.fullmatch(survey.title(at))]
    if len(columns) == 3:
        values = named[:1] or numbers[-1:]
        keys = [at for at in columns if at not in values and _may_be_a_key(survey, at)]
    elif survey.kinds:
        # Among more columns, whole numbers are keys only in runs, or in an unnamed first one.
        keys = [at for at in columns if at not in numbers or _is_run_of_ids(survey, at, columns)]
        keys = [at for at in keys if at not in named and _may_be_a_key(survey, at)]
        varied = [at for at in numbers if len(set(_first_cells(survey, at))) > 1]
        values = named or [at for at in varied if at not in keys]
    else:
        return
    if len(keys) < 2:
        return
    agents = [at for at in keys if AGENT_NAME.fullmatch(survey.title(at))]
    item, *others = [*(at for at in keys if at not in agents), *agents]
    agent = agents[-1] if agents else others[0]
    items = _first_cells(survey, item)
    bidders = _first_cells(survey, agent)
    for value in values:
        yield Guess(survey, item=item, agent=agent, value=value, items=items, bidders=bidders)


def _is_run_of_ids(survey: Survey, at: int, columns: list[int]) -> bool:
    cells = _first_cells(survey, at)
    is_unnamed_first = at == columns[0] and survey.title(at) == default_title(0)
    return is_unnamed_first or (_is_grouped(cells) and (at == columns[0] or len(set(cells)) > 1))


def _is_grouped(cells: list[str | None]) -> bool:
    """Each comes in one run, and runs are two rows long or more on average."""
    return 2 * len(set(cells)) <= len(cells) and len(list(groupby(cells))) == len(set(cells))


def _may_be_a_key(survey: Survey, at: int) -> bool:
    if at == survey.roles.key or survey.kinds.get(at) in (Kind.TEXT, Kind.ID):
        return True
    return are_whole(survey.values[:, survey.agents.index(at)])


def _first_cells(survey: Survey, at: int) -> list[str | None]:
    return list(as_text(survey.roles.table.columns[at].slice(0, SAMPLE_ROWS)).to_pylist())
