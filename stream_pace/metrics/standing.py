"""How one market stands: its reports, and which of its agents are in trouble."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_pace.fairness.balance import Balance
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import Tracker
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
        total = Solved.of(tracker, "total")
        if tracker.is_all_recent:
            recent = Solved(
                msgspec.structs.replace(total.report, scope="recent"), total.solve_seconds
            )
        else:
            recent = Solved.of(tracker, "recent")
        solved = {"total": total, "recent": recent}
        judged = solved["recent" if tracker.definition.bound_policy.FORGETS else "total"].report
        is_warm = tracker.definition.shares * judged.items >= _WARM_UP_ITEMS
        regrets = np.fmax([agent.relative_regret for agent in judged.agents.values()], 0)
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
