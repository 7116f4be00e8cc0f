"""Made-up sources: an unkind stream of notifications, shocks, and the paper's worst cases."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stream_pace.errors import InputError, quoted, suggestion
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import Floats
from stream_pace.pacing.market import Market

from ..source import Source

#: The number of items before a shock.
SHOCK_ITEM = 200_000


def notifications() -> Source:
    """Four kinds of notification over ten days, shaped like the paper's account of Instagram's.

    Each kind comes in daily waves, and ``like`` values nothing from item 8,000 to 23,000.
    """
    agents = ["comment_subscribed", "feed_suite_organic_campaign", "like", "story_daily_digest"]
    random = np.random.default_rng(2022)
    count = 41_072
    days = np.sort(random.uniform(0, 10, count))
    waves = np.sin(2 * np.pi * (days[:, None] + [0.0, 0.35, 0.1, 0.6]))
    is_offered = random.random((count, 4)) < [0.35, 0.6, 0.7, 0.65] + 0.25 * waves
    is_offered[8_000:23_000, agents.index("like")] = False
    is_offered[~is_offered.any(axis=1), agents.index("story_daily_digest")] = True
    values = random.beta([2, 2, 4, 3], [4, 6, 3, 4], (count, 4))
    values[~is_offered] = 0
    times = 1_670_976_000 + np.floor(days * 86_400)
    return Source("", agents, checked_matrix(values.round(4)), np.arange(count), times)


def uniform() -> Source:
    """Ten agents with independent values, 40% of them zero."""
    random = np.random.default_rng(0)
    shape = (100_000, 10)
    values = random.random(shape).round(4)
    values[random.random(shape) < 0.4] = 0
    return Source("", _numbered(10), checked_matrix(values), np.arange(shape[0]))


def envy(epsilon: float = 0.1, steps: int = 50, rounds: int = 2_000) -> Source:
    """The paper's worst case for envy: the second agent's nears ``1 + 2 ln(1 / epsilon)``.

    It takes the first ``rounds`` items, and is then outbid on every other by a hair.
    """
    growth = epsilon ** (-1 / steps)
    rising = [min(epsilon * growth**step, 1.0) for step in range(1, steps + 1)]
    length = (1 - 1 / growth) * rounds
    values = [[0, 1], [epsilon, 1], *([v, 1] for v in rising), *([v, epsilon] for v in rising)]
    lengths = [rounds, rounds, *[int(length)] * steps, *[int(length / epsilon)] * steps]
    return _phases(np.array(values, float), lengths)


def adversary(agents: int = 4, growth: int = 30) -> Source:
    """The paper's adaptive adversary, played against ``pace``: the ratio nears ``(n!)^(1/n)``.

    After each phase the poorest agent still in the game stops valuing anything.
    """
    market = Market(dict.fromkeys(_numbered(agents), 1))
    values = np.ones((agents, agents))
    lengths = [3 * agents * growth**k for k in range(agents)]
    for phase in range(agents - 1):
        market.allocate_batch(np.tile(values[phase], (lengths[phase], 1)))
        utilities = np.where(values[phase] > 0, list(market.utilities.values()), np.inf)
        values[phase + 1 :, np.argmin(utilities)] = 0
    return _phases(values, lengths)


def starvation(slack: float = 1.0) -> Source:
    """Two identical agents with small values, of which ``constrained`` gives one nothing."""
    return _phases(np.full((1, 2), 0.4 / (1 + slack)), [10_000])


def shock(factor: float, start: int, end: int | None) -> Source:
    """Four agents with independent values. The first one's are scaled from ``start`` to ``end``."""
    random = np.random.default_rng(0)
    shape = (SHOCK_ITEM + 100_000, 4)
    values = random.uniform(0.05, 1, shape).round(4)
    values[random.random(shape) < 0.3] = 0
    values[SHOCK_ITEM, 0] = 0.5  # A spike needs a value to strike.
    values[start:end, 0] *= factor
    agents = ["shocked", "steady-1", "steady-2", "steady-3"]
    return Source("", agents, checked_matrix(values.round(5)), np.arange(shape[0]))


SYNTHETIC: dict[str, Callable[[], Source]] = {
    **{make.__name__: make for make in (notifications, uniform, envy, adversary, starvation)},
    "calm": partial(shock, 1, 0, None),
    "return": partial(shock, 0, SHOCK_ITEM // 4, SHOCK_ITEM),
    "join": partial(shock, 0, 0, SHOCK_ITEM),
    "spike": partial(shock, 1e6, SHOCK_ITEM, SHOCK_ITEM + 1),
    **{f"x{factor}": partial(shock, factor, SHOCK_ITEM, None) for factor in (10, 0.5, 0.1)},
}


def make(name: str) -> Source:
    if name not in SYNTHETIC:
        raise InputError(f"{quoted(name)} is not a synthetic source. {suggestion(name, SYNTHETIC)}")
    return replace(SYNTHETIC[name](), label=f"synthetic:{name} (made-up data)")


def _phases(values: Floats, lengths: Sequence[int]) -> Source:
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return Source("", _numbered(values.shape[1]), checked_matrix(values), rows)


def _numbered(count: int) -> list[str]:
    return [f"agent-{number}" for number in range(1, count + 1)]
