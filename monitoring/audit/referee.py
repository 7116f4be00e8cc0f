"""The paper's allocation rules, written a second time in plain Python.

This file must share no code with the worker's, or a fault there would pass unseen.
"""

import math
from collections.abc import Mapping
from typing import Any


class Referee:
    """Replays one epoch of one market."""

    def __init__(
        self, weights: Mapping[str, float], policy: str, settings: Mapping[str, Any]
    ) -> None:
        self._weights, self._policy, self._settings = weights, policy, settings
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

    def decide(self, values: Mapping[str, float]) -> tuple[str | None, float | None]:
        """The next item's winner and price."""
        bidders = [agent for agent, value in values.items() if value > 0]
        winner = price = None
        if bidders and self._policy != "proportional":
            scores = self._scores(bidders, values)
            best = max(scores)
            winner = bidders[scores.index(best)]
            if scores.count(best) > 1:
                tied = (a for a, score in zip(bidders, scores, strict=True) if score == best)
                winner = min(tied, key=self._rank.__getitem__)
            price = self._multiplier(winner) * values[winner]
            price = price if math.isfinite(price) else None
            account = self.accounts[winner]
            account[1] += values[winner] / 2 if self._policy == "set-aside" else values[winner]
            self._denominators[winner] = account[1] + self._head_start(winner)
            account[2] += 1
            account[3] += price or 0
        if self._policy in ("proportional", "set-aside"):
            for agent in bidders:
                self.accounts[agent][0] += self._part(agent, winner) * values[agent]
        elif winner is not None:
            self.accounts[winner][0] += values[winner]
        self.items += 1
        return winner, price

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
        share, denominator = self._shares[agent], self._denominators[agent]
        multiplier = share * self.items / denominator if denominator else math.inf
        if self._policy == "constrained":
            highest = 1 + float(self._settings["slack"])
            return sorted([share / highest, multiplier, highest])[1]
        return multiplier

    def _scores(self, bidders: list[str], values: Mapping[str, float]) -> list[float]:
        weights, below = self._weights, self._denominators
        if self._policy == "constrained" or self._is_opening():
            return [self._multiplier(a) * values[a] for a in bidders]
        if self._policy == "greedy":
            return [
                weights[a] * math.log1p(values[a] / below[a]) if below[a] else math.inf
                for a in bidders
            ]
        return [weights[a] * values[a] / below[a] if below[a] else math.inf for a in bidders]
