"""Bringing each market's reports up to date, for other threads to serve."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stream_pace.fairness.balance import Balance
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import SCOPES, Tracker
from stream_pace.metrics.follower import Follower
from stream_pace.numeric.values import Floats
from stream_pace.pacing.definition import Definition

HISTORY_POINTS = 240
#: An agent's regret is high by nature until its share of the items is this many.
_WARM_UP_ITEMS = 1_000


@dataclass(frozen=True)
class Solved:
    report: Report
    solve_seconds: float

    @classmethod
    def of(cls, tracker: Tracker, scope: str) -> "Solved":
        began = time.monotonic()
        return cls(tracker.report(scope), time.monotonic() - began)


@dataclass(frozen=True)
class Standing:
    """How one market stands."""

    definition: Definition
    solved: Mapping[str, Solved]
    #: The report of the scope that its policy keeps fair.
    judged: Report
    #: By agent: whether it is past warm-up and, if so, its regret less any sampling error.
    is_warm: NDArray[np.bool_]
    settled_regrets: Floats
    balance: Balance
    #: By agent, and comparable among markets. Starved is worst, then flooding, then regret.
    trouble: Floats
    #: When it was last known to be up to date, in epoch seconds.
    checked_at: float
    #: The time, worst regret and mean regret of its last reports.
    history: tuple[tuple[float, float, float], ...]

    @classmethod
    def of(cls, tracker: Tracker, earlier: "Standing | None" = None) -> "Standing":
        solved = {scope: Solved.of(tracker, scope) for scope in SCOPES}
        judged = solved["recent" if tracker.definition.bound_policy.FORGETS else "total"].report
        is_warm = tracker.definition.shares * judged.items >= _WARM_UP_ITEMS
        regrets = np.nan_to_num([agent.relative_regret for agent in judged.agents.values()])
        settled, balance = (
            np.maximum(regrets - judged.hindsight_error, 0) * is_warm,
            tracker.balance(),
        )
        now, history = time.time(), earlier.history if earlier else ()
        if judged.items and not math.isnan(judged.max_relative_regret):
            history = (*history, (now, judged.max_relative_regret, judged.mean_relative_regret))
        return cls(
            definition=tracker.definition,
            solved=solved,
            judged=judged,
            is_warm=is_warm,
            settled_regrets=settled,
            balance=balance,
            trouble=4 * balance.is_starved + 2 * balance.is_flooding + settled + regrets / 1_000,
            checked_at=now,
            history=history[-HISTORY_POINTS:],
        )


class Reporter:
    def __init__(self, follower: Follower) -> None:
        #: Replaced whole, and never changed.
        self.standings: Mapping[str, Standing] = {}
        self._follower = follower
        self._revisions: dict[str, object] = {}

    def update(
        self, definitions: Mapping[str, Definition], is_stopping: Callable[[], bool] = bool
    ) -> None:
        """Solve the markets that have changed. One that fails keeps its last standing."""
        self._follower.flush()
        standings = {name: each for name, each in self.standings.items() if name in definitions}
        for market, definition in definitions.items():
            if is_stopping():
                break
            tracker = self._follower.track(market, definition)
            revision, earlier = (tracker, tracker.last_seq), standings.get(market)
            if earlier and self._revisions.get(market) == revision:
                standings[market] = replace(earlier, checked_at=time.time())
                continue
            try:
                standings[market], self._revisions[market] = Standing.of(tracker, earlier), revision
            except Exception as error:
                self._follower.fail(market, error)
        self.standings = standings

    def reports(self) -> Sequence[Report]:
        return [each.report for s in self.standings.values() for each in s.solved.values()]
