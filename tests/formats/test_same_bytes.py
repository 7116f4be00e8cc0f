"""Release 0.2.0 and the present code write the same bytes for one mixed stream."""

import json
import os
import pickle
import random
import subprocess
import sys

import pytest

from tests.formats.test_rolling_upgrade import installed
from tests.harness.needs import ROOT
from tests.harness.records import BAD

#: It runs in either release's own tree, with that release's harness.
PROGRAM = """
import pickle, sys
from tests.harness import records
from tests.harness.records import Partition, forwarded

keys_of = getattr(records, "decision_keys", lambda writes: writes.decision_keys)
states, steps = pickle.load(sys.stdin.buffer)
partitions = [Partition(steps[0][0], number, homes=2) for number in range(2)]
for partition, state in zip(partitions, states):
    partition.state = state
written = []
for markets, items in steps:
    waiting = [[(key, value, []) for key, value in items], []]
    for partition in partitions:
        partition.restart(markets)
    for number in (0, 1, 0, 1):
        for key, value, headers in waiting[number]:
            partitions[number].apply(value, key=key, headers=headers)
        if not written or number:
            partitions[number].apply(*[value for _, value in items])
        writes = partitions[number].commit()
        waiting[number] = []
        copies = forwarded(writes, 1 - number)
        waiting[1 - number] += copies
        decisions = list(writes.decisions)
        written.append([keys_of(writes), decisions, writes.rejects, copies, writes.state])
pickle.dump(([partition.state for partition in partitions], written), sys.stdout.buffer)
"""
AGENTS = {"like": 1, "digest": 2, "é": 0.5}
WIDE = {f"a{number}": 1 + number % 3 for number in range(300)}
MARKETS = {
    "m": {"agents": AGENTS, "dedupe_items": 150},
    "row": {"agents": AGENTS, "slots": 2, "max_value": 0.95},
    "seeded": {"agents": AGENTS, "policy": "seeded", "seed_utility": 2, "slots": 5},
    "greedy": {"agents": AGENTS, "policy": "greedy", "unknown_agents": "ignore"},
    "clipped": {"agents": AGENTS, "policy": "constrained", "slack": 1},
    "split": {"agents": AGENTS, "policy": "proportional"},
    "aside": {"agents": AGENTS, "policy": "set-aside", "total_values": dict.fromkeys(AGENTS, 99)},
    "fading": {"agents": AGENTS, "policy": "adaptive", "half_life_items": 90, "slots": 2},
    "wide": {"agents": WIDE},
}


def mixed_items(chance, count):
    for _ in range(count):
        market = chance.choice([*MARKETS, "nowhere"])
        names = [*MARKETS.get(market, MARKETS["m"])["agents"]]
        names = chance.sample(names, chance.randint(0, 3)) + ["stranger"] * (chance.random() < 0.05)
        spellings = [chance.random(), round(chance.random(), 2), None, "0.25", 1, 0, 1e-7]
        item = {"values": {name: chance.choice(spellings) for name in names}}
        optional = {
            "market": market,
            "id": chance.choice([chance.randrange(200), f"n{chance.randrange(200)}"]),
            "ts": chance.choice([1.7e9 + 0.125, 1_700_000_000_123, "2022-12-14T08:00:01+01:00"]),
            "meta": chance.choice([{"winners": [1]}, "ü", [1.5, None]]),
        }
        item |= {key: value for key, value in optional.items() if chance.random() < 0.8}
        text = json.dumps(item, ensure_ascii=chance.random() < 0.5).encode()
        yield chance.choice([market.encode(), None]), text
    yield from ((b"m", value) for value, _, _ in BAD.values())


@pytest.mark.slow
def test_decisions_rejects_copies_and_state_are_those_of_0_2_0():
    release = installed("0.2.0")

    def run(is_released, states, steps):
        env = os.environ | (release.env if is_released else {})
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM],
            input=pickle.dumps((states, steps)),
            cwd=release.folder / "source" if is_released else ROOT,
            env=env,
            stdout=subprocess.PIPE,
            check=True,
        )
        return pickle.loads(done.stdout)

    # The release opens the adaptive epoch, since a new one would have the corrected rule.
    opened, _ = run(True, [{}, {}], [({"fading": MARKETS["fading"]}, [])])
    chance = random.Random(0)
    changed = MARKETS | {"m": MARKETS["m"] | {"epoch": 2, "slots": 3, "dedupe_items": 20}}
    steps = [(markets, list(mixed_items(chance, 700))) for markets in (MARKETS, MARKETS, changed)]
    _, theirs = run(True, opened, steps)
    _, ours = run(False, opened, steps)
    for our_commit, their_commit in zip(ours, theirs, strict=True):
        assert our_commit == their_commit
    assert {key.decode() for commit in ours for key in commit[0]} == MARKETS.keys()
    assert all(sum(len(commit[part]) for commit in ours) > 100 for part in range(5))
