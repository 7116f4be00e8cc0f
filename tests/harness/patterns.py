"""Seeded patterns of values, for one agent. Each takes a generator and a number of items."""

import numpy as np

#: Up to this ratio between a pattern's highs and lows, its period may be anything.
ANY_PERIOD_SWING = 30
#: Up to this period, the ratio may be a millionfold.
ANY_SWING_PERIOD = 500


def steady(chance, items):
    return chance.uniform(0.05, 1, items)


def _between(chance, low, high):
    return float(np.exp(chance.uniform(np.log(low), np.log(high))))


def _swing_and_phases(chance, items):
    period = round(_between(chance, 2, 20_000))
    swing = _between(chance, 1.5, 1e6 if period <= ANY_SWING_PERIOD else ANY_PERIOD_SWING)
    return swing, (np.arange(items) + chance.integers(period)) % period / period


def periodic(chance, items):
    swing, phases = _swing_and_phases(chance, items)
    shapes = [phases, 1 - phases, np.sin(np.pi * phases), phases < chance.uniform(0.02, 0.98)]
    noise = steady(chance, items) if chance.random() < 0.5 else 1
    return noise * swing ** shapes[chance.integers(len(shapes))].astype(float)


def bursty(chance, items):
    """Runs of random length, in which the agent is silent, ordinary or keen."""
    lengths = chance.geometric(1 / _between(chance, 2, 3_000), items)
    levels = chance.choice([0, 1, _between(chance, 2, ANY_PERIOD_SWING)], items)
    runs = np.searchsorted(np.cumsum(lengths), np.arange(items), "right")
    return levels[runs] * steady(chance, items)


def heavy_tailed(chance, items):
    kinds = [
        lambda: chance.lognormal(0, chance.uniform(0.5, 6), items),
        lambda: chance.pareto(chance.uniform(0.4, 3), items),
        lambda: np.where(chance.random(items) < _between(chance, 1e-4, 0.1), 1e6, 1.0),
    ]
    return kinds[chance.integers(len(kinds))]()


def drifting(chance, items):
    """A trend of up to tenfold in 10,000 items, either way, and a random walk about it."""
    trend = chance.uniform(-1, 1) * np.log(10) / 10_000
    steps = chance.normal(trend, _between(chance, 1e-4, 0.02), items)
    return np.exp(np.cumsum(steps)) * steady(chance, items)


PATTERNS = {each.__name__: each for each in (periodic, bursty, heavy_tailed, drifting)}
