"""What holds for every policy."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from stream_pace import ConfigError, InputError, Market, auction
from stream_pace.monitoring.audit.adaptive_referee import AdaptiveReferee
from stream_pace.monitoring.audit.referee import FloorReferee, Referee
from stream_pace.pacing.market import run_auctions
from stream_pace.pacing.policies import POLICIES as REGISTERED
from tests.harness.reference import AGENTS, POLICIES, floored

NAMES = list(AGENTS)
value = st.sampled_from([0, 0, 0.1, 0.2, 0.3, 1, 5e-324, 1e100]) | st.floats(0, 10)
streams = st.lists(st.lists(value, min_size=3, max_size=3), min_size=1, max_size=30)
quick = settings(max_examples=25)


@pytest.fixture(params=REGISTERED)
def policy(request):
    return request.param


FLOOR = {"min_value": {"like": 0.2, "digest": 1}}
#: Each policy, with each kind of setting that it takes.
KINDS = [(name, keys) for name in REGISTERED for keys in ({}, FLOOR)]
KINDS += [
    (name, keys)
    for name, each in REGISTERED.items()
    for keys in ({"positions": [0.5]}, {"positions": [1, 0.3]} | FLOOR)
    if not each.ONE_SLOT_BECAUSE
]


@pytest.fixture(params=KINDS, ids=str)
def make(request):
    return lambda: new(*request.param)


def new(policy, keys=()):
    return Market(AGENTS, policy, **POLICIES[policy], **dict(keys))


def wins_of(decision):
    if decision.winners is not None:
        return [(win.agent, win.price) for win in decision.winners]
    return [(decision.winner, decision.price)] if decision.winner else []


def names_of(winners):
    return [NAMES[agent] for agent in np.ravel(winners) if agent >= 0]


def one_at_a_time(market, rows):
    return [market.allocate(dict(zip(NAMES, row, strict=True))) for row in rows]


@quick
@given(rows=streams, cut=st.integers(0, 30), form=st.sampled_from([np.array, sparse.csr_array]))
def test_any_batching_equals_one_at_a_time(make, rows, cut, form):
    single = make()
    batched = make()
    values = np.array(rows, float)
    expected = [[name for name, _ in wins_of(d)] for d in one_at_a_time(single, rows)]
    found = [w for part in (values[:cut], values[cut:]) for w in batched.allocate_batch(form(part))]
    assert list(map(names_of, found)) == expected
    assert batched.save() == single.save()


@quick
@given(rows=streams)
def test_the_order_in_which_an_item_lists_its_bidders_breaks_no_tie(make, rows):
    values = np.array(rows, float)
    starts = np.arange(0, values.size + 1, 3)
    backwards = np.tile(np.array([2, 1, 0], np.int32), len(rows))
    for decide in (run_auctions, Market.decide):
        winners = decide(make(), starts, backwards, values[:, ::-1].ravel().copy())[0]
        assert winners.ravel().tolist() == make().allocate_batch(values).ravel().tolist()


@quick
@given(rows=streams)
def test_winners_and_prices_equal_those_of_the_audits_own_rules(make, rows):
    market = make()
    keys = market.definition
    floor = FloorReferee(AGENTS, keys.min_value or 0)
    referee = Referee(AGENTS, keys.policy, keys.settings, keys.positions or [1])
    if keys.policy == "adaptive":
        referee = AdaptiveReferee(AGENTS, keys.settings, positions=keys.positions or [1])
    expected = [referee.decide(floor.kept(dict(zip(NAMES, row, strict=True)))) for row in rows]
    assert list(map(wins_of, one_at_a_time(market, rows))) == expected
    assert market.floor_counts.tolist() == (list(floor.counts.values()) if keys.min_value else [])


@quick
@given(rows=streams, cut=st.integers(0, 30))
def test_saving_and_restoring_mid_stream_changes_nothing(make, rows, cut):
    first = make()
    second = make()
    before = one_at_a_time(first, rows[:cut])
    second.restore(json.loads(json.dumps(first.save())))
    assert before + one_at_a_time(second, rows[cut:]) == one_at_a_time(whole := make(), rows)
    assert second.save() == whole.save()


@quick
@given(rows=streams)
def test_no_item_is_over_allocated(make, rows):
    market = make()
    worths = market.definition.positions or [1]
    received = np.zeros(3)
    for row, decision in zip(rows, one_at_a_time(market, rows), strict=True):
        kept = floored(dict(zip(NAMES, row, strict=True)), market.definition.min_value)
        values = np.array([kept.get(name, 0) for name in NAMES])
        won = dict(zip(dict(wins_of(decision)), worths, strict=False))
        parts = decision.shares or {name: won.get(name, 0) for name in NAMES}
        assert sum(parts.values()) == pytest.approx(sum(worths[: np.count_nonzero(values)]))
        received += np.array(list(parts.values())) * values
    assert list(market.utilities.values()) == pytest.approx(received)


@quick
@given(rows=streams)
def test_private_pacers_and_an_auction_give_the_markets_winners(make, rows):
    market = make()
    pacers = [market.pacer(name) for name in NAMES]
    clock = market.clock()
    for number, row in enumerate(rows, 1):
        pairs = list(zip(pacers, row, strict=True))
        seq = clock.tick(pacer.will_bid(value) for pacer, value in pairs)
        assert seq == number or market.definition.policy == "adaptive"
        best = auction((pacer.bid(value, seq) for pacer, value in pairs), market.definition.slots)
        for agent, (pacer, value) in enumerate(pairs):
            pacer.settle(value, seq, agent in best, best.index(agent) if agent in best else None)
        assert names_of(best) == names_of(market.allocate_batch([row]))
    assert [pacer.utility for pacer in pacers] == list(market.utilities.values())


@pytest.mark.parametrize("bad", [-1, float("nan"), float("inf"), 1e101])
def test_a_bad_value_is_named_and_changes_nothing(policy, bad):
    market = new(policy)
    with pytest.raises(InputError, match=r'values\["digest"\]'):
        market.allocate({"like": 1, "digest": bad})
    with pytest.raises(InputError, match=r"values\[1, 2\]"):
        market.allocate_batch([[1, 1, 1], [1, 1, bad]])
    assert market.save() == new(policy).save()


def test_a_value_above_max_value_is_refused_by_every_way_in_and_changes_nothing(policy):
    market = Market(AGENTS, policy, max_value=2, **POLICIES[policy])
    above = np.nextafter(2, 3)
    halves = sparse.csr_array(([1.5, 1.5], [0, 0], [0, 2]), shape=(1, 3))
    for attempt in (
        lambda: market.allocate({"like": 1, "digest": above}),
        lambda: market.allocate_batch([[1, 1, 1], [1, 1, above]]),
        lambda: market.allocate_batch(sparse.csr_array([[1, 1, 1], [1, 1, above]])),
        lambda: market.allocate_batch(halves),
        lambda: market.pacer("like").bid(above, market.clock().tick([1, 0, 0])),
    ):
        with pytest.raises(InputError, match="max_value is 2"):
            attempt()
    assert market.save() == new(policy).save()
    assert market.allocate({"like": 2}) == new(policy).allocate({"like": 2})


@pytest.mark.parametrize("bad", [0, -1, "1", True, float("nan"), float("inf")])
def test_a_bad_max_value_is_named(bad):
    with pytest.raises(ConfigError, match="max_value is"):
        Market(AGENTS, max_value=bad)


def test_bad_settings_are_named(policy):
    with pytest.raises(ConfigError, match="speed is not a setting"):
        Market(AGENTS, policy, speed=1, **POLICIES[policy])
    foreign = "slack" if policy == "seeded" else "seed_utility"
    with pytest.raises(ConfigError, match=f"{foreign} has no effect"):
        Market(AGENTS, policy, **POLICIES[policy], **{foreign: 1})
    for key in POLICIES[policy]:
        if key != "half_life_items":
            with pytest.raises(ConfigError, match=f"{key} is missing"):
                Market(AGENTS, policy)
        for bad in (-1, "x", True, float("nan")):
            with pytest.raises(ConfigError, match=key):
                Market(AGENTS, policy, **{key: bad})
