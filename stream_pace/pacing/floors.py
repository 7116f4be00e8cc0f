"""``min_value``: a value below an agent's floor counts as 0, and is itself counted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_pace.errors import ConfigError, listed, quoted
from stream_pace.numeric.frames import is_series
from stream_pace.numeric.values import Offsets
from stream_pace.pacing.settings import Given, checked_number, refuse_other_agents

#: An agent's counts, within an epoch.
FLOOR_COUNTS = ("floored_values", "kept_values", "floored_in_a_row")
FLOORED, KEPT, IN_A_ROW = range(len(FLOOR_COUNTS))

#: One MovieLens user rates 2,698 films, and so brings a run of like values of about that length.
_LONG_RUN = 3_000
#: By chance, one run in 500 million is this many times as long as the agent's average.
_TIMES_USUAL_RUN = 20


def is_floored(value: float, floor: float) -> bool:
    return 0 < value < floor


def counted(counts: Any, value: float, floor: float) -> float:
    """The value that the market sees. ``counts`` is the agent's row."""
    if is_floored(value, floor):
        counts[FLOORED] += 1
        counts[IN_A_ROW] += 1
        return 0.0
    if value > 0:
        counts[KEPT] += 1
        counts[IN_A_ROW] = 0
    return value


def are_all_floored(counts: Offsets) -> NDArray[np.bool_]:
    """By agent: whether it bids in vain, since it began or for far longer than it used to."""
    floored, kept, run = counts.T
    usual_run = (floored - run) / np.maximum(kept, 1)
    has_changed = run >= np.maximum(_TIMES_USUAL_RUN * usual_run, _LONG_RUN)
    return np.asarray((run > 0) & ((kept == 0) | has_changed))


def floor_warning(agents: list[str]) -> str:
    return (
        f"All the latest values of {listed(agents)} are below min_value, and win nothing. "
        "Regret does not show that. Lower the floor, or check the values' scale."
    )


def checked_floors(given: Given) -> float | dict[str, float] | None:
    """An agent that a table leaves out has no floor."""
    key = given.key
    agents = given.market["agents"]
    max_value = given.market["max_value"]
    if not (isinstance(given.value, Mapping) or is_series(given.value)):
        return checked_floor(key, given.value, max_value) or None
    table = dict(given.value.items())
    refuse_other_agents(key, table, agents)
    floors = {
        name: checked_floor(f"{key}.{name}", table.get(name, 0), max_value) for name in agents
    }
    return floors if any(floors.values()) else None


def checked_floor(key: str, value: object, max_value: float | None) -> float:
    floor = checked_number(key, value, 0, "A floor is a number, 0 or more.")
    if max_value is not None and floor > max_value:
        raise ConfigError(
            f"{key} is {quoted(floor)}, and max_value is {quoted(max_value)}, so no value could "
            "count. Lower the floor."
        )
    return floor
