"""The arithmetic of ``adaptive``, for one agent's row of state and for the market's public row.

The private pacer and its clock call these functions as they stand, and the kernel compiles them.
Each expression is float64 in the order written, which the audit's referee repeats.
"""

import math
from typing import Any, TypeAlias

from stream_pace.pacing.accounts import AUCTION_UTILITY, FIELDS, SPENT, UTILITY, WINS

#: A list of floats, or a row of an array.
Row: TypeAlias = Any

AGENT_COLUMNS = (
    *FIELDS,
    # These three count capped values since the agent's last restart, and fade.
    "paced_utility",
    "paced_value",
    "paced_bids",
    "fast_mean",
    # The clock at the agent's last restart. It is negative once the clock has been set back to 0.
    "start",
    "active",
    # Whether the agent has bid since the last sweep.
    "seen",
    "restarts",
    "capped_values",
)
PACED_UTILITY, PACED_VALUE, PACED_BIDS, FAST_MEAN, START, ACTIVE, SEEN, RESTARTS, CAPPED = range(
    len(FIELDS), len(AGENT_COLUMNS)
)
#: ``age`` counts items and ``sweeps`` counts sweeps, over every epoch that carried its state on.
MARKET_COLUMNS = ("clock", "active_weight", "age", "sweeps")
CLOCK, ACTIVE_WEIGHT, AGE, SWEEPS = range(len(MARKET_COLUMNS))

SWEEPS_PER_HALF_LIFE = 30
#: A mean of fewer bids is too rough to show a change of scale. An agent that restarted on one
#: could do so at every bid, and a restarted agent outbids everyone.
LEAST_BIDS_TO_RESTART = 64
_CAP_IN_MEANS = 20
_FAST_MEAN_BIDS = 1_024
_CHANGE_OF_SCALE = 1.5


def is_sweep_due(market: Row, sweep_items: int) -> bool:
    age = int(market[AGE])
    return age > 0 and age % sweep_items == 0


def begin_sweep(market: Row) -> tuple[float, float]:
    """Returns the clock as it stood, and the factor by which history fades."""
    clock = market[CLOCK]
    market[SWEEPS] += 1
    market[CLOCK] = 0.0
    market[ACTIVE_WEIGHT] = 0.0
    return clock, 0.5 if market[SWEEPS] % SWEEPS_PER_HALF_LIFE == 0 else 1.0


def sweep(agent: Row, clock: float, fading: float) -> None:
    agent[ACTIVE] = agent[SEEN]
    agent[SEEN] = 0.0
    if agent[ACTIVE]:
        agent[START] = (agent[START] - clock) * fading
        agent[PACED_UTILITY] *= fading
        agent[PACED_VALUE] *= fading
        agent[PACED_BIDS] *= fading


def restart(agent: Row, clock: float) -> None:
    agent[PACED_UTILITY] = 0.0
    agent[PACED_VALUE] = 0.0
    agent[PACED_BIDS] = 0.0
    agent[START] = clock
    agent[RESTARTS] += 1


def observe(agent: Row, value: float, clock: float, least_bids: int) -> float:
    """Take in a positive value, before the clock moves. Returns the value to bid with."""
    agent[SEEN] = 1.0
    if not agent[ACTIVE]:
        agent[ACTIVE] = 1.0
        restart(agent, clock)
    if agent[PACED_BIDS] > 0:
        mean = agent[PACED_VALUE] / agent[PACED_BIDS]
        if value > _CAP_IN_MEANS * mean:
            value = _CAP_IN_MEANS * mean
            agent[CAPPED] += 1
        step = max(1 / _FAST_MEAN_BIDS, 1 / (agent[PACED_BIDS] + 1))
        agent[FAST_MEAN] += (value - agent[FAST_MEAN]) * step
        fast = agent[FAST_MEAN]
        has_changed = fast > _CHANGE_OF_SCALE * mean or _CHANGE_OF_SCALE * fast < mean
        if has_changed and agent[PACED_BIDS] >= least_bids:
            restart(agent, clock)
    if agent[PACED_BIDS] == 0:
        agent[FAST_MEAN] = value
    agent[PACED_VALUE] += value
    agent[PACED_BIDS] += 1
    return value


def advance(market: Row) -> None:
    """Count an item, once the weights of the agents that it wakes have been added."""
    market[AGE] += 1
    if market[ACTIVE_WEIGHT] > 0:
        market[CLOCK] += 1 / market[ACTIVE_WEIGHT]


def bid(agent: Row, weight: float, clock: float, capped: float) -> float:
    """With a value of 1, this is the agent's multiplier."""
    if agent[PACED_UTILITY] == 0:
        return math.inf
    return float(weight * (clock - agent[START]) * capped / agent[PACED_UTILITY])


def win(agent: Row, weight: float, clock: float, value: float, capped: float) -> float:
    """Settle the winner. Returns its price, or NaN if that is not finite."""
    price = bid(agent, weight, clock, 1.0) * capped
    agent[PACED_UTILITY] += capped
    agent[UTILITY] += value
    agent[AUCTION_UTILITY] += value
    agent[WINS] += 1
    if not math.isfinite(price):
        return math.nan
    agent[SPENT] += price
    return price
