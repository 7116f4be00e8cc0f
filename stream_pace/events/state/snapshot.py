"""A state partition's records, put together again."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stream_pace.errors import InputError, StateError, quoted
from stream_pace.events.state import records as state
from stream_pace.pacing.definition import Definition, define
from stream_pace.pacing.market import Market

#: One epoch's records, by their kind and page.
_Parts = Mapping[tuple[type, int], Any]


@dataclass
class Snapshot:
    app: state.App | None = None
    progress: state.Progress | None = None
    #: Every epoch of every market, oldest first.
    epochs: dict[str, list[Market]] = field(default_factory=dict)
    #: By market and epoch: the state that an epoch carried over, as it opened.
    openings: dict[tuple[str, int], Market] = field(default_factory=dict)
    ids: dict[str, dict[int, list[str | None]]] = field(default_factory=dict)

    @property
    def markets(self) -> dict[str, Market]:
        """Each market in its current epoch."""
        return {name: epochs[-1] for name, epochs in self.epochs.items()}


def assemble(latest: Mapping[bytes, bytes]) -> Snapshot:
    """Build a snapshot from the last value of each key."""
    snapshot = Snapshot()
    heads: list[state.Head] = []
    parts: dict[tuple[str, int], dict[tuple[type, int], Any]] = defaultdict(dict)
    for key, content in latest.items():
        match record := state.decode_state(key, content):
            case state.App():
                snapshot.app = record
            case state.Progress():
                snapshot.progress = record
            case state.Head():
                heads.append(record)
            case state.IdsPage():
                snapshot.ids.setdefault(record.market, {})[record.page] = record.ids
            case _:
                place = type(record), getattr(record, "page", 0)
                parts[record.market, record.epoch][place] = record
    for head in sorted(heads, key=lambda head: (head.market, head.epoch)):
        try:
            own = parts[head.market, head.epoch]
            market = _market(head, own)
            if head.opening:
                snapshot.openings[head.market, head.epoch] = _opening(head, market.definition, own)
        except (KeyError, ValueError, OverflowError) as error:
            fault = "a record is missing" if isinstance(error, KeyError) else str(error)
            raise StateError(
                f"The state of market {quoted(head.market)}, epoch {head.epoch}, is damaged: "
                f"{fault}. The state topic must be compacted, and never trimmed by time or size."
            ) from None
        snapshot.epochs.setdefault(head.market, []).append(market)
    return snapshot


def _market(head: state.Head, parts: _Parts) -> Market:
    weights: dict[str, float] = {}
    settings = head.settings | head.market_settings
    for number in range(state.page_count(head.agent_count)):
        page: state.AgentsPage = parts[state.AgentsPage, number]
        weights |= page.weights
        for key, column in page.settings.items():
            settings.setdefault(key, {}).update(zip(page.weights, column, strict=True))
    definition = define(weights, head.policy, head.epoch, **settings)
    market = Market.from_definition(definition.stored_as(head.format))
    if len(weights) != head.agent_count:
        raise InputError(f"{len(weights)} names for {head.agent_count} agents")
    _fill(market, state.AccountsPage, parts)
    if definition.min_value is not None:
        pages = [parts[state.AccountsPage, page] for page in range(state.page_count(len(weights)))]
        market.floor_counts[:] = [row for page in pages for row in page.floor_counts or ()]
    totals: state.Totals = parts[state.Totals, 0]
    market.items = totals.items
    market.shared[:] = totals.shared or []
    return market


def _opening(head: state.Head, definition: Definition, parts: _Parts) -> Market:
    market = Market.from_definition(definition)
    _fill(market, state.OpeningPage, parts)
    market.shared[:] = head.opening or []
    return market


def _fill(market: Market, kind: type, parts: _Parts) -> None:
    count = len(market.accounts)
    rows = [row for page in range(state.page_count(count)) for row in parts[kind, page].accounts]
    if len(rows) != count:
        raise InputError(f"{len(rows)} accounts for {count} agents")
    market.accounts[:] = rows
