import numpy as np
import pytest

from stream_pace.replay.sources import load
from stream_pace.replay.sources.synthetic import SHOCK_ITEM
from tests.fairness.test_report import tracked
from tests.harness.reference import POLICIES


def troubled(values, **options):
    balance = tracked(values, recent_items=10_000, **options).balance()
    return np.flatnonzero(balance.is_starved).tolist(), np.flatnonzero(balance.is_flooding).tolist()


def test_missed_turns_by_hand():
    # a wins the first item, b and c their first bids, and b the last.
    tracker = tracked(
        [[9, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]], {"a": 1, "b": 3, "c": 1}, recent_items=9
    )
    assert tracker.missed == pytest.approx([1 / 4 + 1 / 2 + 1 / 5, 0, 1 / 5])
    assert tracker.balance().parts.tolist() == [0.25, 0.5, 0.25]
    assert [agent.bids for agent in tracker.report().agents.values()] == [4, 2, 2]


@pytest.mark.parametrize(
    ("shock", "under_pace"),
    [
        ("calm", ([], [])),
        ("spike", ([0], [])),
        ("x0.1", ([0], [])),
        ("join", ([], [0])),
        ("x10", ([], [0])),
    ],
)
def test_a_shock_shows_under_pace_and_not_under_adaptive(shock, under_pace):
    values = load(f"synthetic:{shock}").vectors[: SHOCK_ITEM + 2_000]
    assert troubled(values) == under_pace
    assert troubled(values, policy="adaptive") == ([], [])


def test_starvation_shows_while_the_spike_is_still_among_the_latest_items_and_in_a_light_agent():
    values = np.random.default_rng(0).random((30_000, 4))
    values[5_000, 0] = 9.2e18
    assert troubled(values[:6_500]) == ([0], [])
    assert troubled(values, weights={"a": 1, "b": 50, "c": 50, "d": 50}) == ([0], [])


def test_one_of_two_agents_can_flood():
    values = np.random.default_rng(0).random((22_000, 2))
    values[:20_000, 0] = 0
    assert troubled(values)[1] == [0]


def test_fair_allocations_that_look_uneven_are_no_trouble():
    chance = np.random.default_rng(0)
    alone, gone = np.zeros((2, 20_000, 4))
    alone[:, 0] = gone[:, 1:] = gone[:10_000, 0] = 1
    gone[5_000, 0] = 1e18
    picky = chance.lognormal(sigma=2.5, size=(50_000, 4))
    picky[:, 0] = 1
    assert tracked(picky, recent_items=10_000).balance().parts[0] > 0.7
    rare = chance.random((50_000, 4))
    rare[:, 0] = np.where(chance.random(50_000) < 0.01, 1, 1e-6)
    assert tracked(rare, recent_items=10_000).missed[0] > 100
    for values in (alone, gone, picky, rare, np.zeros((10, 4))):
        assert troubled(values) == ([], [])


def test_nobody_starves_where_every_item_is_split():
    options = {"policy": "proportional", "settings": POLICIES["proportional"]}
    assert troubled(np.ones((5_000, 3)), **options) == ([], [])
