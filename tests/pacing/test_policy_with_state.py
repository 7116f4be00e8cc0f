"""A policy with a setting and state of its own needs its class and one line of the registry."""

import json
from typing import ClassVar

import numpy as np
import pytest

from stream_pace import ConfigError, Market
from stream_pace.pacing.accounts import AUCTION_UTILITY, FIELDS, UTILITY, WINS
from stream_pace.pacing.policies import POLICIES
from stream_pace.pacing.policy import Policy
from stream_pace.pacing.settings import Setting, positive_number
from tests.harness.records import Partition, decided


class LongestWait(Policy):
    """The bidder that won longest ago wins. The market's clock counts only items with a bidder."""

    SETTINGS: ClassVar = {"tick": Setting("tick = 1", positive_number)}
    AGENT_COLUMNS = (*FIELDS, "last_win")
    MARKET_COLUMNS = ("clock",)

    def run_auctions(self, state, starts, agents, values):
        winners = np.full(len(starts) - 1, -1)
        won = np.zeros(len(starts) - 1)
        for item in range(len(winners)):
            start, end = starts[item : item + 2]
            names = range(end - start) if agents is None else agents[start:end]
            if bids := {a: v for a, v in zip(names, values[start:end], strict=True) if v}:
                winner = winners[item] = min(bids, key=lambda a: (state.accounts[a, -1], a))
                won[item] = bids[winner]
                state.shared[0] += self.settings.get("tick", 1)
                state.accounts[winner, [UTILITY, AUCTION_UTILITY, WINS]] += won[item], won[item], 1
                state.accounts[winner, -1] = state.shared[0]
        return winners, won, np.full(len(winners), np.nan)

    def multipliers(self, state):
        return (state.shared[0] - state.accounts[:, -1]).tolist()


AGENTS = dict.fromkeys("abc", 1)
ALL = dict.fromkeys("abc", 2)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(POLICIES, "longest-wait", LongestWait)


def test_it_decides_saves_and_restores_in_the_library():
    market, later = (Market(AGENTS, "longest-wait", tick=10) for _ in range(2))
    assert [market.allocate(values).winner for values in (ALL, {}, {"c": 1})] == ["a", None, "c"]
    later.restore(json.loads(json.dumps(market.save())))
    assert later.copy().multipliers == {"a": 10, "b": 20, "c": 0}
    assert later.allocate_batch(np.ones((4, 3))).tolist() == [1, 0, 2, 1]
    with pytest.raises(ConfigError, match='set policy = "longest-wait"'):
        Market(AGENTS, tick=1)


def test_its_state_survives_a_workers_restart():
    markets = {"m": {"agents": AGENTS, "policy": "longest-wait"}}
    partition = Partition(markets)
    winners = []
    for _ in range(3):
        winners += [d["winner"] for d in decided(partition.feed(*[{"values": ALL}] * 2))]
        partition.restart(markets)
    assert winners == list("abcabc")
    assert json.loads(partition.state[b"totals/1/m"])["shared"] == [6]
