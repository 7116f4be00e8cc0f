"""Proportional response: each agent spends on items in proportion to what they gave it last.

Every round's allocation is feasible and gives every agent something. It is near the optimum after
a few dozen rounds and then crawls, so it serves as a start and as a safety net.
"""

import numpy as np

from stream_pace.numeric.compiled import compiled, inlined
from stream_pace.numeric.values import Floats, Indices, Offsets

#: A portion that fell to 0 could never grow again.
_LEAST_PORTION = 1e-40


@compiled
def respond(
    starts: Offsets,
    agents: Indices,
    values: Floats,
    supply: Floats,
    settled: Floats,
    slots: Indices,
    shares: Floats,
    utilities: Floats,
    portions: Floats,
    rounds: int,
) -> None:
    """Play some rounds, changing ``utilities`` and ``portions`` in place."""
    multipliers = np.empty(len(shares))
    for _ in range(rounds):
        for agent in range(len(shares)):
            multipliers[agent] = shares[agent] / utilities[agent]
            utilities[agent] = settled[agent]
        for item in range(len(supply)):
            start = np.uint64(starts[item])
            end = np.uint64(starts[item + 1])
            total = 0.0
            for bid in range(start, end):
                portions[bid] *= multipliers[np.uint64(agents[bid])] * values[bid]
                total += portions[bid]
            count = slots[item]
            scale = 1 / total if count == 1 else _filling_scale(portions, start, end, count)
            for bid in range(start, end):
                portion = portions[bid] * scale
                portions[bid] = min(portion, 1.0) if portion > _LEAST_PORTION else _LEAST_PORTION
                utilities[np.uint64(agents[bid])] += supply[item] * portions[bid] * values[bid]


@inlined
def _filling_scale(spending: Floats, start: np.uint64, end: np.uint64, slots: int) -> float:
    """The factor that makes an item's portions fill its slots, when each is cut off at 1."""
    scale = 0.0
    full = -1
    while True:
        count = 0
        rest = 0.0
        for bid in range(start, end):
            is_full = spending[bid] * scale >= 1
            count += 1 if is_full else 0
            rest += 0.0 if is_full else spending[bid]
        if count <= full or count >= slots or rest == 0:
            return scale
        scale = (slots - count) / rest
        full = count
