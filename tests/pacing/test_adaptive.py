"""What ``adaptive`` adds to the contract: its rule, changes of agents, and shocks."""

import copy
import json
import math
import pickle

import numpy as np
import pytest
from scipy import sparse

from stream_pace import ConfigError, InputError, Market, auction, solve_hindsight
from stream_pace.events.state.snapshot import assemble
from stream_pace.pacing.policies.adaptive.kernel import _sort
from stream_pace.replay.sources.datasets.synthetic import SHOCK_ITEM
from stream_pace.replay.sources.loading import load
from tests.harness.commands import json_lines, run
from tests.harness.records import Partition, decided
from tests.harness.reference import Adaptive, make_rough_items

# Sums of these weights round differently in different orders.
BEFORE = {"a": 0.1, "b": 0.7, "c": 0.2, "d": 1.3, "e": 0.3}
AFTER = {"new": 0.6, "d": 1.3, "b": 0.9, "a": 0.1, "e": 0.3}


def by_allocate(market, items):
    return [market.allocate(item["values"]).winner for item in items]


def by_batch(form):
    def winners(market, items):
        names = market.definition.names
        rows = [[item["values"].get(name, 0) for name in names] for item in items]
        return [[*names, None][at] for at in market.allocate_batch(form(np.array(rows, float)))]

    return winners


def by_saving(market, items):
    winners = []
    for start in range(0, len(items), 97):
        twin = Market(market.definition.agents, "adaptive", **market.definition.settings)
        twin.restore(json.loads(json.dumps(market.save())))
        winners += by_allocate(twin, items[start : start + 97])
        market.restore(twin.save())
    return winners


def by_pacers(market, items):
    names = market.definition.names
    winners = []
    clock, pacers = pickle.loads(pickle.dumps((market.clock(), list(map(market.pacer, names)))))
    for item in items:
        values = [item["values"].get(name, 0) for name in names]
        tick = clock.tick(value > 0 for value in values)
        best = auction(pacer.bid(value, tick) for pacer, value in zip(pacers, values, strict=True))
        prices = [pacer.settle(values[at], tick, at == best) for at, pacer in enumerate(pacers)]
        winners.append(None if best is None else names[best])
        assert market.allocate(item["values"]).price == (None if best is None else prices[best])
    assert [pacer.utility for pacer in pacers] == list(market.utilities.values())
    return winners


PATHS = {
    "allocate": by_allocate,
    "dense": by_batch(np.array),
    "sparse": by_batch(sparse.csr_array),
    "saved": by_saving,
    "pacers": by_pacers,
}


@pytest.mark.parametrize("half_life", [1, 100, 700, None])
@pytest.mark.parametrize("path", PATHS)
def test_every_path_gives_the_plain_python_winners_across_a_change(path, half_life):
    settings = {"half_life_items": half_life} if half_life else {}
    market = Market(BEFORE, "adaptive", **settings)
    plain = Adaptive(BEFORE, half_life)
    items = make_rough_items(2_511, BEFORE)
    assert PATHS[path](market, items) == plain.winners(items)
    market.change(AFTER)
    plain.change(AFTER)
    items = make_rough_items(2_500, AFTER, start=2_511)
    assert PATHS[path](market, items) == plain.winners(items)
    saved = market.save()
    assert (saved["items"], saved["clock"], saved["active_weight"]) == (5_011, plain.c, plain.A)
    for name, agent in plain.agents.items():
        columns = "paced_utility", "paced_value", "paced_bids", "start", "restarts"
        found = [saved["agents"][name][column] for column in columns]
        assert found == [agent.U, agent.W, agent.N, agent.s, agent.restarts]


def test_the_default_half_life_is_kept_over_many_half_lives():
    items = make_rough_items(70_000, BEFORE)
    weights = BEFORE | dict.fromkeys("fghijk", 1)
    found = PATHS["dense"](Market(weights, "adaptive"), items)
    assert (
        found
        == Adaptive(weights, 33_000).winners(items)
        != Adaptive(weights, 30_000).winners(items)
    )


@pytest.mark.parametrize("extra", [0, 700])
def test_a_worker_gives_the_plain_python_winners_across_restarts_and_epochs(extra):
    """With extra agents the state has several pages, and most commits touch only one."""
    silent = {f"silent-{number}": 1 for number in range(extra)}
    plain = Adaptive(silent | BEFORE, 900)
    partition = Partition({})
    for epoch, weights in enumerate([silent | BEFORE, AFTER | silent, silent | BEFORE], 1):
        table = {"agents": weights, "policy": "adaptive", "half_life_items": 900, "epoch": epoch}
        partition.restart({"m": table})
        plain.change(weights)
        items = make_rough_items(1_001, [a for a in weights if a not in silent], start=epoch)
        for number in range(0, len(items), 110):
            items[number]["values"] |= dict.fromkeys(list(silent)[300:301], 0.5)
        for start in range(0, len(items), 7):
            part = items[start : start + 7]
            assert [d["winner"] for d in decided(partition.feed(*part))] == plain.winners(part)
            if start % 3 == 0:
                partition.restart({"m": table})
        assert assemble(partition.state).markets["m"].save()["active_weight"] == plain.A


def test_by_hand_a_spike_is_capped_and_its_true_value_is_reported():
    market = Market({"a": 1}, "adaptive")
    market.allocate_batch(np.ones((100, 1)))
    decision = market.allocate({"a": 1e6})
    assert (decision.value, decision.price) == (1e6, 101 / 100 * 20)
    assert (market.utilities, market.multipliers) == ({"a": 1e6 + 100}, {"a": 101 / 120})
    account = market.save()["agents"]["a"]
    assert (account["capped_values"], account["restarts"]) == (1, 1)


def test_an_agent_that_misses_a_whole_sweep_is_idle_and_outbids_everyone_once():
    market = Market({"a": 1, "b": 1}, "adaptive", half_life_items=300)
    market.allocate_batch([[1, 1]] * 10 + [[1, 0]] * 10)
    assert market.multipliers["b"] < math.inf
    market.allocate({"a": 1})
    assert market.multipliers["b"] == math.inf


def test_a_bad_change_is_refused_and_changes_nothing():
    market = Market(BEFORE, "adaptive", max_value=5, half_life_items=90)
    market.allocate({"a": 1})
    before = market.save()
    shallow = copy.copy(market)
    for agents in ({}, {"a": 0}, ["a", 1]):
        with pytest.raises(ConfigError, match="agents"):
            market.change(agents)
    assert market.save() == before
    market.change(AFTER)
    assert shallow.save() == before
    assert (market.definition.max_value, market.definition.settings) == (5, {"half_life_items": 90})
    with pytest.raises(ConfigError, match='use policy="adaptive"'):
        Market(BEFORE).change(AFTER)


@pytest.mark.parametrize("policies", [("pace", "adaptive"), ("adaptive", "pace"), ("pace", "pace")])
def test_state_is_carried_over_only_from_adaptive_to_adaptive(policies):
    first, second = (
        {"m": {"agents": BEFORE, "policy": p, "epoch": e}} for e, p in enumerate(policies, 1)
    )
    partition = Partition(first)
    partition.feed({"values": {"a": 1}})
    partition.restart(second)
    partition.commit()
    snapshot = assemble(partition.state)
    assert not snapshot.openings
    assert not snapshot.markets["m"].accounts.any()


def test_a_win_that_is_worth_nothing_leaves_a_pacers_next_bid_as_it_was():
    market = Market({"a": 1}, "adaptive")
    clock = market.clock()
    ticks = [clock.tick([has_value]) for has_value in (True, False, True)]
    bids = []
    for won in (False, True):
        pacer = market.pacer("a")
        pacer.settle(2, ticks[0], True)
        pacer.settle(0, ticks[1], won)
        bids.append(pacer.bid(1, ticks[2]))
    assert bids[0] == bids[1] < math.inf


def test_a_pacer_refuses_a_number_for_a_tick_and_a_tick_out_of_turn():
    market = Market({"a": 1}, "adaptive")
    pacer = market.pacer("a")
    clock = market.clock()
    with pytest.raises(InputError, match="clock"):
        pacer.bid(1, 1)
    with pytest.raises(InputError, match="2 entries"):
        clock.tick([True, True])
    clock.tick([False])
    with pytest.raises(InputError, match="item 2, and this pacer's next is 1"):
        pacer.bid(1, clock.tick([True]))


@pytest.mark.parametrize(
    "damage", [{"paced_bids": -1}, {"start": math.nan}, {"fast_mean": math.inf}]
)
def test_impossible_saved_numbers_are_refused(damage):
    market = Market({"a": 1}, "adaptive")
    saved = market.save()
    saved["agents"]["a"] |= damage
    with pytest.raises(InputError, match="numbers no market could have"):
        market.restore(saved)


def part_after_the_shock(values, policy):
    """The first agent's part of the next 20,000 items."""
    market = Market({str(agent): 1 for agent in range(values.shape[1])}, policy)
    return (market.allocate_batch(values)[SHOCK_ITEM + 1 :][:20_000] == 0).mean()


def assert_only_adaptive_recovers(calm, shocked):
    ratios = {
        policy: part_after_the_shock(shocked, policy) / part_after_the_shock(calm, policy)
        for policy in ("adaptive", "pace")
    }
    print(ratios)
    assert abs(ratios["adaptive"] - 1) < 0.1 < abs(ratios["pace"] - 1)


@pytest.mark.parametrize("shock", ["return", "join", "spike", "x10", "x0.1", "x0.5"])
def test_after_a_synthetic_shock_the_agent_keeps_its_part_and_under_pace_it_does_not(shock):
    calm, shocked = (load(f"synthetic:{name}").vectors for name in ("calm", shock))
    assert_only_adaptive_recovers(calm, shocked)


@pytest.fixture(scope="module")
def independent_movielens(movielens):
    source = load(str(movielens))
    events = np.random.default_rng(0).integers(len(source), size=SHOCK_ITEM + 20_001)
    return source.values(events).toarray()


@pytest.mark.parametrize(
    ("factor", "items"),
    [
        pytest.param(0, slice(50_000, SHOCK_ITEM), id="return"),
        pytest.param(0, slice(SHOCK_ITEM), id="join"),
        pytest.param(1e6, SHOCK_ITEM, id="spike"),
        pytest.param(10, slice(SHOCK_ITEM, None), id="x10"),
        pytest.param(0.1, slice(SHOCK_ITEM, None), id="x0.1"),
    ],
)
@pytest.mark.slow
def test_the_same_holds_of_shocks_to_movielens(independent_movielens, factor, items):
    shocked = independent_movielens.copy()
    shocked[items, 0] *= factor
    assert_only_adaptive_recovers(independent_movielens, shocked)


@pytest.mark.slow
def test_an_agent_added_by_a_change_gets_its_part_and_so_do_the_others(independent_movielens):
    agents = dict.fromkeys("abcdefghij", 1)
    values = independent_movielens
    market = Market(dict.fromkeys("bcdefghij", 1), "adaptive")
    market.allocate_batch(values[:SHOCK_ITEM, 1:])
    market.change(agents)
    found = np.bincount(market.allocate_batch(values[SHOCK_ITEM:]))
    calm = np.bincount(Market(agents, "adaptive").allocate_batch(values)[SHOCK_ITEM:])
    assert found == pytest.approx(calm, rel=0.1)


@pytest.mark.slow
def test_worst_regret_on_movielens_in_time_order_is_under_3_percent(movielens):
    (report,) = json_lines(run("simulate", movielens, "--policy", "adaptive", "--json").stdout)
    assert report["max_relative_regret"] == pytest.approx(0.0277, abs=0.0005)


def test_on_1000_sparse_agents_worst_regret_is_within_one_point_of_paces():
    chance = np.random.default_rng(0)
    items = 500_000
    agents = 1_000
    bidders = np.arange(10) * 100 + chance.integers(100, size=(items, 10))
    starts = np.arange(0, bidders.size + 1, 10)
    values = sparse.csr_array(
        (chance.random(bidders.size), bidders.ravel(), starts), (items, agents)
    )
    best = solve_hindsight(values).utilities
    worst = {}
    for policy in ("pace", "adaptive"):
        market = Market({str(agent): 1 for agent in range(agents)}, policy)
        market.allocate_batch(values)
        worst[policy] = (1 - np.array(list(market.utilities.values())) / best).max()
    print(worst)
    assert worst["adaptive"] < worst["pace"] + 0.01


def test_the_compiled_sort_orders_a_list_of_any_length():
    chance = np.random.default_rng(0)
    for length in range(100):
        for numbers in (np.arange(length)[::-1].copy(), chance.integers(20, size=length)):
            ordered = sorted(numbers.tolist())
            _sort(numbers)
            assert numbers.tolist() == ordered
