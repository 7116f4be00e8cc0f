"""Reports and status for a person at a terminal. Names are printed as text, never as markup."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Column, Table

if TYPE_CHECKING:
    from stream_pace.fairness.report import Report
    from stream_pace.kafka.status import AgentStatus, Status

_MAX_ROWS = 50
_AGENT_HEADINGS = ("agent", "weight", "wins", "utility", "multiplier", "restarts", "capped", "idle")


def figure(number: float, form: str = "") -> str:
    """
    >>> figure(1234.56), figure(0.012345), figure(0.034, ".2%"), figure(math.nan)
    ('1,234.6', '0.01235', '3.40%', '-')
    """
    if not math.isfinite(number):
        return "-"
    if not form:
        form = "," if isinstance(number, int) else ",.1f" if 100 <= number < 1e12 else ".4g"
    return format(number, form)


def print_report(report: "Report", as_json: bool) -> None:
    if as_json:
        print(report.to_json(), flush=True)
        return
    print(
        f"Market {report.market}: {report.items:,} items by {report.policy}, "
        f"{report.unallocated:,} that nobody valued"
    )
    agents = list(report.agents.items())
    if len(agents) > _MAX_ROWS:
        agents.sort(key=lambda pair: -pair[1].relative_regret)
    _print_table(
        ["agent", "weight", "items", "utility", "hindsight", "regret", "envy"],
        [
            [
                name,
                *map(figure, (a.weight, a.items, a.utility, a.hindsight_utility)),
                figure(a.relative_regret, ".2%"),
                figure(a.envy, ".3g"),
            ]
            for name, a in agents
        ],
    )
    print(
        f"Relative regret: worst {figure(report.max_relative_regret, '.2%')}, "
        f"mean {figure(report.mean_relative_regret, '.2%')} (splitting every item by weight: "
        f"mean {figure(report.proportional_mean_relative_regret, '.2%')})\n"
        f"Competitive ratio: {figure(report.competitive_ratio, '.4f')}"
    )
    for caveat in caveats(report):
        print(caveat)
    print(flush=True)


def caveats(report: "Report") -> Iterable[str]:
    """What a reader must know before trusting the report's figures."""
    if not report.complete:
        yield f"Covers only {report.items:,} items, of seq {report.first_seq} to {report.last_seq}."
    if report.hindsight_sampled:
        yield (
            f"Hindsight is from a sample of {report.hindsight_items:,} items, "
            f"with an error of about {report.hindsight_error:.2%}."
        )
    if not report.hindsight_certified:
        yield f"Hindsight is not certified as optimal: its gap is {report.hindsight_gap:.1e}."


def print_status(status: "Status") -> None:
    rejects = ", ".join(f"{count:,} {reason}" for reason, count in status.rejected.items())
    print(f"App {status.app}: lag {status.lag:,} offsets; rejected {rejects or 'nothing'}")
    _print_table(
        ["partition", "next offset", "end", "lag"],
        [
            [figure(n) for n in (p.partition, p.next_offset, p.end, p.lag)]
            for p in status.partitions
        ],
    )
    for partition in status.partitions:
        if partition.open_transaction:
            print(f"Partition {partition.partition}: {partition.open_transaction.describe()}\n")
    for name, market in status.markets.items():
        print(
            f"Market {name}: epoch {market.epoch}, {market.items:,} items by {market.policy}, "
            f"on partition {market.partition}"
        )
        for closed in market.closed_epochs:
            print(f"  Epoch {closed.epoch} closed after {closed.items:,} items by {closed.policy}")
        rows = [[name, *_agent_cells(agent)] for name, agent in market.agents.items()]
        _print_table(_AGENT_HEADINGS[: len(rows[0])], rows)


def _agent_cells(agent: "AgentStatus") -> list[str]:
    cells = list(map(figure, (agent.weight, agent.wins, agent.utility, agent.multiplier)))
    if isinstance(agent.idle, bool):
        cells += [f"{agent.restarts:,}", f"{agent.capped_values:,}", "yes" if agent.idle else "no"]
    return cells


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    first, *numbers = headings
    columns = [Column(first, overflow="fold")]
    columns += [Column(heading, justify="right", no_wrap=True) for heading in numbers]
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for row in rows[:_MAX_ROWS]:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else 400
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)
    if len(rows) > _MAX_ROWS:
        print(f"  and {len(rows) - _MAX_ROWS:,} more; --json has them all\n")
