"""How one market stands: its reports, and which of its agents are in trouble."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from stream_pace.fairness.balance import Balance
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import Tracker
from stream_pace.monitor.verdicts import Judgement, Verdict, judge
from stream_pace.numeric.values import Floats
from stream_pace.pacing.definition import Definition

HISTORY_POINTS = 240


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
    judgement: Judgement
    balance: Balance
    #: By agent, and comparable among markets. It ranks by verdict, and then by regret.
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
        forgets = tracker.definition.bound_policy.FORGETS
        judged = recent.report if forgets else total.report
        balance = tracker.balance()
        judgement = judge(judged, balance, can_grow=not (forgets and tracker.is_window_full))
        now = time.time()
        history = earlier.history if earlier else ()
        known = judgement.regrets[~np.isnan(judgement.regrets)]
        if judged.items and len(known):
            history = (*history, (now, float(known.max()), float(known.mean())))
        return cls(
            definition=tracker.definition,
            solved=solved,
            judged=judged,
            judgement=judgement,
            balance=balance,
            trouble=_trouble(judgement),
            checked_at=now,
            history=history[-HISTORY_POINTS:],
        )

    @property
    def settled_regrets(self) -> Floats:
        return self.judgement.settled_regrets


def _trouble(judgement: Judgement) -> Floats:
    """Warming up is no trouble. Regret is at most 1, and so never outranks a verdict."""
    ranks = np.where(judgement.verdicts == Verdict.WARMING_UP, Verdict.FAIR, judgement.verdicts)
    return np.asarray(2 * ranks + judgement.settled_regrets + np.fmax(judgement.regrets, 0) / 1_000)
