"""``min_value``. test_slots.py and test_contract.py compare the paths."""

import subprocess
import sys

import numpy as np
import pytest

from stream_pace import ConfigError, InputError, Market
from stream_pace.events.state.snapshot import assemble
from stream_pace.monitoring.audit.audit import audit
from stream_pace.pacing.floors import are_all_floored
from stream_pace.replay import read_source, simulate
from tests.fairness.test_hindsight import random_values
from tests.harness.needs import ROOT
from tests.harness.records import Partition, decided
from tests.harness.reference import AGENTS, POLICIES, make_items


@pytest.mark.parametrize("policy", POLICIES)
def test_a_decision_keeps_the_values_that_were_sent_and_junk_goes_to_nobody(policy):
    table = {"agents": AGENTS, "policy": policy, "min_value": 0.5, **POLICIES[policy]}
    sent = [{"like": 0.49, "digest": 0}, {"like": 0.4, "digest": 0.5}]
    writes = Partition({"m": table}).feed(*({"values": values} for values in sent))
    junk, good = decided(writes)
    assert [junk["values"], good["values"]] == sent
    assert (junk["winner"], "shares" in junk) == (None, False)
    assert good["winner"] == (None if policy == "proportional" else "digest")
    assert (writes.counts.unallocated["m"], writes.counts.floored["m"]) == (1, 2)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("scale", [False, True])
def test_a_simulation_is_that_of_the_values_with_their_junk_taken_out(policy, scale):
    values = random_values(2_000, 3)
    sent = values.copy()
    report = simulate(values, policy, scale=scale, min_value={"0": 0.3, "2": 0.6})
    is_junk = (values > 0) & (values < [0.3, 0, 0.6])
    assert list(report.floored_values.values()) == is_junk.sum(axis=0).tolist()
    report.floored_values = None
    report.all_floored = None
    assert report.to_json() == simulate(values * ~is_junk, policy, scale=scale).to_json()
    assert (values == sent).all()


@pytest.mark.parametrize(
    ("min_value", "words"),
    [
        (-1, "min_value is -1"),
        ("0.1", "A floor is a number"),
        (float("nan"), "A floor is a number"),
        ([0.1, 0.1, 0.1], "A floor is a number"),
        ({"lik": 1}, 'min_value.lik is not an agent. Did you mean "like"'),
        ({"like": True}, "min_value.like is"),
        (3, "max_value is 2"),
    ],
)
def test_a_bad_floor_is_named(min_value, words):
    with pytest.raises(ConfigError, match=words):
        Market(AGENTS, min_value=min_value, max_value=2)


@pytest.mark.parametrize("min_value", [0, {}, {"like": 0}])
def test_a_floor_of_0_is_no_floor(min_value):
    assert Market(AGENTS, min_value=min_value).definition == Market(AGENTS).definition


def test_agents_that_stay_keep_their_floors_through_a_change():
    market = Market(["a", "b"], "adaptive", min_value={"a": 1, "b": 2})
    market.change(["c", "b"])
    assert market.allocate({"b": 1.5, "c": 0.1}).winner == "c"
    assert market.floored_values == {"c": 0, "b": 1}


def test_a_state_from_before_the_floor_is_restored_and_bad_counts_are_not():
    market = Market(["a"], min_value=1)
    market.restore(Market(["a"]).save())
    saved = market.save()
    saved["agents"]["a"]["floored_values"] = -1
    with pytest.raises(InputError, match="numbers no market could have"):
        market.restore(saved)


def test_the_counts_of_a_wide_markets_losers_are_stored():
    partition = Partition({"m": {"agents": {f"a{n}": 1 for n in range(600)}, "min_value": 1}})
    partition.commit()
    partition.feed({"values": {"a0": 2, "a599": 0.5}})
    assert assemble(partition.state).markets["m"].floored_values["a599"] == 1


def shut_out(*runs):
    """Each run is a value and how often it comes."""
    market = Market(["a"], min_value=1)
    market.allocate_batch([[value] for value, count in runs for _ in range(count)])
    return bool(are_all_floored(market.floor_counts)[0])


def test_an_agent_is_floored_from_the_start_or_after_a_run_that_is_long_for_it():
    assert not shut_out((0, 10))
    assert shut_out((0.5, 1), (0, 10))
    assert shut_out((1, 100_000), (0.5, 3_000))
    assert not shut_out((1, 100_000), (0.5, 2_999))
    assert not shut_out((0.5, 50_000), (1, 1))
    picky = [(0.5, 500), (1, 1)] * 10
    assert (shut_out(*picky, (0.5, 9_999)), shut_out(*picky, (0.5, 10_000))) == (False, True)
    assert '"0" are below min_value' in simulate([[0.1, 1]], min_value=0.5)._repr_html_().replace(
        "&quot;", '"'
    )


@pytest.mark.parametrize("data", ["movielens", "movietweetings"])
@pytest.mark.parametrize("floor", [0.3, 0.5, 0.7])
@pytest.mark.slow
def test_no_agent_of_a_healthy_real_stream_is_called_floored(request, data, floor):
    source = read_source(request.getfixturevalue(data))
    values = source.values(np.arange(len(source))).toarray()
    market = Market(source.agents, min_value=floor)
    for start in range(0, len(values), 250):
        market.allocate_batch(values[start : start + 250])
        assert start < 1_000 or not are_all_floored(market.floor_counts).any()


@pytest.mark.parametrize("policy", POLICIES)
def test_verify_applies_the_floor_and_checks_its_counts(memory, policy):
    table = {"agents": AGENTS, "policy": policy, "min_value": 0.5, **POLICIES[policy]}
    memory.create({"m": table}).send(make_items(100)).decide()
    assert audit(memory.connection).winners_checked == 100
    page = max(r.offset for r in memory.logs["state"][0] if r.key.startswith(b"accounts"))
    memory.alter("state", 0, page, floor_counts=[[0, 0, 0]] * 3)
    assert "floored_values" in audit(memory.connection).first_break


def test_the_example_prints_the_tables_that_the_manual_has():
    command = [sys.executable, ROOT / "examples" / "sending_less.py"]
    junk, cap = subprocess.check_output(command, text=True).split("\n\n")
    manual = (ROOT / "docs" / "algorithm.md").read_text()
    assert (junk in manual, cap in manual) == (True, True)
