"""The user's own table: wide, with one column per agent, or long, with one row per bid."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, field

from stream_pace.errors import InputError, listed, quoted
from stream_pace.events.item import MAX_ID_CHARACTERS
from stream_pace.pacing.definition import name_fault

from ..options import SourceOptions
from .builder import BadRow, BadRows, Builder
from .cells import Numbers, Times
from .source import Source
from .table import Table

log = logging.getLogger(__name__)

_TIME_NAMES = ("ts", "timestamp", "time", "datetime", "date")
#: What pandas and R call the row numbers that they write.
_INDEX_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1")
_ID_LIKE = re.compile(r"(?i:(.*[\s_.-])?(id|key|index|user|row)|value)|.*[a-z]I[dD]")
_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum")


class _Columns:
    """Which column is which. ``rest`` are those that have no other part to play."""

    def __init__(self, table: Table, options: SourceOptions) -> None:
        self._table = table
        ignored = {table.require(name) for name in options.ignore_columns or ()}
        self.rest = [
            at
            for at, title in enumerate(table.header)
            if at not in ignored and not (_INDEX_NAMES.fullmatch(title) and (title or at == 0))
        ]
        self.id = self.take(options.id_column, "id")
        self.time = self.take(options.time_column, *_TIME_NAMES)
        self.market = self.take(None, "market")
        self.times = None if self.time is None else Times(table, self.time, options)

    def take(self, given: str | None, *usual: str) -> int | None:
        at = self._table.require(given) if given else self._table.find(*usual)
        if at in self.rest:
            self.rest.remove(at)
            return at
        return at if given else None

    def particulars(self, cells: list[str]) -> tuple[float | None, str | None, str | None]:
        """A row's time, id and market."""
        id, market = (
            None if at is None else cells[at].strip() or None for at in (self.id, self.market)
        )
        if self.id is not None and len(id or "") > MAX_ID_CHARACTERS:
            message = f"The id is too long. Ids have at most {MAX_ID_CHARACTERS} characters."
            raise BadRow(message, self._table.column(self.id))
        if self.market is not None and market and (fault := name_fault(market)):
            raise BadRow(f"{fault}.", self._table.column(self.market))
        time = self.times.read(cells) if self.times else None
        if time is None and _TOTAL.fullmatch(id or ""):
            raise BadRow(f"{quoted(id)} looks like a row of sums, and no item. Remove it.")
        return time, id, market


def read(table: Table, options: SourceOptions) -> Source:
    columns = _Columns(table, options)
    is_long = options.format == "long" or options.agent_column or options.value_column
    if options.format != "wide" and None not in (table.find("agent"), table.find("value")):
        is_long = True
    bad_rows = BadRows(table.name, options.skip_bad_rows, table.unit)
    builder = (_read_long if is_long else _read_wide)(table, columns, options, bad_rows)
    bad_rows.report()
    return builder.finish()


def _read_wide(
    table: Table, columns: _Columns, options: SourceOptions, bad_rows: BadRows
) -> Builder:
    agents = {at: table.header[at] for at in columns.rest if table.header[at]}
    unnamed = [at for at in columns.rest if at not in agents]
    for name, count in Counter(agents.values()).items():
        if count > 1:
            raise InputError(f"{table.name} has two columns named {quoted(name)}. Rename one.")
        if fault := name_fault(name):
            raise InputError(f"{table.name}, in the header: {fault}.")
        if _ID_LIKE.fullmatch(name):
            log.warning(
                "%s: the column %s became an agent. If it is not one, pass it to --id-column or "
                "--ignore-column.",
                table.name,
                quoted(name),
            )
    builder, numbers = Builder(table.name, agents.values()), Numbers(table, list(agents), options)
    for number, cells in table.rows():
        try:
            cells = table.fitted(cells)
            for at in unnamed:
                if cells[at].strip():
                    raise BadRow("The column has no name. Give it its agent's.", table.column(at))
            values = {
                name: value for at, name in agents.items() if (value := numbers.read(cells, at))
            }
            time, id, market = columns.particulars(cells)
            builder.add(values, time, id, market=market)
        except BadRow as error:
            bad_rows.meet(number, error)
    return builder


@dataclass
class _Item:
    time: float | None
    values: dict[str, float] = field(default_factory=dict)


def _read_long(
    table: Table, columns: _Columns, options: SourceOptions, bad_rows: BadRows
) -> Builder:
    agent_at = columns.take(options.agent_column, "agent")
    value_at = columns.take(options.value_column, "value")
    if columns.id is None or agent_at is None or value_at is None:
        role = "id" if columns.id is None else "agent" if agent_at is None else "value"
        raise InputError(
            f"{table.name} has one row per bid, but no {role} column among {listed(table.header)}. "
            f"Name it with --{role}-column."
        )
    if unused := [table.header[at] for at in columns.rest if table.header[at]]:
        log.info("%s: the columns %s are not used.", table.name, listed(unused))

    builder, numbers = Builder(table.name), Numbers(table, [value_at], options)
    items: dict[tuple[str | None, str], _Item] = {}
    has_differing_times = False
    for number, cells in table.rows():
        try:
            cells = table.fitted(cells)
            time, id, market = columns.particulars(cells)
            agent, value = cells[agent_at].strip(), numbers.read(cells, value_at)
            if id is None:
                raise BadRow(
                    "The cell is empty. A bid needs its item's id.", table.column(columns.id)
                )
            if fault := name_fault(agent):
                raise BadRow(f"{fault}.", table.column(agent_at))
            item = items.setdefault((market, id), _Item(time))
            if agent in item.values:
                message = f"{quoted(agent)} bids on item {quoted(id)} a second time. Keep one row."
                raise BadRow(message, table.column(agent_at))
        except BadRow as error:
            bad_rows.meet(number, error)
            continue
        builder.introduce([agent])
        item.values[agent] = value or 0.0
        if time is not None:
            has_differing_times |= item.time not in (None, time)
            item.time = time if item.time is None else max(item.time, time)
    if has_differing_times:
        log.warning("%s: where an item's rows differ in time, the latest counts.", table.name)
    for (market, id), item in items.items():
        builder.add(item.values, item.time, id, market=market)
    return builder
