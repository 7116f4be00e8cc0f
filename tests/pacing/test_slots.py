"""Several slots, on every path that needs no server, against the rule in plain Python."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from stream_pace import ConfigError, InputError, Market, auction, evaluate
from stream_pace.events.decision import decode_decision
from stream_pace.fairness.report import decode_report
from stream_pace.monitoring.audit.adaptive_referee import AdaptiveReferee
from stream_pace.monitoring.audit.referee import FloorReferee, Referee
from stream_pace.replay import simulate
from tests.fairness.test_hindsight import random_values
from tests.fairness.test_report import tracked
from tests.harness.commands import json_lines, run
from tests.harness.needs import ROOT
from tests.harness.records import Partition, decided, reasons
from tests.harness.reference import POLICIES, ROW_AGENTS, expected_rows, make_rough_items

NAMES = list(ROW_AGENTS)


def as_array(items):
    return np.array([[item["values"].get(name, 0) for name in NAMES] for item in items])


def by_allocate(market, items):
    return [[win.agent for win in market.allocate(item["values"]).winners] for item in items]


def by_batch(form):
    def rows(market, items):
        winners = market.allocate_batch(form(as_array(items)))
        assert winners.shape == (len(items), market.definition.slots)
        assert (np.diff((winners < 0).astype(int)) >= 0).all(), "free slots come last"
        return [[NAMES[agent] for agent in row if agent >= 0] for row in winners]

    return rows


def by_pacers(market, items):
    pacers = [market.pacer(name) for name in NAMES]
    clock = market.clock()
    rows = []
    for values in as_array(items).tolist():
        pairs = list(zip(pacers, values, strict=True))
        seq = clock.tick(pacer.will_bid(value) for pacer, value in pairs)
        row = auction([pacer.bid(value, seq) for pacer, value in pairs], market.definition.slots)
        for agent, (pacer, value) in enumerate(pairs):
            pacer.settle(value, seq, agent in row, row.index(agent) if agent in row else None)
        rows.append([NAMES[agent] for agent in row])
    return rows


def by_processor(market, items):
    markets = {"m": market.definition.as_keys(), "other": {"agents": {"a": 1}}}
    partition = Partition(markets)
    decisions = []
    for start in range(0, len(items), 70):
        other = {"market": "other", "values": {"a": 1}}
        decisions += decided(partition.feed(other, *items[start : start + 70], other))
        partition.restart(markets)
    assert not any("winners" in d for d in decisions if d["market"] == "other")
    return [[win["agent"] for win in d["winners"]] for d in decisions if d["market"] == "m"]


def by_referee(market, items):
    keys = market.definition
    worths = keys.worths.tolist()
    floor = FloorReferee(keys.agents, keys.min_value or 0)
    referee = (
        AdaptiveReferee(keys.agents, keys.settings, positions=worths)
        if keys.policy == "adaptive"
        else Referee(keys.agents, keys.policy, keys.settings, worths)
    )
    return [[agent for agent, _ in referee.decide(floor.kept(item["values"]))] for item in items]


PATHS = [by_allocate, by_batch(np.array), by_batch(sparse.csr_array)]
PATHS += [by_pacers, by_processor, by_referee]


worths = st.lists(st.sampled_from([2, 1, 1, 0.6, 0.25, 1e-3]), min_size=2, max_size=8)
rows = st.fixed_dictionaries({"slots": st.sampled_from([2, 3, 5, 8])})
rows |= st.fixed_dictionaries({"positions": worths.map(lambda each: sorted(each, reverse=True))})
floors = st.sampled_from([None, None, 0.3, {"like": 0.5, "news": 2}])


@pytest.mark.parametrize("policy", ["pace", "seeded", "adaptive"])
@settings(max_examples=25)
@given(row=rows, min_value=floors, start=st.integers(0, 10**6))
def test_every_path_gives_the_plain_rules_winners(policy, row, min_value, start):
    items = make_rough_items(200, ROW_AGENTS, start=start)
    keys = row | {"min_value": min_value}
    expected = expected_rows(policy, items, **keys)
    for path in PATHS:
        assert path(Market(ROW_AGENTS, policy, **keys, **POLICIES[policy]), items) == expected


def test_a_row_worked_by_hand_with_ties_and_too_few_bidders():
    market = Market({"a": 1, "b": 1, "c": 2}, slots=2)
    rows = [{"c": 1, "b": 1, "a": 1}, {"a": 2, "b": 2, "c": 0.5}, {"b": 3}, {}]
    first, second, third, fourth = map(market.allocate, rows)
    assert first.winners == [{"agent": name, "value": 1, "price": 1} for name in "ab"]
    # c has nothing yet. a and b tie, and a's multiplier is 1/4 * 1 item / 1.
    assert [(w.agent, w.value, w.price) for w in second.winners] == [
        ("c", 0.5, None),
        ("a", 2, 0.5),
    ]
    assert (second.winner, second.value, second.price) == ("c", 0.5, None)
    assert third.winners == [{"agent": "b", "value": 3, "price": 1.5}]
    assert (fourth.winner, fourth.winners) == (None, [])
    assert market.utilities == {"a": 3, "b": 4, "c": 0.5}
    assert pickle.loads(pickle.dumps(second)) == second
    assert market.allocate_batch(np.empty((0, 3))).shape == (0, 2)

    writes = Partition({"m": market.definition.as_keys()}).feed(*({"values": row} for row in rows))
    for content, decision in zip(writes.decisions, (first, second, third, fourth), strict=True):
        read = decode_decision(content)
        assert (read.winners, read.winner, read.price) == (
            decision.winners,
            decision.winner,
            decision.price,
        )
    assert decode_decision(next(iter(writes.decisions))).winners[1].agent == "b"


def test_with_one_slot_nothing_shows_of_slots():
    item = {"values": {"like": 1}, "meta": {"winners": [1]}}
    plain, one = (
        Partition({"m": {"agents": ROW_AGENTS, **k}}).feed(item) for k in ({}, {"slots": 1})
    )
    assert (list(one.decisions), one.state) == (list(plain.decisions), plain.state)
    assert b"slots" not in b"".join(value for _, value, _ in one.state)
    read = decode_decision(*one.decisions)
    decision = Market(["a"], slots=1).allocate({"a": 1})
    assert (read.winners, decision.winners) == (None, None)
    report = simulate([[1, 1]], slots=1)
    assert "slots" not in repr(read) + repr(decision) + repr(report) + report.to_json()


@pytest.mark.parametrize("policy", ["set-aside", "constrained", "greedy", "proportional"])
def test_the_other_policies_refuse_and_say_why(policy):
    agents = dict.fromkeys(["like", "comment", "digest"], 1)
    with pytest.raises(ConfigError, match=f'policy "{policy}" has one slot, because it'):
        Market(agents, policy, slots=2, **POLICIES[policy])


@pytest.mark.parametrize("slots", [0, -1, 1.5, "2", True, None, 101])
def test_slots_must_be_a_small_whole_number(slots):
    with pytest.raises(ConfigError, match=r"slots is .* 1 to 100"):
        Market(["a"], slots=slots)


def test_a_decision_with_every_slot_filled_fits_its_topic_or_its_item_is_rejected():
    agents = {'"' * 197 + f"{number:03}": 1 for number in range(100)}
    partition = Partition({"m": {"agents": agents, "slots": 100}}, max_bytes=120_000)
    writes = partition.feed(*({"values": agents, "meta": "x" * n} for n in range(0, 80_000, 8_000)))
    assert (set(reasons(writes)), max(map(len, writes.decisions)) < 120_000) == (
        {"too_large"},
        True,
    )


def test_every_measure_of_a_row_worked_by_hand():
    # c is worth a slot of both items at least, and has them. a and b each want one item most.
    values = [[3, 1, 1], [1, 3, 1]]
    weights = {"a": 1, "b": 1, "c": 6}
    report = evaluate(values, [["c", "b"], ["a", "c"]], weights)
    a = report.agents["a"]
    c = report.agents["c"]
    assert (report.slots, a.utility, c.utility, c.items) == (2, 1, 2, 2)
    assert (a.hindsight_utility, c.hindsight_utility) == pytest.approx((3, 2))
    assert report.competitive_ratio == pytest.approx(3**0.25)
    assert report.utility_ratio == pytest.approx(2 * (3 / 8 + 3 / 8))
    assert (a.proportionality, c.proportionality, a.multiplicative_envy) == (1, 1, 3)
    assert report.proportional_max_relative_regret == pytest.approx(2 / 3)
    assert decode_report(report.to_json()).slots == 2
    assert evaluate(values, [["c", "b"], ["a"]], weights).agents["c"].items == 1
    with pytest.raises(InputError, match=r"winners\[1\] names an agent twice"):
        evaluate(values, [[0, 1], [2, 2]])


def test_the_highest_bids_converge_to_hindsight_and_spend_their_shares():
    values = random_values(200_000, len(NAMES))
    early, late = (simulate(values[:n], weights=ROW_AGENTS, slots=3) for n in (2_000, 200_000))
    assert late.hindsight_certified
    assert late.max_relative_regret < min(0.002, early.max_relative_regret / 3)
    assert 1 <= late.competitive_ratio <= late.utility_ratio < 1.001
    for agent in late.agents.values():
        assert agent.spend == pytest.approx(agent.share, rel=0.01)


def test_a_fair_row_is_balanced_and_one_huge_value_starves_its_winner():
    values = random_values(20_000, len(NAMES), zeros=0.1)
    fair = tracked(values, ROW_AGENTS, settings={"slots": 3}, recent_items=5_000).balance()
    assert fair.parts.sum() == pytest.approx(1)
    assert not (fair.is_starved | fair.is_flooding).any()
    values[15_000, 1] = 1e9
    shocked = tracked(values, ROW_AGENTS, settings={"slots": 3}, recent_items=5_000).balance()
    assert np.flatnonzero(shocked.is_starved).tolist() == [1]


def test_simulate_takes_slots_as_a_flag(tmp_path):
    items = make_rough_items(300, ROW_AGENTS)
    (source := tmp_path / "items.jsonl").write_text("\n".join(map(json.dumps, items)))
    weights = ", ".join(f"{name} = {weight}" for name, weight in ROW_AGENTS.items())
    (markets := tmp_path / "markets.toml").write_text(f"[markets.m]\nagents = {{ {weights} }}")
    flags = "simulate", source, "--markets", markets, "--slots", 3
    outputs = "--decisions", tmp_path / "out.jsonl", "--report", tmp_path / "page.html"
    assert "by pace with 3 slots" in run(*flags, *outputs).stdout
    decisions = json_lines((tmp_path / "out.jsonl").read_text())
    assert [[w["agent"] for w in d["winners"]] for d in decisions] == expected_rows(
        "pace", items, 3
    )
    refused = run(*flags, "--policy", "pace", "--policy", "greedy", code=2)
    assert (refused.stdout, "has one slot" in refused.stderr) == ("", True)


@pytest.mark.slow
def test_the_example_prints_the_table_that_the_manual_has(movielens):
    command = [sys.executable, ROOT / "examples" / "genre_row.py", movielens]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert table.count("\n") == 5
    assert float(table.splitlines()[2].split("|")[2].strip(" %")) < 2
    assert table in (ROOT / "docs" / "algorithm.md").read_text()
