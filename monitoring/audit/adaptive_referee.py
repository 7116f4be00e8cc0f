"""The rule of ``adaptive``, written a second time in plain Python.

This file must share no code with the worker's, or a fault there would pass unseen.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any


@dataclass(slots=True)
class _Agent:
    """In the order of a stored account."""

    total: float = 0.0
    from_auctions: float = 0.0
    wins: float = 0.0
    spent: float = 0.0
    utility: float = 0.0
    value: float = 0.0
    bids: float = 0.0
    fast: float = 0.0
    start: float = 0.0
    active: float = 0.0
    seen: float = 0.0
    restarts: float = 0.0
    capped: float = 0.0

    def restart(self, clock: float) -> None:
        self.utility = 0.0
        self.value = 0.0
        self.bids = 0.0
        self.start = clock
        self.restarts += 1


class AdaptiveReferee:
    """Replays one epoch of one market, from zeros or from the state that it opened with."""

    def __init__(
        self,
        weights: Mapping[str, float],
        settings: Mapping[str, Any],
        accounts: Mapping[str, Sequence[float]] | None = None,
        shared: Sequence[float] = (0.0, 0.0, 0.0, 0.0),
        positions: Sequence[float] = (1.0,),
        has_old_rule: bool = False,
    ) -> None:
        self._least_bids = 0 if has_old_rule else 64
        self._positions = positions
        half_life = settings.get("half_life_items", 3_000 * max(len(weights), 10))
        self._weights = weights
        self._gap = (half_life + 29) // 30
        self._rank = {name: rank for rank, name in enumerate(weights)}
        self._agents = {name: _Agent(*(accounts or {}).get(name, ())) for name in weights}
        self._clock, self._active_weight, self._age, self._sweeps = shared

    @property
    def accounts(self) -> dict[str, list[float]]:
        return {name: list(astuple(agent)) for name, agent in self._agents.items()}

    @property
    def shared(self) -> list[float]:
        return [self._clock, self._active_weight, self._age, self._sweeps]

    def changed(
        self, weights: Mapping[str, float], settings: Mapping[str, Any]
    ) -> "AdaptiveReferee":
        """The referee of a next epoch that is adaptive too."""
        kept = {
            name: account
            for name, account in self.accounts.items()
            if weights.get(name) == self._weights[name]
        }
        later = AdaptiveReferee(weights, settings, kept, self.shared)
        later._sum_active_weights()
        return later

    def decide(self, values: Mapping[str, float]) -> list[tuple[str, float | None]]:
        """The next item's winners, from the highest bid down, and their prices."""
        if self._age and self._age % self._gap == 0:
            self._sweep()
        bidders = sorted((name for name in values if values[name] > 0), key=self._rank.__getitem__)
        capped = {name: self._take(name, values[name]) for name in bidders}
        self._age += 1
        if self._active_weight > 0:
            self._clock += 1 / self._active_weight
        bidders.sort(key=lambda name: -self._times_multiplier(name, capped[name]))
        return [
            (name, self._win(name, worth * values[name], worth * capped[name]))
            for name, worth in zip(bidders, self._positions, strict=False)
        ]

    def split(self, values: Mapping[str, float], winner: str | None) -> None:
        """It never splits an item."""

    def _win(self, name: str, value: float, capped: float) -> float | None:
        agent = self._agents[name]
        price = self._times_multiplier(name, 1) * capped
        agent.utility += capped
        agent.total += value
        agent.from_auctions += value
        agent.wins += 1
        if not math.isfinite(price):
            return None
        agent.spent += price
        return price

    def _times_multiplier(self, name: str, value: float) -> float:
        agent = self._agents[name]
        if not agent.utility:
            return math.inf
        return self._weights[name] * (self._clock - agent.start) * value / agent.utility

    def _take(self, name: str, value: float) -> float:
        agent = self._agents[name]
        agent.seen = 1.0
        if not agent.active:
            agent.active = 1.0
            self._active_weight += self._weights[name]
            agent.restart(self._clock)
        if agent.bids > 0:
            mean = agent.value / agent.bids
            if value > 20 * mean:
                agent.capped += 1
                value = 20 * mean
            agent.fast += (value - agent.fast) * max(1 / 1_024, 1 / (agent.bids + 1))
            is_far = agent.fast > 1.5 * mean or 1.5 * agent.fast < mean
            if agent.bids >= self._least_bids and is_far:
                agent.restart(self._clock)
        if not agent.bids:
            agent.fast = value
        agent.value += value
        agent.bids += 1
        return value

    def _sweep(self) -> None:
        self._sweeps += 1
        factor = 1.0 if self._sweeps % 30 else 0.5
        for agent in self._agents.values():
            agent.active = agent.seen
            agent.seen = 0.0
            if agent.active:
                agent.start = (agent.start - self._clock) * factor
                agent.utility *= factor
                agent.value *= factor
                agent.bids *= factor
        self._sum_active_weights()
        self._clock = 0.0

    def _sum_active_weights(self) -> None:
        self._active_weight = 0.0
        for name, agent in self._agents.items():  # From Python 3.12 on, sum() rounds otherwise.
            if agent.active:
                self._active_weight += self._weights[name]
