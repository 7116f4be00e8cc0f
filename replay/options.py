"""The options that say how to read a source and in what order its items arrive."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from stream_pace.cli.options import option
from stream_pace.errors import ConfigError, quoted

_SOURCE = typer.Argument(
    metavar="SOURCE...", help="Files, folders or patterns, - for stdin, or synthetic:NAME."
)
SourceNames = Annotated[list[str], _SOURCE]
OptionalSourceNames = Annotated[list[str] | None, _SOURCE]
MarketName = Annotated[
    str | None, option("--market", 'The market. Default: the one the items name, or "default".')
]


@dataclass(frozen=True)
class SourceOptions:
    format: Annotated[
        Literal["movielens", "instagram", "json", "jsonl", "csv", "tsv", "parquet", "wide", "long"]
        | None,
        option("--format", "Default: detected from the content.", metavar="FORMAT"),
    ] = None
    skip_bad_rows: Annotated[
        bool, option("--skip-bad-rows", "Count bad rows and go on without them.")
    ] = False
    genres: Annotated[int, option("--genres", "MovieLens: how many genres bid.", min=1)] = 10
    window_days: Annotated[
        int, option("--window-days", "Instagram's base file: days per window.", min=1, max=3_650)
    ] = 2
    layout: Annotated[
        Literal["wide", "long"] | None,
        option("--layout", "Tables: one column per agent, or one row per bid."),
    ] = None
    agents: Annotated[
        list[str] | None, option("--agents", "The agents, with commas. Others are left out.")
    ] = None
    combine: Annotated[
        Literal["max", "sum", "last"] | None,
        option("--combine", "Long tables: what repeated bids of one agent on an item come to."),
    ] = None
    market_column: Annotated[
        str | None, option("--market-column", "Tables: the item's market.")
    ] = None
    id_column: Annotated[str | None, option("--id-column", "Tables: the item's id.")] = None
    time_column: Annotated[str | None, option("--time-column", "Tables: the item's time.")] = None
    agent_column: Annotated[str | None, option("--agent-column", "Long tables: the agent.")] = None
    value_column: Annotated[
        str | None, option("--value-column", "The value, or a struct or map of values.")
    ] = None
    winner_columns: Annotated[
        list[str] | None,
        option("--winner-column", "Who won under today's rule. Repeat it for more slots."),
    ] = None
    ignore_columns: Annotated[
        list[str] | None, option("--ignore-column", "Tables: leave this out. May be repeated.")
    ] = None
    header_line: Annotated[
        int | None, option("--header-line", "The line with the column names.", min=1)
    ] = None
    no_header: Annotated[bool, option("--no-header", "The first line is values.")] = False
    sheet: Annotated[
        str | None, option("--sheet", "A workbook's sheet, or an .npz file's array.")
    ] = None
    delimiter: Annotated[str | None, option("--delimiter", "One character, tab or space.")] = None
    open_quote: Annotated[
        Literal["text", "continues"] | None,
        option("--open-quote", "Settles a quote that is still open at the end of its line."),
    ] = None
    encoding: Annotated[str | None, option("--encoding", "Such as cp1251 or shift_jis.")] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, option("--decimal", "Settles a number such as 1,234.")
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, option("--date-order", "Settles a date such as 01/02/2024.")
    ] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "excel"] | None,
        option("--time-unit", "The unit of numeric times. Default: by their size."),
    ] = None
    timezone: Annotated[
        str | None, option("--timezone", "The zone of times that have none. Default: UTC.")
    ] = None

    @property
    def agent_names(self) -> list[str]:
        """Given once, ``agents`` is split at its commas. Repeated, each is a whole name."""
        given = self.agents or []
        return [name.strip() for name in (given[0].split(",") if len(given) == 1 else given)]


@dataclass(frozen=True)
class Arrivals:
    order: Annotated[
        Literal["temporal", "iid", "periodic", "ergodic", "blocks", "corrupted"],
        option("--arrivals", "The order in which items arrive."),
    ] = "temporal"
    items: Annotated[
        int | None,
        option("--items", "How many. Default: as many as the source has.", min=1, max=2**53),
    ] = None
    seed: Annotated[int, option("--seed", "The seed of the random orders.", min=0)] = 0


@dataclass(frozen=True)
class MarketOptions:
    """Settings that take the place of the market's own."""

    slots: Annotated[
        int | None, option("--slots", "How many agents win each item. Default: the market's, or 1.")
    ] = None
    positions: Annotated[
        str | None,
        option("--positions", "What each slot is worth, such as 1,0.6,0.3.", metavar="NUMBERS"),
    ] = None
    min_value: Annotated[float | None, option("--min-value", "A lower value counts as 0.")] = None

    def settings(self) -> dict[str, Any]:
        given: dict[str, Any] = {"slots": self.slots, "min_value": self.min_value}
        if self.positions is not None:
            try:
                given["positions"] = [float(worth) for worth in self.positions.split(",")]
            except ValueError:
                raise ConfigError(
                    f"--positions is {quoted(self.positions)}. "
                    "Give numbers with commas between them, such as 1,0.6,0.3."
                ) from None
        return {key: value for key, value in given.items() if value is not None}
