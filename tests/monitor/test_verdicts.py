"""The monitor calls an agent fair only where the figures show it."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.tracker import Tracker, fit_memory
from stream_pace.monitor.page.view import Pipeline, View
from stream_pace.monitor.standing import Standing
from stream_pace.monitor.verdicts import Verdict, judge
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.pacing.definition import define
from tests.fairness.test_report import tracked
from tests.metrics.test_series import exported, samples


def shown(tracker):
    """The page's JSON, and the market's metrics by name."""
    standings = {"m": Standing.of(tracker)}
    page = View("app", 15, lambda: standings, Pipeline()).overview(None)
    families = exported(standings, cap=0)
    names = "settled_regret", "unknown_agents", "warming_up_agents"
    return page, {name: samples(families, f"fairness_{name}")[0].value for name in names}


def states(page):
    return {agent["name"]: agent["state"] for agent in page["market"]["agents"]}


def given(values, winners, policy="pace", recent_items=100_000):
    names = [f"a{number}" for number in range(values.shape[1])]
    tracker = Tracker("m", define(dict.fromkeys(names, 1), policy), recent_items)
    tracker.add(Decided(checked_matrix(values), np.c_[winners], np.ones((len(winners), 1))), 1)
    return tracker


def test_one_agent_with_ten_bids_does_not_hide_anothers_regret_in_a_sample():
    values = np.random.default_rng(0).uniform(0.9, 1, (60_000, 4))
    values[10:, 3] = 0
    winners = np.resize([0, 1, 1, 1, 2, 2], 60_000)
    winners[:5] = 3
    tracker = given(values, winners, recent_items=2_000)
    fit_memory([tracker], 2**20)
    report = tracker.report()
    page, metrics = shown(tracker)
    assert (report.hindsight_error, report.agents["a3"].hindsight_error) == (1, 1)
    assert states(page) == {"a0": "short", "a3": "unknown", "a1": "fair", "a2": "fair"}
    assert list(states(page))[:2] == ["a0", "a3"]
    assert page["markets"] == [
        {
            "name": "m",
            "items": 60_000,
            "regret": pytest.approx(0.51, abs=0.02),
            "state": "short",
            "agent": "a0",
        }
    ]
    assert page["market"]["doubts"] == ["The sample of items is too small: raise --memory-limit."]
    assert metrics == {
        "settled_regret": pytest.approx(0.5, abs=0.03),
        "unknown_agents": 1,
        "warming_up_agents": 0,
    }


@pytest.mark.parametrize(
    ("items", "state", "warming_up"), [(9_000, "warming up", 120), (25_000, "short", 0)]
)
def test_an_adaptive_market_of_many_agents_is_judged_once_its_window_is_full(
    items, state, warming_up
):
    winners = np.resize([*range(120), *range(1, 120)], items)
    page, metrics = shown(given(np.ones((items, 120)), winners, "adaptive", recent_items=24_000))
    assert (page["markets"][0]["state"], metrics["warming_up_agents"]) == (state, warming_up)
    expected = 0.5 - 3 / math.sqrt(200) if state == "short" else 0
    assert metrics["settled_regret"] == pytest.approx(expected, abs=0.01)


def test_chance_does_not_make_an_agent_of_a_healthy_wide_market_short():
    chance = np.random.default_rng(0)
    values = chance.random((60_000, 200)) * (chance.random((60_000, 200)) < 0.05)
    weights = dict.fromkeys(map(str, range(200)), 1)
    page, metrics = shown(tracked(values, weights, "adaptive", recent_items=10_000))
    assert (page["markets"][0]["state"], metrics["settled_regret"]) == ("unknown", 0)
    assert "raise --recent-items" in page["market"]["doubts"][0]


def test_a_market_is_not_fair_while_one_of_its_agents_is_warming_up():
    page, metrics = shown(tracked(np.ones((5_000, 2)), {"a": 1, "b": 9}, recent_items=100))
    assert states(page) == {"a": "warming up", "b": "fair"}
    assert (page["markets"][0]["state"], metrics["warming_up_agents"]) == ("warming up", 1)


def judged(items=2_000, can_grow=True, starved=False, flooding=False, certified=True, **figures):
    usual = {"share": 0.5, "relative_regret": 0, "hindsight_error": 0, "total_value": 10}
    agent = SimpleNamespace(**usual | {"utility": 1} | figures)
    report = SimpleNamespace(
        items=items, agents={"a": agent}, hindsight_certified=certified, all_floored=None
    )
    balance = SimpleNamespace(is_starved=np.array([starved]), is_flooding=np.array([flooding]))
    found = judge(report, balance, can_grow)
    causes = [doubt.split()[1] for doubt in found.doubts]
    return Verdict(found.verdicts[0]).label, round(found.settled_regrets[0], 6), causes


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({"relative_regret": 0.1}, ("fair", 0.1, [])),
        ({"relative_regret": 0.11}, ("short", 0.11, [])),
        ({"relative_regret": 0.11, "items": 1_999}, ("warming up", 0, [])),
        ({"relative_regret": 0.06, "hindsight_error": 0.03}, ("fair", 0.03, [])),
        ({"relative_regret": 0.08, "hindsight_error": 0.03}, ("unknown", 0.05, ["sample"])),
        ({"relative_regret": 0.12, "hindsight_error": 0.03}, ("unknown", 0.09, ["sample"])),
        ({"relative_regret": 0.14, "hindsight_error": 0.03}, ("short", 0.11, [])),
        ({"relative_regret": math.nan, "certified": False}, ("unknown", 0, ["is"])),
        ({"relative_regret": math.nan, "hindsight_error": 1, "utility": 9.5}, ("fair", 0, [])),
        ({"relative_regret": 0.39, "items": 200, "can_grow": False}, ("unknown", 0.09, ["recent"])),
        ({"relative_regret": 0.41, "items": 200, "can_grow": False}, ("short", 0.11, [])),
        ({"items": 0, "can_grow": False, "total_value": 0}, ("unknown", 0, ["recent"])),
        ({"items": 1, "can_grow": False}, ("fair", 0, [])),
        ({"total_value": 0, "utility": 0}, ("fair", 0, [])),
        ({"starved": True, "items": 10}, ("starved", 0, [])),
        ({"flooding": True}, ("flooding", 0, [])),
    ],
)
def test_a_verdict_follows_from_the_bounds_on_regret(figures, expected):
    assert judged(**figures) == expected
