"""What a setting's declaration holds, and the checks that settings share."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stream_pace.errors import ConfigError, listed, quoted, suggestion
from stream_pace.numeric.values import MAX_VALUE


@dataclass(frozen=True)
class Given:
    """What a user gave for one setting."""

    key: str
    value: Any
    example: str
    #: The market's keys that have been checked: agents, policy, epoch and the earlier settings.
    market: Mapping[str, Any]


#: Returns the value to keep, or raises a ``ConfigError`` whose message starts with the key. The
#: value must survive JSON. A dict must have a number for each agent, in the market's order.
Check = Callable[[Given], Any]


@dataclass(frozen=True)
class Setting:
    #: How it is written in a markets file.
    example: str
    check: Check
    #: For the reference, in Markdown.
    description: str = ""
    is_required: bool = False
    default: Any = None
    #: The first stored format that has it. A market that leaves it at its default needs none.
    format: int = 1

    def checked(self, key: str, value: object, market: Mapping[str, Any]) -> Any:
        return self.check(Given(key=key, value=value, example=self.example, market=market))


def checked_number(
    key: str, value: Any, least: float, remedy: str, error: type[Exception] = ConfigError
) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value <= MAX_VALUE:
        raise error(f"{key} is {quoted(value)}. {remedy}")
    return float(value)


def checked_whole(
    key: str, value: Any, least: int, most: int, error: type[Exception] = ConfigError
) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        raise error(f"{key} is {quoted(value)}. Use a whole number, {least} to {most:,}.")
    return int(value)


def positive_number(given: Given) -> float:
    remedy = f"It must be a number above 0, as in {given.example}."
    return checked_number(given.key, given.value, math.ulp(0), remedy)


def whole_number(least: int, most: int) -> Check:
    return lambda given: checked_whole(given.key, given.value, least, most)


def one_of(*choices: str) -> Check:
    def check(given: Given) -> str:
        if not isinstance(given.value, str) or given.value not in choices:
            either = " or ".join(map(quoted, choices))
            raise ConfigError(f"{given.key} is {quoted(given.value)}. Use {either}.")
        return str(given.value)

    return check


def refuse_other_agents(key: str, table: Mapping[Any, Any], agents: Mapping[str, Any]) -> None:
    for name in table:
        if name not in agents:
            raise ConfigError(f"{key}.{name} is not an agent. {suggestion(str(name), agents)}")


def total_per_agent(given: Given) -> dict[str, float]:
    key = given.key
    totals = given.value
    agents = given.market["agents"]
    if not isinstance(totals, Mapping):
        raise ConfigError(f"{key} must be a table, as in {given.example}.")
    refuse_other_agents(key, totals, agents)
    if missing := [name for name in agents if name not in totals]:
        raise ConfigError(f"{key} lacks {listed(missing)}. Give every agent's total.")
    remedy = "A total is a number, 0 or more."
    return {name: checked_number(f"{key}.{name}", totals[name], 0, remedy) for name in agents}
