"""The policies that differ only in a ``Rule`` and a head start, as the paper's all do."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stream_pace.numeric.values import Floats, Indices, Offsets
from stream_pace.pacing import rules
from stream_pace.pacing.accounts import AUCTION_UTILITY, FIELDS
from stream_pace.pacing.pacer import Pacer, auction
from stream_pace.pacing.policy import Policy, State


class SharedRule(Policy):
    def __init__(
        self, weights: Floats, shares: Floats, settings: Mapping[str, Any], slots: int
    ) -> None:
        super().__init__(weights, shares, settings, slots)
        self._rule, head_start = self.rule_and_head_start()
        self.auctioned = self._rule.auctioned
        self._terms = np.column_stack([weights, shares, np.broadcast_to(head_start, shares.shape)])

    @abstractmethod
    def rule_and_head_start(self) -> tuple[rules.Rule, Floats | float]:
        """The head start is added to an agent's utility from auctions, to divide its bid by."""

    def run_auctions(
        self, state: State, starts: Offsets, agents: Indices | None, values: Floats
    ) -> tuple[Offsets, Floats, Floats]:
        import stream_pace.pacing.kernel as kernel  # Loads numba, which is slow to start.

        return kernel.run_auctions(
            settings=self._rule[:],
            terms=self._terms,
            accounts=state.accounts,
            items=state.items,
            starts=starts,
            agents=agents,
            values=values,
            several=self.worths if self.slots > 1 or self.positions else None,
        )

    def multipliers(self, state: State) -> list[float]:
        if self.auctioned == 0:
            return [math.nan] * len(self.shares)
        standings = (state.accounts[:, AUCTION_UTILITY] + self._terms[:, 2]).tolist()
        return [
            rules.multiplier(self._rule, share, standing, state.items)
            for share, standing in zip(self.shares.tolist(), standings, strict=True)
        ]

    def allocate(
        self, state: State, bidders: Sequence[tuple[int, float]]
    ) -> list[tuple[int, float | None]]:
        seq = state.items + 1
        prices = []
        pacers = [self.pacer(state, agent, None) for agent, _ in bidders]
        bids = (pacer.bid(value, seq) for pacer, (_, value) in zip(pacers, bidders, strict=True))
        best = auction(bids, self.slots)
        for bidder, (pacer, (agent, value)) in enumerate(zip(pacers, bidders, strict=True)):
            position = best.index(bidder) if bidder in best else None
            prices.append(pacer.settle(value, seq, position is not None, position))
            state.accounts[agent] = [getattr(pacer, field) for field in FIELDS]
        return [(bidders[bidder][0], prices[bidder]) for bidder in best]

    def pacer(self, state: State, agent: int, max_value: float | None) -> Pacer:
        weight, share, head_start = self._terms[agent].tolist()
        account = dict(zip(FIELDS, state.accounts[agent].tolist(), strict=True))
        pacer = Pacer(
            weight, share, rule=self._rule, head_start=head_start, max_value=max_value, **account
        )
        pacer.positions = self.positions  # They have been checked.
        return pacer

    def changed_agents(self, state: State, bidders: Indices, winners: Offsets) -> Offsets:
        return bidders.astype(np.int64) if self.auctioned < 1 else winners[winners >= 0]
