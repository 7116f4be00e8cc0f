"""Time a monitor's rounds over 1,000 small markets.

It prints the seconds of the first round, and of a later one. A round adds the decisions that were
read, solves, and writes the metrics' text.
"""

import json
import time

import numpy as np

from stream_pace import Market
from stream_pace.metrics.fairness import FairnessSeries
from stream_pace.monitor.follower import Follower
from stream_pace.monitor.reporter import Reporter

MARKETS = 1_000
AGENTS = 10
ITEMS_PER_ROUND = 100


def decisions(markets, chance):
    lines = []
    for name, market in markets.items():
        values = chance.random((ITEMS_PER_ROUND, AGENTS))
        values[chance.random(values.shape) < 0.4] = 0
        names = market.definition.names
        first = market.items + 1
        for seq, (row, winner) in enumerate(zip(values, market.allocate_batch(values)), first):  # noqa: B905
            line = {"market": name, "epoch": 1, "seq": seq, "price": 1.0}
            line["winner"] = names[winner] if winner >= 0 else None
            line["values"] = {names[agent]: row[agent] for agent in np.flatnonzero(row)}
            lines.append(json.dumps(line).encode())
    return lines


def rounds(count):
    agents = {f"agent-{n}": 1 for n in range(AGENTS)}
    chance = np.random.default_rng(0)
    markets = {f"market-{n}": Market(agents) for n in range(count)}
    definitions = {name: market.definition for name, market in markets.items()}
    follower = Follower(lambda name, _: definitions[name], 100_000, 2**31)
    reporter = Reporter(follower)
    series = FairnessSeries("bench", 1_000)
    for _ in range(2):
        follower.observe(decisions(markets, chance))
        began = time.perf_counter()
        reporter.update(definitions)
        series.update(reporter.standings)
        yield time.perf_counter() - began
        assert not follower.failures


if __name__ == "__main__":
    list(rounds(20))  # Loads the compiled code.
    print(json.dumps(list(rounds(MARKETS))))
