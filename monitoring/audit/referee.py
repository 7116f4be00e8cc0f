"""The paper's allocation rules, written a second time in plain Python.

This file must share no code with the worker's, or a fault there would pass unseen.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


class FloorReferee:
    """Takes out the values below ``min_value``, before either referee sees them."""

    def __init__(self, agents: Iterable[str], min_value: float | Mapping[str, float]) -> None:
        is_table = isinstance(min_value, Mapping)
        self._floors: Any = min_value if is_table else dict.fromkeys(agents, min_value)
        #: By agent: values floored, values kept, and values floored since the last that was kept.
        self.counts = {agent: [0, 0, 0] for agent in agents}

    def kept(self, values: Mapping[str, float]) -> dict[str, float]:
        kept = {}
        for agent, value in values.items():
            floored, passed, run = self.counts[agent]
            if value > 0 and value >= self._floors[agent]:
                kept[agent] = value
                self.counts[agent] = [floored, passed + 1, 0]
            elif value > 0:
                self.counts[agent] = [floored + 1, passed, run + 1]
        return kept


class Referee:
    """Replays one epoch of one market."""

    def __init__(
        self,
        weights: Mapping[str, float],
        policy: str,
        settings: Mapping[str, Any],
        positions: Sequence[float],
    ) -> None:
        self._positions = positions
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
        gains = {}
        if bidders and self._policy != "proportional":
            scores = [-score for score in self._scores(bidders, values)]
            ranked = sorted(zip(scores, map(self._rank.__getitem__, bidders), bidders, strict=True))
            placed = zip(ranked, self._positions, strict=False)
            gains = {agent: worth * values[agent] for (*_, agent), worth in placed}
        wins = [(agent, self._win(agent, gain)) for agent, gain in gains.items()]
        if self._policy in ("proportional", "set-aside"):
            for agent in bidders:
                part = self._part(agent, wins[0][0] if wins else None)
                self.accounts[agent][0] += part * values[agent]
        else:
            for agent, gain in gains.items():
                self.accounts[agent][0] += gain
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
