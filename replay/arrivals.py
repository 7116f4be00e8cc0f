"""Arrival orders: the paper's worlds, as endless seeded streams of a source's events.

Events are numbered in time order. A shorter run is a prefix of a longer one with the same seed.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from numpy.random import Generator

from stream_pace.errors import InputError
from stream_pace.numeric.values import Offsets

from .options import Arrivals
from .sources.source import Source

BLOCK_ITEMS = 16_384
MAX_SIMULATED_ITEMS = 10_000_000_000
_PERIODIC_RUN = 8
_JUMP_CHANCE = 0.01
_DEPENDENT_RUN = 256
_CORRUPTED_PART = 0.05

Order = Callable[[Source, Generator], Iterator[Offsets]]


def temporal(source: Source, random: Generator) -> Iterator[Offsets]:
    """As it happened."""
    for start in count(0, BLOCK_ITEMS):
        yield np.arange(start, start + BLOCK_ITEMS)


def iid(source: Source, random: Generator) -> Iterator[Offsets]:
    """Every step draws uniformly from all events."""
    while True:
        yield random.integers(len(source), size=BLOCK_ITEMS)


def periodic(source: Source, random: Generator) -> Iterator[Offsets]:
    """The events are cut into q runs of 8, and step k draws uniformly from run k mod q."""
    length = min(_PERIODIC_RUN, len(source))
    for steps in temporal(source, random):
        runs = steps % (len(source) // length)
        yield runs * length + random.integers(length, size=BLOCK_ITEMS)


def ergodic(source: Source, random: Generator) -> Iterator[Offsets]:
    """A Markov chain that goes on to the next event, or once in 100 steps jumps to any."""
    steps = np.arange(BLOCK_ITEMS)
    last = int(random.integers(len(source)))
    for landings in iid(source, random):
        jumps = random.random(BLOCK_ITEMS) < _JUMP_CHANCE
        if not jumps[0]:
            landings[0] = last + 1
        latest_jump = np.maximum.accumulate(np.where(jumps, steps, 0))
        events = (landings[latest_jump] + steps - latest_jump) % len(source)
        last = int(events[-1])
        yield events


def blocks(source: Source, random: Generator) -> Iterator[Offsets]:
    """Block-wise independent: runs of 256 consecutive events, each from an independent start."""
    while True:
        starts = random.integers(len(source), size=(BLOCK_ITEMS // _DEPENDENT_RUN, 1))
        yield (starts + np.arange(_DEPENDENT_RUN)).ravel() % len(source)


def corrupted(source: Source, random: Generator) -> Iterator[Offsets]:
    """Independent, but 5% of steps, in bursts, draw from the first agent's best 1% of events."""
    first_agent = source.vectors[:, [0]].toarray().ravel()[source.rows]
    favourites = np.argsort(-first_agent, kind="stable")[: max(len(source) // 100, 1)]
    is_corrupted = np.arange(BLOCK_ITEMS) % 1_024 >= 1_024 * (1 - _CORRUPTED_PART)
    for events in iid(source, random):
        yield np.where(is_corrupted, random.choice(favourites, BLOCK_ITEMS), events)


ORDERS: dict[str, Order] = {
    order.__name__: order for order in (temporal, iid, periodic, ergodic, blocks, corrupted)
}


def length(source: Source, arrivals: Arrivals) -> int:
    """How many items arrive. In time order, each event comes at most once."""
    wanted = arrivals.items or len(source)
    return min(wanted, len(source)) if arrivals.order == "temporal" else wanted


def simulated_length(source: Source, arrivals: Arrivals) -> int:
    """The same, for a run that has no result until it ends."""
    if (items := length(source, arrivals)) > MAX_SIMULATED_ITEMS:
        raise InputError(
            f"--items is {items:,}. A simulation takes at most {MAX_SIMULATED_ITEMS:,}."
        )
    return items


def arrive(source: Source, arrivals: Arrivals) -> Iterator[Offsets]:
    """The arriving events, a block at a time."""
    stream = ORDERS[arrivals.order](source, np.random.default_rng(arrivals.seed))
    for left in range(length(source, arrivals), 0, -BLOCK_ITEMS):
        yield next(stream)[:left]
