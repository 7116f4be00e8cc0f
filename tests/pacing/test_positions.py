"""What positions add to slots. test_slots.py and test_contract.py compare the paths."""

import json
import math

import numpy as np
import pytest

from stream_pace import ConfigError, InputError, Market, Pacer, evaluate, fit_weights
from stream_pace.fairness.report import decode_report
from stream_pace.markets_file import parse_markets
from stream_pace.replay import simulate
from tests.fairness.test_hindsight import random_values
from tests.harness.commands import json_lines, run
from tests.harness.records import Partition
from tests.harness.reference import AGENTS, POLICIES


def test_a_row_worked_by_hand():
    market = Market({"a": 1, "b": 1, "c": 2}, positions=[1, 0.25])
    first = market.allocate({"a": 2, "b": 4})
    assert first.winners == [
        {"agent": "b", "value": 4, "price": 4},
        {"agent": "a", "value": 2, "price": 0.5},
    ]
    # a bids 1 / 0.5 and b bids 4 / 4. Their multipliers are 1/4 over 0.5 and over 4.
    second = market.allocate({"a": 1, "b": 4})
    assert [(win.agent, win.price) for win in second.winners] == [("a", 0.5), ("b", 1 / 16)]
    assert market.utilities == {"a": 1.5, "b": 5, "c": 0}


def test_all_ones_is_a_market_of_equal_slots_to_the_byte():
    ones, equal = (
        Partition({"m": {"agents": AGENTS, **keys}}).feed({"values": {"like": 1, "digest": 2}})
        for keys in ({"positions": [1, 1.0]}, {"slots": 2})
    )
    assert (list(ones.decisions), ones.state) == (list(equal.decisions), equal.state)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"positions": []}, "Give each one's worth"),
        ({"positions": 3}, "Give each one's worth"),
        ({"positions": "1,0.5"}, "Give each one's worth"),
        ({"positions": {1: 1}}, "Give each one's worth"),
        ({"positions": [1, 0]}, r"positions\[1\] is 0"),
        ({"positions": [math.inf]}, r"positions\[0\]"),
        ({"positions": [1, math.nan]}, r"positions\[1\]"),
        ({"positions": [True]}, r"positions\[0\]"),
        ({"positions": [0.5, 1]}, "from the best down"),
        ({"positions": [1] * 101}, "The limit is 100"),
        ({"positions": [1, 0.5], "slots": 3}, "Leave slots out"),
        ({"positions": [1, 0.5], "slots": 1}, "Leave slots out"),
        ({"positions": [1, 0.5], "policy": "greedy"}, "has one slot, because"),
    ],
)
def test_bad_positions_are_named(keys, words):
    with pytest.raises(ConfigError, match=words):
        Market(AGENTS, **keys)


@pytest.mark.parametrize("policy", ["pace", "adaptive"])
@pytest.mark.parametrize("position", [None, -1, 2, 0.5])
def test_a_winning_pacer_must_be_told_its_position(policy, position):
    market = Market(AGENTS, policy, positions=np.array([1, 0.5]), **POLICIES[policy])
    pacer = market.pacer("like")
    with pytest.raises(InputError, match="position"):
        pacer.settle(1, market.clock().tick([1, 0, 0]), won=True, position=position)
    assert pacer == market.pacer("like")


def test_a_pacer_checks_its_own_settings():
    for keys in ({"positions": [1, 2]}, {"min_value": -1}):
        with pytest.raises(ConfigError):
            Pacer(**keys)


def test_every_measure_worked_by_hand():
    # Each has the second place of the item that it likes. Hindsight swaps them.
    report = evaluate([[3, 1], [1, 3]], [[1, 0], [0, 1]], positions=[1, 0.5])
    a = report.agents["0"]
    assert (a.utility, a.items, a.hindsight_utility) == (2.5, 2, pytest.approx(3.5))
    assert a.multiplicative_envy == 3.5 / 2.5
    assert a.proportionality == pytest.approx(2.5 / (4 * (0.5 * 0.5 + 0.5 * 1)))
    assert report.utility_ratio == pytest.approx(2 * 0.5 / 2.5 * (3 + 0.5))
    assert decode_report(report.to_json()).positions == [1, 0.5]
    assert evaluate([[3, 1]], [1], positions=[2, 1]).agents["1"].utility == 2
    with pytest.raises(InputError, match="Give each slot's worth"):
        evaluate([[3, 1]], [[1, 0]], positions=[2])


def test_the_rule_converges_to_hindsight_and_spends_its_shares():
    weights = [1, 1, 2, 1, 0.5, 3]
    values = random_values(200_000, 6)
    early = simulate(values[:2_000], weights=weights, positions=[1, 0.6, 0.3])
    report = simulate(values, weights=weights, positions=[1, 0.6, 0.3])
    assert report.hindsight_certified
    assert report.max_relative_regret < min(0.003, early.max_relative_regret / 3)
    for agent in report.agents.values():
        assert agent.spend == pytest.approx(agent.share, rel=0.01)


def test_fitted_weights_beat_a_random_order_for_everyone():
    values = random_values(20_000, 4, zeros=0.1)
    today = np.random.default_rng(0).random(values.shape).argsort(axis=1)[:, :2]
    keys = {"positions": [1, 0.3], "min_value": 0.2}
    fit = fit_weights(values, today, **keys)
    before = evaluate(values, today, **keys).agents
    after = simulate(values, weights=fit.weights, **keys).agents
    assert fit.certified and fit.gain > 1.3
    for name, target in fit.targets.items():
        assert target == pytest.approx(before[name].utility)
        assert after[name].utility / target == pytest.approx(fit.gain, rel=0.02)


def test_init_and_simulate_take_both_settings_as_flags(tmp_path):
    (history := tmp_path / "history.csv").write_text(
        "a,b,sent\n" + "3,1,b;a\n1,3,a;b\n.1,.1,\n" * 50
    )
    source = history, "--winner-column", "sent"
    flags = "--positions", "1,0.5", "--min-value", 0.2
    (markets := tmp_path / "markets.toml").write_text(run("init", *source, *flags).stdout)
    (market,) = parse_markets(markets.read_text(), "").values()
    assert (market.positions, market.min_value) == ([1, 0.5], 0.2)
    by_file = run("simulate", *source, "--markets", markets, "--json").stdout
    assert by_file == run("simulate", *source, *flags, "--json").stdout
    today, pace = json_lines(by_file)
    assert (today["agents"]["a"]["utility"], pace["agents"]["a"]["utility"]) == (125, 175)
    assert (pace["unallocated"], pace["floored_values"]) == (50, {"a": 50, "b": 50})
    equal = run(
        "simulate", history, "--agents", "a,b", "--markets", markets, "--slots", 1, "--json"
    )
    assert "positions" not in json.loads(equal.stdout)
    assert "with commas" in run("simulate", *source, "--positions", "1;2", code=2).stderr
