"""A table with one row per item: one column per agent, or one struct or map of all values."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_pace.errors import InputError, listed, quoted, suggestion
from stream_pace.numeric.compiled import compiled
from stream_pace.numeric.sparse import from_parts, tidy
from stream_pace.numeric.values import Floats, Indices, Matrix, Offsets, faulty_positions
from stream_pace.pacing.definition import name_fault

from ..builder import Deferred, Items
from ..faults import BadRow, Doubt
from ..tables.numbers import Numbers, cast_to_floats
from ..tables.table import Column, Table, TypedTable, as_text, is_numeric, numbered, rows_where
from . import totals, units, winners
from .kinds import VALUE_NAME
from .roles import SAMPLE_ROWS, Roles

log = logging.getLogger(__name__)

#: A block of this many cells stays in the CPU's cache.
_BLOCK_CELLS = 2**16


def nested_column(roles: Roles) -> int | None:
    """The column that holds every agent's value, if one does."""
    table = roles.table
    given = roles.options.value_column
    nested = [
        at for at in roles.rest if _is_struct(table.columns[at]) or _is_map(table.columns[at])
    ]
    named = table.find(given or "values")
    if named in nested:
        return named
    return nested[0] if nested == roles.rest and len(nested) == 1 else None


def read_nested(roles: Roles, nested: int) -> Items:
    """``nested`` is what ``nested_column`` gave."""
    table = roles.table

    def read_values() -> tuple[list[str], Matrix]:
        if unused := [table.header[at] for at in roles.rest if at != nested]:
            log.info("%s: the columns %s are not used.", table.name, listed(unused))
        column = table.columns[nested]
        return _from_struct(roles, column) if _is_struct(column) else _from_map(roles, column)

    return _read(roles, read_values)


def read_columns(
    roles: Roles, check: Callable[[Roles, list[int], Matrix], None] | None = None
) -> Items:
    """``check`` is shown the agents' columns and their values, before any row is refused."""

    def read_values() -> tuple[list[str], Matrix]:
        agents = _agent_columns(roles)
        names, vectors = _from_columns(roles, roles.table, agents)
        if check:
            check(roles, agents, vectors)
        return names, vectors

    return _read(roles, read_values)


def _read(roles: Roles, read_values: Callable[[], tuple[list[str], Matrix]]) -> Items:
    table = roles.table
    ids = roles.ids()
    markets = roles.markets()
    seconds = roles.seconds
    names, vectors = read_values()
    totals.add_faults(roles, vectors)
    units.add_fault(roles)
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{table.name} has two columns named {quoted(name)}. Rename one.")
        if fault := name_fault(name):
            raise InputError(f"{table.name}, in the header: {fault}.")
    own_ids = None if ids is None else Deferred(lambda: as_text(ids).to_numpy())
    won = winners.of_cells(table, roles.winners, names) if roles.winners else None
    items = Items(names, vectors, seconds, own_ids, markets=markets, winners=won)
    return items.only(table.good_rows(roles.options.skip_bad_rows))


def _agent_columns(roles: Roles) -> list[int]:
    table = roles.table
    names = roles.options.agent_names
    if given := roles.options.agents:
        is_one_name = len(given) == 1 and given[0] in table.header
        return [table.require(name) for name in (given if is_one_name else names)]
    for at in [at for at in roles.rest if not table.header[at]]:

        def explain(row: int, at: int = at) -> BadRow:
            return BadRow("The column has no name. Give it its agent's.", table.column(at))

        table.faults.add(rows_where(as_text(table.columns[at]).is_valid()), explain)
    return [at for at in roles.rest if table.header[at]]


def _from_columns(roles: Roles, table: Table, agents: list[int]) -> tuple[list[str], Matrix]:
    numbers = Numbers(table, agents, roles.options)
    vectors = _compressed(numbers.floats(), len(roles.table))

    def explain(bid: int, row: int) -> BadRow:
        at = agents[vectors.indices[bid]]
        return numbers.explain(table.cell(row, at), at)

    _add_faults(roles.table, vectors.indptr, faulty_positions(vectors.data), explain)
    return [table.header[at] for at in agents], vectors


def _from_struct(roles: Roles, column: Column) -> tuple[list[str], Matrix]:
    names = [field.name for field in column.type]
    fields = TypedTable(roles.table.name, names, column.flatten())
    return _from_columns(roles, fields, list(range(len(names))))


def _from_map(roles: Roles, column: Column) -> tuple[list[str], Matrix]:
    if pa.types.is_map(column.type):
        column = column.cast(pa.list_(pa.struct([column.type.key_field, column.type.item_field])))
    keys, values = _keys_and_values(roles, pc.list_flatten(column))
    starts = np.concatenate([[0], np.cumsum(pc.list_value_length(column).fill_null(0).to_numpy())])
    names, which = numbered(as_text(keys))
    bids = TypedTable(roles.table.name, ["values"], [values])
    numbers = Numbers(bids, [0], roles.options)
    floats = numbers.floats()[0].to_numpy()
    floats = np.where(np.isnan(floats), 0, floats)

    def explain(bid: int, row: int) -> BadRow:
        return BadRow(str(numbers.explain(bids.cell(bid, 0), 0)), quoted(names[which[bid]]))

    _add_faults(roles.table, starts, faulty_positions(floats), explain)
    vectors = from_parts(starts, which.astype(np.int32), floats, len(names))
    return [name or "" for name in names], tidy(vectors)


def _keys_and_values(roles: Roles, pairs: Column) -> tuple[Column, Column]:
    """A list of pairs may have either field first."""
    fields = dict(zip((field.name for field in pairs.type), pairs.flatten(), strict=True))
    given = roles.options.agent_column
    if given and given not in fields:
        raise InputError(
            f"{roles.table.name} has no field {quoted(given)}. {suggestion(given, fields)}"
        )
    for keys in (
        [name for name in fields if name == (given or "key")],
        [name for name, cells in fields.items() if _is_words(cells)],
        [name for name in fields if not VALUE_NAME.fullmatch(name)],
    ):
        if len(keys) == 1:
            return fields.pop(keys[0]), fields.popitem()[1]
    raise Doubt(
        f"{roles.table.name}: either of the fields {listed(list(fields))} may name the agent.",
        {f"If {quoted(name)} does": {"agent_column": name} for name in fields},
    )


def _add_faults(
    table: Table, starts: Offsets, bids: Offsets, explain: Callable[[int, int], BadRow]
) -> None:
    rows = np.searchsorted(starts, bids, "right") - 1
    table.faults.add(rows, lambda row: explain(int(bids[np.searchsorted(rows, row)]), row))


def _is_words(cells: Column) -> bool:
    return not is_numeric(cells) and cast_to_floats(as_text(cells.slice(0, SAMPLE_ROWS))) is None


def _is_struct(column: Column) -> bool:
    return bool(pa.types.is_struct(column.type))


def _is_map(column: Column) -> bool:
    """Polars, which has no maps, writes a list of keys and values."""
    kind = column.type
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    is_pairs = is_list and pa.types.is_struct(kind.value_type) and kind.value_type.num_fields == 2
    return bool(pa.types.is_map(kind) or is_pairs)


def _compressed(columns: list[Column], count: int) -> Matrix:
    room = sum(count - column.null_count for column in columns) + 1
    starts = np.zeros(count + 1, np.int64)
    agents = np.empty(room, np.int32)
    values = np.empty(room)
    table = pa.table(columns, names=[str(at) for at in range(len(columns))])
    blocks = table.to_batches(max(_BLOCK_CELLS // (len(columns) + 1), 256)) if columns else []
    row = 0
    for block in blocks:
        dense = np.asarray(block.to_tensor(null_to_nan=True, row_major=False))
        _append(dense.T, starts[row : row + len(block) + 1], agents, values)
        row += len(block)
    return from_parts(starts, agents[: starts[-1]], values[: starts[-1]], len(columns))


@compiled
def _append(by_agent: Floats, starts: Offsets, agents: Indices, values: Floats) -> None:
    """Add the cells that are neither 0 nor NaN, from ``starts[0]`` on."""
    bids = starts[0]
    for item in range(by_agent.shape[1]):
        for agent in range(by_agent.shape[0]):
            # Written first and kept after: a branch here would be mispredicted half the time.
            agents[bids] = agent
            values[bids] = by_agent[agent, item]
            bids += abs(by_agent[agent, item]) > 0
        starts[item + 1] = bids
