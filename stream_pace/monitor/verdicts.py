"""What the monitor says of each agent. It says "fair" only where the figures show it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from stream_pace.fairness.balance import Balance
from stream_pace.fairness.report import Report
from stream_pace.numeric.values import Floats

#: As the alert's.
_HIGH_REGRET = 0.1
#: An agent's regret is high by nature until its share of the items is this many.
_WARM_UP_ITEMS = 1_000
#: Over n items of its own, an agent's utility is within this many times 1 / sqrt(n) by chance.
_STANDARD_ERRORS = 3


class Verdict(IntEnum):
    """From best to worst. A market has the worst of its agents'."""

    FAIR = 0
    WARMING_UP = 1
    UNKNOWN = 2
    SHORT = 3
    FLOODING = 4
    STARVED = 5
    FLOORED = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Judgement:
    """Each array has one entry per agent."""

    verdicts: NDArray[np.int64]
    #: Regret, or NaN where hindsight does not give it.
    regrets: Floats
    #: The regret that neither sampling nor chance explains; 0 during warm-up.
    settled_regrets: Floats
    #: Why some verdicts are unknown, and what would settle them, in sentences.
    doubts: list[str]

    def count(self, verdict: Verdict) -> int:
        return int(np.count_nonzero(self.verdicts == verdict))


def judge(report: Report, balance: Balance, can_grow: bool) -> Judgement:
    """``can_grow`` is whether later reports will cover more items than this one."""

    def column(field: str) -> Floats:
        return np.array([getattr(agent, field) for agent in report.agents.values()], float)

    regrets = column("relative_regret")
    errors = column("hindsight_error")
    own_items = column("share") * report.items
    has_few_items = own_items < _WARM_UP_ITEMS
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = np.where(has_few_items, _STANDARD_ERRORS / np.sqrt(own_items), 0)
        # Hindsight can give an agent no more than every item that it values.
        most = np.fmin(regrets + errors, 1 - column("utility") / column("total_value"))
    is_warming_up = has_few_items & can_grow
    least = np.where(is_warming_up, 0, np.fmax(regrets - errors - chance, 0))

    shut_out = set(report.all_floored or ())
    conditions = {
        Verdict.FLOORED: np.array([name in shut_out for name in report.agents]),
        Verdict.STARVED: balance.is_starved,
        Verdict.FLOODING: balance.is_flooding,
        Verdict.WARMING_UP: is_warming_up,
        Verdict.SHORT: least > _HIGH_REGRET,
        Verdict.FAIR: (most <= _HIGH_REGRET) & (own_items > 0),
    }
    verdicts = np.select(list(conditions.values()), list(conditions), Verdict.UNKNOWN)
    is_unknown = verdicts == Verdict.UNKNOWN
    causes = {
        "The sample of items is too small: raise --memory-limit.": errors > 0,
        "The recent items are too few: raise --recent-items, within --memory-limit.": has_few_items,
        "Hindsight is not certified.": np.full(len(regrets), not report.hindsight_certified),
    }
    doubts = [cause for cause, applies in causes.items() if (applies & is_unknown).any()]
    return Judgement(verdicts=verdicts, regrets=regrets, settled_regrets=least, doubts=doubts)
