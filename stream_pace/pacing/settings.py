"""The settings that policies take, and the checks on a market's numbers."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stream_pace.errors import ConfigError, listed, quoted, suggestion
from stream_pace.numeric.values import MAX_VALUE


@dataclass(frozen=True)
class Setting:
    #: How it is written in a markets file, for messages.
    example: str
    #: Takes the key, what was given, the market's agents and the example. Returns what to store.
    check: Callable[[str, Any, Mapping[str, float], str], Any]
    is_required: bool = True


def checked_number(key: str, value: Any, least: float, remedy: str) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value <= MAX_VALUE:
        raise ConfigError(f"{key} is {quoted(value)}. {remedy}")
    return float(value)


def positive_number(key: str, value: Any, agents: Mapping[str, float], example: str) -> float:
    return checked_number(key, value, math.ulp(0), f"It must be a number above 0, as in {example}.")


def checked_whole(
    key: str, value: Any, least: int, most: int, error: type[Exception] = ConfigError
) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        raise error(f"{key} is {quoted(value)}. Use a whole number, {least} to {most:,}.")
    return int(value)


def item_count(key: str, value: Any, agents: Mapping[str, float], example: str) -> int:
    return checked_whole(key, value, 1, 2**53)


def total_per_agent(
    key: str, totals: Any, agents: Mapping[str, float], example: str
) -> dict[str, float]:
    if not isinstance(totals, Mapping):
        raise ConfigError(f"{key} must be a table, as in {example}.")
    for name in totals.keys() - agents.keys():
        raise ConfigError(f"{key}.{name} is not an agent. {suggestion(str(name), agents)}")
    if missing := [name for name in agents if name not in totals]:
        raise ConfigError(f"{key} lacks {listed(missing)}. Give every agent's total.")
    remedy = "A total is a number, 0 or more."
    return {name: checked_number(f"{key}.{name}", totals[name], 0, remedy) for name in agents}
