"""``floors`` for many items at once."""

import numpy as np
from numpy.typing import NDArray

from stream_pace.numeric.compiled import compiled_without_allocation, inlined
from stream_pace.numeric.sparse import tidy
from stream_pace.numeric.values import Bids, Floats, Indices, Matrix, Offsets, is_valued, parts
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.floors import counted, is_floored

for _function in (counted, is_floored):
    inlined(_function)


def floored_bids(
    definition: Definition, counts: Offsets, starts: Offsets, agents: Indices | None, values: Floats
) -> tuple[Offsets, Indices | None, Floats]:
    """A copy of these items' bids, as ``Policy.run_auctions`` takes them."""
    own = slice(starts[0], starts[-1])
    starts = starts - starts[0]
    agents = None if agents is None else agents[own]
    values = values[own].copy()
    _apply(definition.floors, counts, starts, agents, values)
    return starts, agents, values


def floored_matrix(definition: Definition, values: Matrix, counts: Offsets | None = None) -> Matrix:
    """The items as the market sees them. ``counts`` are added to, if they are given."""
    if definition.min_value is None:
        return values
    counts = definition.no_floor_counts() if counts is None else counts
    floored = values.copy()
    _apply(definition.floors, counts, *parts(floored))
    return tidy(floored)


def has_bidder(definition: Definition, bids: Bids) -> NDArray[np.bool_]:
    """For each item, whether any value of it counts."""
    starts, agents, values = bids
    if definition.min_value is not None:
        starts, _, values = floored_bids(definition, definition.no_floor_counts(), *bids)
    return is_valued((starts, agents, values))


@compiled_without_allocation
def _apply(
    floors: Floats, counts: Offsets, starts: Offsets, agents: Indices | None, values: Floats
) -> None:
    for item in range(len(starts) - 1):
        start = np.uint64(starts[item])
        for at in range(start, np.uint64(starts[item + 1])):
            agent = at - start if agents is None else np.uint64(agents[at])
            values[at] = counted(counts[agent], values[at], floors[agent])
