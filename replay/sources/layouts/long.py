"""Tables with one row per bid. An item's rows may lie in several files."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stream_pace.errors import InputError, listed, quoted
from stream_pace.numeric.sparse import from_parts, tidy
from stream_pace.numeric.values import Floats, Matrix, Offsets, faulty_positions

from ...options import SourceOptions
from ..builder import Deferred, Items
from ..faults import BadRow
from ..tables.numbers import Numbers
from ..tables.table import Column, Table, as_text, numbered, rows_where
from . import totals, units, winners
from .roles import Roles

log = logging.getLogger(__name__)

_COMBINE = {
    "To take the highest": {"combine": "max"},
    "To add them up": {"combine": "sum"},
    "To take the last": {"combine": "last"},
}


@dataclass(frozen=True)
class Bids:
    """A table's good rows."""

    table: Table
    agent_at: int
    rows: Offsets
    #: Text, with one cell per row.
    ids: Column
    agents: Column
    markets: Column
    values: Floats
    times: Floats
    #: If a winner column was named: the winner that each row tells of, or null.
    winners: Column | None


def read(roles: Roles) -> Bids:
    table = roles.table
    options = roles.options
    agent_at = roles.take(options.agent_column, "agent")
    value_at = roles.take(options.value_column, "value")
    if roles.id is None or agent_at is None or value_at is None:
        columns = {"id": roles.id, "agent": agent_at, "value": value_at}
        role = next(role for role, at in columns.items() if at is None)
        raise InputError(
            f"{table.name} has one row per bid, but no {role} column among {listed(table.header)}. "
            f"Name it with --{role}-column."
        )
    if unused := [table.header[at] for at in roles.rest if table.header[at]]:
        log.info("%s: the columns %s are not used.", table.name, listed(unused))

    ids = as_text(roles.ids())
    markets = roles.markets()
    seconds = roles.seconds
    totals.add_faults(roles, None)
    units.add_fault(roles)
    numbers = Numbers(table, [value_at], options)
    values = numbers.floats()[0].to_numpy()
    values = np.where(np.isnan(values), 0, values)
    table.faults.add(
        faulty_positions(values), lambda row: numbers.explain(table.cell(row, value_at), value_at)
    )
    no_id = BadRow("The cell is empty. A bid needs its item's id.", table.column(roles.id))
    table.faults.add(rows_where(ids.is_null()), lambda _: no_id)
    names, which = roles.names(agent_at, may_be_empty=False)
    text = pa.large_string()
    agents = pa.array(names, text).take(which)
    won = winners.of_bids(roles, agents) if roles.winners else None
    rows = np.flatnonzero(table.good_rows(options.skip_bad_rows))
    return Bids(
        table=table,
        agent_at=agent_at,
        rows=rows,
        ids=ids.cast(text).take(rows).combine_chunks(),
        agents=agents.take(rows),
        winners=None if won is None else won.take(rows),
        markets=pa.nulls(len(rows), text) if markets is None else pa.array(markets[rows], text),
        values=values[rows],
        times=np.full(len(rows), np.nan) if seconds is None else seconds[rows],
    )


def gather(label: str, tables: Sequence[Bids], options: SourceOptions) -> Items:
    """Items and agents take their places in the order in which they are first met."""
    ids = pa.chunked_array([each.ids for each in tables])
    names, agents = numbered(pa.chunked_array([each.agents for each in tables]))
    markets, in_market = numbered(pa.chunked_array([each.markets for each in tables]))
    same_id = ids.dictionary_encode().combine_chunks().indices.to_numpy().astype(np.int64)
    keys = pa.array(same_id * len(markets) + in_market)
    items = keys.dictionary_encode().indices.to_numpy().astype(np.int64)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(items), prepend=-1))

    pairs = items * len(names) + agents
    order = np.argsort(pairs, kind="stable")
    is_first = np.diff(pairs[order], prepend=-1) > 0
    values = np.concatenate([each.values for each in tables])
    times = np.concatenate([each.times for each in tables])
    runs = np.flatnonzero(is_first)
    if options.combine is None:
        _meet_repeats(tables, np.sort(order[~is_first]), options)
        combined = values[order[runs]]
        times[order[~is_first]] = np.nan
    elif options.combine == "last":
        combined = values[order[np.roll(is_first, -1)]]
    else:
        combining = np.maximum if options.combine == "max" else np.add
        combined = combining.reduceat(values[order], runs)

    latest = np.full(len(firsts), np.nan)
    np.fmax.at(latest, items, times)
    if (times < latest[items]).any():
        log.warning("%s: where an item's rows differ in time, the latest counts.", label)
    starts = np.searchsorted(items[order[runs]], np.arange(len(firsts) + 1))
    return Items(
        agents=names,
        vectors=tidy(
            from_parts(starts, agents[order[runs]].astype(np.int32), combined, len(names))
        ),
        winners=_winners(label, tables, items, names) if options.winner_columns else None,
        times=latest,
        ids=Deferred(lambda: ids.take(firsts).to_numpy()),
        markets=np.array(markets, object)[in_market[firsts]] if any(markets) else None,
    )


def _winners(label: str, tables: Sequence[Bids], items: Offsets, agents: list[str]) -> Matrix:
    index = {name: position for position, name in enumerate(agents)}
    names, which = numbered(pa.chunked_array([each.winners for each in tables]))
    try:
        positions = np.array([winners.position_of(name or "", index) for name in names])[which]
    except BadRow as error:
        raise InputError(f"{label}: {error}") from None
    is_win = positions >= 0
    return winners.matrix_of(items[is_win], positions[is_win], (items.max() + 1, len(agents)))


def _meet_repeats(tables: Sequence[Bids], repeats: Offsets, options: SourceOptions) -> None:
    for bids in tables:
        own = repeats[repeats < len(bids.rows)]
        repeats = repeats[repeats >= len(bids.rows)] - len(bids.rows)

        def explain(row: int, bids: Bids = bids) -> BadRow:
            at = int(np.searchsorted(bids.rows, row))
            agent = quoted(bids.agents[at].as_py())
            id = quoted(bids.ids[at].as_py())
            message = f"{agent} bids on item {id} a second time. --combine makes one bid of them."
            return BadRow(message, bids.table.column(bids.agent_at), _COMBINE)

        bids.table.faults.add(bids.rows[own], explain)
        bids.table.good_rows(options.skip_bad_rows)
