"""One market on its home partition: deciding its items, and knowing what has changed."""

from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import UNSET

from stream_pace.events.records import Outgoing
from stream_pace.events.state import records as state
from stream_pace.numeric.values import Bids
from stream_pace.pacing.floor_kernel import has_bidder
from stream_pace.pacing.floors import FLOORED
from stream_pace.pacing.market import Market, run_auctions
from stream_pace.pacing.slots import Wins
from stream_pace.processing.recent_ids import RecentIds

#: More than a decision's key and fields can take, apart from values, meta and shares.
DECISION_OVERHEAD_BYTES = 4_096
#: More than one of its ``winners`` can take, with every byte of the name escaped.
_WIN_BYTES = 512


class MarketState:
    def __init__(self, name: str, market: Market, ids: RecentIds, max_decision_bytes: int) -> None:
        self.name = name
        self.market = market
        self.ids = ids
        self.epoch = market.definition.epoch
        shares = market.split(None)
        self.shares_bytes = len(msgspec.json.encode(shares)) if shares else 0
        #: For an item's values and meta, if its decision is to fit the topic.
        self.room_bytes = max_decision_bytes - DECISION_OVERHEAD_BYTES - self.shares_bytes
        if (slots := market.definition.slots) > 1:
            self.room_bytes -= _WIN_BYTES * slots
        #: Decided by this worker since the last ``changes``: all items, and those nobody valued.
        self.decided = 0
        self.unallocated = 0
        self._floored_before = self._floored_ever
        self._changed_pages: set[int] = set()
        self._is_new = False
        self._opening: state.Opening | None = None
        #: The accounts as this worker found them.
        self.first_accounts = market.accounts.copy()

    @property
    def floored(self) -> int:
        """The values that this worker has floored since the last ``changes``."""
        return self._floored_ever - self._floored_before

    @property
    def _floored_ever(self) -> int:
        counts = self.market.floor_counts
        return int(counts[:, FLOORED].sum()) if len(counts) else 0

    def mark_new(self, is_carried_over: bool) -> None:
        """Have the next ``changes`` store the whole epoch, with its definition."""
        self._is_new = True
        if is_carried_over:
            self._opening = state.Opening(self.first_accounts, self.market.shared.copy())
        self._changed_pages = set(range(state.page_count(len(self.market.accounts))))

    def decide(self, bids: Bids) -> Wins:
        """Run these items' auctions."""
        market = self.market
        starts, agents, _ = bids
        wins = run_auctions(market, *bids)
        self.decided += len(wins.winners)
        if len(market.accounts) <= state.PAGE_AGENTS:
            self._changed_pages.add(0)
        else:
            bidders = agents[starts[0] : starts[-1]]
            changed = market.definition.bound_policy.changed_agents(market, bidders, wins.winners)
            if market.definition.min_value is not None:
                changed = np.append(changed, bidders)
            self._changed_pages.update((changed // state.PAGE_AGENTS).tolist())
        is_allocated = (
            has_bidder(market.definition, bids) if self.shares_bytes else wins.values[:, 0]
        )
        self.unallocated += len(wins.winners) - int(np.count_nonzero(is_allocated))
        return wins

    def changes(self) -> Iterator[Outgoing]:
        """The state records that differ from those last stored."""
        market = self.market
        name = self.name
        epoch = self.epoch
        format = market.definition.state_format
        if self._is_new:
            for record in state.definition_records(name, market.definition, self._opening):
                yield record.encode()
        for page in sorted(self._changed_pages):
            rows = state.page_of(page)
            accounts = market.accounts[rows].tolist()
            counts = market.floor_counts[rows].tolist() or UNSET
            yield state.AccountsPage(name, epoch, page, accounts, counts, format=format).encode()
        shared = market.shared.tolist() or UNSET
        yield state.Totals(name, epoch, items=market.items, shared=shared, format=format).encode()
        yield from self.ids.changes()
        self._is_new = False
        self._opening = None
        self._changed_pages = set()
        self._floored_before = self._floored_ever
        self.decided = 0
        self.unallocated = 0
