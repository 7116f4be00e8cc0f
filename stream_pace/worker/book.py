"""One market on its home partition: admitting items, deciding them, and what has changed."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Raw

from stream_pace.errors import Rejected, quoted
from stream_pace.events import state
from stream_pace.events.bids import BidReader
from stream_pace.events.decision import DecisionDraft, encode_decision
from stream_pace.events.item import Item, mend_values, too_large
from stream_pace.events.records import Outgoing
from stream_pace.events.reject import Reason
from stream_pace.events.times import seconds_of
from stream_pace.pacing.market import Market
from stream_pace.values import Bids
from stream_pace.worker.recent_ids import RecentIds

#: More than a decision's key and fields can take, apart from values, meta and shares.
DECISION_OVERHEAD_BYTES = 4_096


class Book:
    def __init__(
        self, name: str, market: Market, ids: dict[int, list[str | None]], max_decision_bytes: int
    ) -> None:
        self.name, self.key, self.market = name, name.encode(), market
        self._definition = definition = market.definition
        self._epoch, self.bids = definition.epoch, BidReader(definition)
        self._winners: list[str | None] = [*definition.names, None]  # So that -1 finds None.
        self.ids = RecentIds(name, definition.dedupe_items, ids)
        shares = market.split(None)
        self.shares_bytes = len(encode_decision(shares)) if shares else 0
        self.room_bytes = max_decision_bytes - DECISION_OVERHEAD_BYTES - self.shares_bytes

        self._changed_pages: set[int] = set()
        self._is_new = False
        #: Decided by this worker since the last ``changes``: all items, and those nobody valued.
        self.decided = self.unallocated = 0

    def mark_new(self) -> None:
        """Have the next ``changes`` store the whole epoch, definition and all."""
        self._is_new = True
        self._changed_pages = set(range(state.page_count(len(self.market.accounts))))

    def admit(self, item: Item, partition: int, offset: int, time_ms: int | None) -> DecisionDraft:
        """Draft the item's decision, or raise ``Rejected`` and change nothing."""
        raw = item.values
        if not self.bids.accepts(raw):
            raw = Raw(encode_decision(mend_values(raw, self._definition)))
        if len(raw) + len(item.meta) > self.room_bytes:
            raise too_large(len(raw) + len(item.meta), self.room_bytes)
        ts, id = seconds_of(item.ts, time_ms), item.id
        if self.ids.capacity and not self.ids.admit(None if id is None else str(id)):
            raise Rejected(
                Reason.DUPLICATE,
                f"id {quoted(id)} is among the market's last {self.ids.capacity:,} items, "
                "so it was decided already.",
            )
        id = f"{partition}-{offset}" if id is None else id
        return DecisionDraft(self.name, 0, 0, id, ts, None, 0, 0, partition, offset, raw, item.meta)

    def run_auctions(self, drafts: Sequence[DecisionDraft], bids: Bids) -> None:
        """Decide these items, and fill in their drafts."""
        market, names, epoch = self.market, self._winners, self._epoch
        starts, agents, values = bids
        seq = market.items
        winners, won_values, prices = market.decide(starts, agents, values)
        positions = winners.tolist()
        for draft, winner, value, price in zip(
            drafts, positions, won_values.tolist(), prices.tolist(), strict=True
        ):
            seq += 1
            draft.epoch, draft.seq, draft.winner = epoch, seq, names[winner]
            draft.value, draft.price = value, price

        self.decided += len(drafts)
        if self.shares_bytes:
            bids_before = np.concatenate([[0], np.cumsum(values > 0)])[starts]
            self._add_shares(drafts, (np.diff(bids_before) > 0).tolist())
            touched = agents.astype(np.int64)
        else:
            self.unallocated += positions.count(-1)
            touched = winners
        if len(market.accounts) <= state.PAGE_AGENTS:
            self._changed_pages.add(0)
        else:
            self._changed_pages.update((touched[touched >= 0] // state.PAGE_AGENTS).tolist())

    def changes(self) -> Iterator[Outgoing]:
        """The state records that differ from those last stored."""
        if self._is_new:
            for record in state.definition_records(self.name, self._definition):
                yield record.encode()
        for page in sorted(self._changed_pages):
            rows = self.market.accounts[page * state.PAGE_AGENTS : (page + 1) * state.PAGE_AGENTS]
            yield state.AccountsPage(self.name, self._epoch, page, rows.tolist()).encode()
        yield state.Totals(self.name, self._epoch, self.market.items).encode()
        self._is_new, self._changed_pages = False, set()
        self.decided = self.unallocated = 0

    def _add_shares(self, drafts: Sequence[DecisionDraft], valued: list[bool]) -> None:
        by_winner: dict[str | None, Raw] = {}
        for draft, is_valued in zip(drafts, valued, strict=True):
            if not is_valued:
                self.unallocated += 1
                continue
            if draft.winner not in by_winner:
                by_winner[draft.winner] = Raw(encode_decision(self.market.split(draft.winner)))
            draft.shares = by_winner[draft.winner]
