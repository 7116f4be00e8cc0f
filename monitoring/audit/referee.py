"""The paper's allocation rules, written a second time in plain Python.

This file must share no code with the worker's, or a fault there would pass unseen.
"""

import math
from collections.abc import Mapping
from typing import Any


class Referee:
    """Replays one epoch of one market."""

    def __init__(
        self, weights: Mapping[str, float], policy: str, settings: Mapping[str, Any], slots: int
    ) -> None:
        self._slots = slots
        self._weights = weights
        self._policy = policy
        self._settings = settings
        total = math.fsum(weights.values())
        self._shares = {agent: weight / total for agent, weight in weights.items()}
        self._rank = {agent: rank for rank, agent in enumerate(weights)}
        if policy == "greedy" and len(set(self._shares.values())) == 1:
            self._policy = "pace"
        self.items = 0
        #: By agent: utility, utility from auctions, wins, spent.
        self.accounts = {agent: [0.0, 0.0, 0.0, 0.0] for agent in weights}
        #: These policies keep nothing for the market as a whole.
        self.shared: list[float] = []
        self._denominators = {agent: self._head_start(agent) for agent in weights}

    def decide(self, values: Mapping[str, float]) -> list[tuple[str, float | None]]:
        """The next item's winners, from the highest bid down, and their prices."""
        bidders = [agent for agent, value in values.items() if value > 0]
        wins: list[tuple[str, float | None]] = []
        if bidders and self._policy != "proportional":
            scores = [-score for score in self._scores(bidders, values)]
            ranked = sorted(zip(scores, map(self._rank.__getitem__, bidders), bidders, strict=True))
            wins = [(agent, self._win(agent, values[agent])) for *_, agent in ranked[: self._slots]]
        if self._policy in ("proportional", "set-aside"):
            for agent in bidders:
                part = self._part(agent, wins[0][0] if wins else None)
                self.accounts[agent][0] += part * values[agent]
        else:
            for agent, _ in wins:
                self.accounts[agent][0] += values[agent]
        self.items += 1
        return wins

    def _win(self, agent: str, value: float) -> float | None:
        price = self._multiplier(agent) * value
        account = self.accounts[agent]
        account[1] += value / 2 if self._policy == "set-aside" else value
        self._denominators[agent] = account[1] + self._head_start(agent)
        account[2] += 1
        if not math.isfinite(price):
            return None
        account[3] += price
        return price

    def split(self, values: Mapping[str, float], winner: str | None) -> dict[str, float] | None:
        if self._policy in ("proportional", "set-aside") and any(values.values()):
            return {agent: self._part(agent, winner) for agent in self._weights}
        return None

    def _part(self, agent: str, winner: str | None) -> float:
        if self._policy == "proportional":
            return self._shares[agent]
        return self._shares[agent] / 2 + (0.5 if agent == winner else 0)

    def _head_start(self, agent: str) -> float:
        if self._policy == "seeded":
            return float(self._settings["seed_utility"])
        if self._policy == "set-aside":
            return self._shares[agent] * float(self._settings["total_values"][agent]) / 2
        return 0.0

    def _is_opening(self) -> bool:
        return self.items == 0 and self._policy in ("pace", "constrained", "greedy")

    def _multiplier(self, agent: str) -> float:
        if self._is_opening():
            return 1.0
        share = self._shares[agent]
        denominator = self._denominators[agent]
        multiplier = share * self.items / denominator if denominator else math.inf
        if self._policy == "constrained":
            highest = 1 + float(self._settings["slack"])
            return sorted([share / highest, multiplier, highest])[1]
        return multiplier

    def _scores(self, bidders: list[str], values: Mapping[str, float]) -> list[float]:
        weights = self._weights
        below = self._denominators
        if self._policy == "constrained" or self._is_opening():
            return [self._multiplier(a) * values[a] for a in bidders]
        if self._policy == "greedy":
            return [
                weights[a] * math.log1p(values[a] / below[a]) if below[a] else math.inf
                for a in bidders
            ]
        return [weights[a] * values[a] / below[a] if below[a] else math.inf for a in bidders]
