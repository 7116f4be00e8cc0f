"""Reports and status for a person at a terminal. Names are printed as text, never as markup."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Column, Table

from stream_pace.events.state.changes import old_rule_warning
from stream_pace.fairness.display import MAX_ROWS, described, figure
from stream_pace.fairness.report import Report, agent_headings, agent_rows, conclusions, headline
from stream_pace.pacing.floors import floor_warning
from stream_pace.pacing.spread import skew_warning

if TYPE_CHECKING:
    from stream_pace.kafka.status import AgentStatus, Status


def print_report(report: Report, as_json: bool) -> None:
    if as_json:
        print(report.to_json(), flush=True)
        return
    print(headline(report))
    _print_table(agent_headings(report), agent_rows(report))
    print(*conclusions(report), "", sep="\n", flush=True)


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
        rule = described(
            market.policy, market.settings.get("slots", 1), market.settings.get("positions")
        )
        counts = market.items_by_partition or {}
        place = (
            f"spread over {len(counts)} partitions"
            if counts
            else f"on partition {market.partition}"
        )
        print(f"Market {name}: epoch {market.epoch}, {market.items:,} items by {rule}, {place}")
        if warning := skew_warning(counts):
            print(f"  {warning}")
        if market.has_old_rule:
            print(f"  {old_rule_warning(market.epoch)}")
        if shut_out := [name for name, agent in market.agents.items() if agent.all_floored is True]:
            print(f"  {floor_warning(shut_out)}")
        for closed in market.closed_epochs:
            print(f"  Epoch {closed.epoch} closed after {closed.items:,} items by {closed.policy}")
        rows = [{"agent": name} | _agent_cells(agent) for name, agent in market.agents.items()]
        _print_table(list(rows[0]), [list(row.values()) for row in rows])


def _agent_cells(agent: "AgentStatus") -> dict[str, str]:
    """By heading."""
    cells = {
        key: figure(getattr(agent, key)) for key in ("weight", "wins", "utility", "multiplier")
    }
    if isinstance(agent.idle, bool):
        cells["restarts"] = f"{agent.restarts:,}"
        cells["capped"] = f"{agent.capped_values:,}"
        cells["idle"] = "yes" if agent.idle else "no"
    if isinstance(agent.floored_values, int):
        cells["floored"] = f"{agent.floored_values:,}"
    return cells


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    first, *numbers = headings
    columns = [Column(first, overflow="fold")]
    columns += [Column(heading, justify="right", no_wrap=True) for heading in numbers]
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for row in rows[:MAX_ROWS]:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else 400
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)
    if len(rows) > MAX_ROWS:
        print(f"  and {len(rows) - MAX_ROWS:,} more; --json has them all\n")
