"""The markets file: TOML with one ``[markets.NAME]`` table per market."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from stream_pace.errors import ConfigError
from stream_pace.host.text import read_settings_file
from stream_pace.pacing.definition import Definition, define, name_fault

_EXAMPLE = "[markets.NAME] and, under it, agents = { like = 1, digest = 2 }"


def read_markets(path: Path) -> dict[str, Definition]:
    return parse_markets(read_settings_file(path), str(path))


def parse_markets(text: str, place: str) -> dict[str, Definition]:
    """Read a markets file's text. ``place`` names the file in errors."""
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{place} is not valid TOML: {error}.") from None
    for key in document:
        if key != "markets":
            raise ConfigError(f"{place}: {key} is outside any market. Write {_EXAMPLE}.")
    tables = document.get("markets")
    if not isinstance(tables, dict) or not tables:
        raise ConfigError(f"{place} defines no markets. Write {_EXAMPLE}.")
    markets = {}
    for name, table in tables.items():
        if fault := name_fault(name):
            raise ConfigError(f"{place}: markets: {fault}.")
        if not isinstance(table, dict):
            raise ConfigError(f"{place}: markets.{name} is not a table. Write {_EXAMPLE}.")
        try:
            markets[name] = define(**table)
        except ConfigError as error:
            raise ConfigError(f"{place}: markets.{name}.{error}") from None
    return markets


def format_markets(markets: Mapping[str, Definition]) -> str:
    """The text of a markets file that ``parse_markets`` reads back to these definitions."""
    tables: dict[str, dict[str, Any]] = {}
    for name, market in markets.items():
        table: dict[str, Any] = {"policy": market.policy, "epoch": market.epoch}
        table |= market.settings
        table |= market.changed_settings
        table["agents"] = {
            agent: int(weight) if weight.is_integer() and weight < 2**53 else weight
            for agent, weight in market.agents.items()
        }
        tables[name] = table
    return tomli_w.dumps({"markets": tables})
