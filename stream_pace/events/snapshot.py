"""A state partition's records, put together again."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stream_pace.errors import ConfigError, InputError, StateError, quoted
from stream_pace.events import state
from stream_pace.pacing.definition import Definition, define
from stream_pace.pacing.market import Market


@dataclass
class Snapshot:
    app: state.App | None = None
    progress: state.Progress | None = None
    #: Every epoch of every market, oldest first.
    epochs: dict[str, list[Market]] = field(default_factory=dict)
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
            market = _market(head, parts[head.market, head.epoch])
        except (KeyError, ValueError) as error:
            fault = "a record is missing" if isinstance(error, KeyError) else str(error)
            raise StateError(
                f"The state of market {quoted(head.market)}, epoch {head.epoch}, is damaged: "
                f"{fault}. The state topic must be compacted, and never trimmed by time or size."
            ) from None
        snapshot.epochs.setdefault(head.market, []).append(market)
    return snapshot


def _market(head: state.Head, parts: Mapping[tuple[type, int], Any]) -> Market:
    weights: dict[str, float] = {}
    settings, accounts = dict(head.settings), []
    for number in range(state.page_count(head.agent_count)):
        page: state.AgentsPage = parts[state.AgentsPage, number]
        weights |= page.weights
        for key, column in page.settings.items():
            settings.setdefault(key, {}).update(zip(page.weights, column, strict=True))
        accounts += parts[state.AccountsPage, number].accounts
    market = Market.from_definition(
        define(weights, head.policy, head.epoch, head.unknown_agents, head.dedupe_items, **settings)
    )
    if len(accounts) != head.agent_count:
        raise InputError(f"{len(accounts)} accounts for {head.agent_count} agents")
    market.accounts[:] = accounts
    totals: state.Totals = parts[state.Totals, 0]
    market.items, market.shared[:] = totals.items, totals.shared or []
    return market


def supersedes(name: str, configured: Definition, stored: Definition | None) -> bool:
    """Whether the markets file opens a new epoch. A change within an epoch is refused."""
    if stored is None or configured.epoch > stored.epoch:
        return True
    if configured.epoch == stored.epoch and (differences := stored.differences(configured)):
        more = f"\n  and {len(differences) - 20:,} more" if len(differences) > 20 else ""
        raise ConfigError(
            f"Market {quoted(name)} differs from the one running as epoch {stored.epoch} "
            "(stored -> file):\n  " + "\n  ".join(differences[:20]) + f"{more}\n"
            f"Set epoch = {stored.epoch + 1} to start pacing afresh with the change, or undo it."
        )
    return False
