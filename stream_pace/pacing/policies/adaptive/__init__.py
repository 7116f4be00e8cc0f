"""Our extension of PACE, for markets that run for months. It has none of the paper's proofs.

Each agent is measured over its own time in the market, old history fades, a value is capped at 20
times the agent's mean, and an agent whose values have changed scale starts afresh.

>>> from stream_pace import Market
>>> market = Market({"a": 1, "b": 1}, policy="adaptive")
>>> _ = market.allocate_batch([[1, 0]] * 1_000)
>>> [market.allocate({"a": 1, "b": 1}).winner for _ in range(6)]  # Under pace, b wins 1,000.
['b', 'a', 'b', 'a', 'b', 'a']
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from stream_pace.numeric.values import Floats, Indices, Offsets
from stream_pace.pacing.policies.adaptive import rules
from stream_pace.pacing.policies.adaptive.private import AdaptiveClock, AdaptivePacer
from stream_pace.pacing.policy import Activity, Policy, State
from stream_pace.pacing.settings import Setting, whole_number

#: A sparse agent needs about 1,000 bids per half-life, so the default grows with the market.
_HALF_LIFE_ITEMS_PER_AGENT = 3_000
_LEAST_AGENTS = 10


class Adaptive(Policy):
    SETTINGS: ClassVar = {
        "half_life_items": Setting(
            example="half_life_items = 30000",
            check=whole_number(1, 2**53),
            description="After this many items, [history counts half](algorithm.md#adaptive). "
            "The default is 3,000 per agent, and at least 30,000.",
        )
    }
    AGENT_COLUMNS = rules.AGENT_COLUMNS
    MARKET_COLUMNS = rules.MARKET_COLUMNS
    SIGNED_COLUMNS = ("start",)
    FORMAT = 2
    ONE_SLOT_BECAUSE = None
    RULE_FORMAT = 4
    CARRIES_OVER = True
    FORGETS = True
    #: For a policy that release 0.2.0 pickled, too.
    _least_bids = rules.LEAST_BIDS_TO_RESTART

    def __init__(
        self, weights: Floats, shares: Floats, settings: Mapping[str, Any], slots: int
    ) -> None:
        super().__init__(weights, shares, settings, slots)
        default = _HALF_LIFE_ITEMS_PER_AGENT * max(len(weights), _LEAST_AGENTS)
        half_life_items: int = settings.get("half_life_items", default)
        self._sweep_items = -(-half_life_items // rules.SWEEPS_PER_HALF_LIFE)

    def use_old_rule(self) -> None:
        self._least_bids = 0

    def run_auctions(
        self, state: State, starts: Offsets, agents: Indices | None, values: Floats
    ) -> tuple[Offsets, Floats, Floats]:
        from stream_pace.pacing.policies.adaptive import kernel  # Loads numba, which is slow.

        count = (len(starts) - 1) * self.slots
        width = len(self.weights)
        winners = np.empty(count, np.int64)
        won_values = np.empty(count)
        prices = np.empty(count)
        kernel.run_auctions(
            sweep_items=self._sweep_items,
            least_bids=self._least_bids,
            worths=self.worths,
            weights=self.weights,
            accounts=state.accounts,
            market=state.shared,
            starts=starts,
            agents=agents,
            values=values,
            winners=winners,
            won_values=won_values,
            prices=prices,
            bids=np.empty(self.slots),
            capped=np.empty(width),
            woken=np.empty(width, np.int64),
        )
        return winners, won_values, prices

    def multipliers(self, state: State) -> list[float]:
        clock = float(state.shared[rules.CLOCK])
        # An idle agent restarts when it bids, and then has no utility.
        return [
            rules.bid(account, weight, clock, 1.0) if account[rules.ACTIVE] else math.inf
            for account, weight in zip(state.accounts.tolist(), self.weights.tolist(), strict=True)
        ]

    def activity(self, accounts: Floats) -> Activity:
        return Activity(
            restarts=accounts[:, rules.RESTARTS],
            capped_values=accounts[:, rules.CAPPED],
            is_idle=accounts[:, rules.ACTIVE] == 0,
        )

    def pacer(self, state: State, agent: int, max_value: float | None) -> AdaptivePacer:
        return AdaptivePacer(
            weight=float(self.weights[agent]),
            max_value=max_value,
            age=int(state.shared[rules.AGE]),
            account=state.accounts[agent].tolist(),
            positions=self.positions,
        )

    def clock(self, state: State) -> AdaptiveClock:
        return AdaptiveClock(
            sweep_items=self._sweep_items,
            weights=self.weights.tolist(),
            market=state.shared.tolist(),
            active=(state.accounts[:, rules.ACTIVE] > 0).tolist(),
            seen=(state.accounts[:, rules.SEEN] > 0).tolist(),
        )

    def carried_over(self, state: State) -> None:
        active_weights = self.weights * state.accounts[:, rules.ACTIVE]
        # A running sum adds in the market's order, as a sweep does. NumPy's sum adds in pairs.
        state.shared[rules.ACTIVE_WEIGHT] = np.cumsum(active_weights)[-1]

    def changed_agents(self, state: State, bidders: Indices, winners: Offsets) -> Offsets:
        last = int(state.shared[rules.AGE]) - 1
        has_swept = last // self._sweep_items != (last - len(winners)) // self._sweep_items
        return np.arange(len(self.weights)) if has_swept else bidders.astype(np.int64)
