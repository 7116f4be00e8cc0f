"""What holds for every policy."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from stream_pace import ConfigError, InputError, Market, auction
from stream_pace.monitoring.audit.adaptive_referee import AdaptiveReferee
from stream_pace.monitoring.audit.referee import Referee
from stream_pace.pacing.market import run_auctions
from stream_pace.pacing.policies import POLICIES as REGISTERED
from tests.harness.reference import AGENTS, POLICIES

NAMES = list(AGENTS)
value = st.sampled_from([0, 0, 0.1, 0.2, 0.3, 1, 5e-324, 1e100]) | st.floats(0, 10)
streams = st.lists(st.lists(value, min_size=3, max_size=3), min_size=1, max_size=30)
quick = settings(max_examples=40)


@pytest.fixture(params=REGISTERED)
def policy(request):
    return request.param


def new(policy):
    return Market(AGENTS, policy, **POLICIES[policy])


def one_at_a_time(market, rows):
    return [market.allocate(dict(zip(NAMES, row, strict=True))) for row in rows]


@quick
@given(rows=streams, cut=st.integers(0, 30), form=st.sampled_from([np.array, sparse.csr_array]))
def test_any_batching_equals_one_at_a_time(policy, rows, cut, form):
    single = new(policy)
    batched = new(policy)
    values = np.array(rows, float)
    expected = [d.winner for d in one_at_a_time(single, rows)]
    found = [w for part in (values[:cut], values[cut:]) for w in batched.allocate_batch(form(part))]
    assert [NAMES[w] if w >= 0 else None for w in found] == expected
    assert batched.save() == single.save()


@quick
@given(rows=streams)
def test_the_order_in_which_an_item_lists_its_bidders_breaks_no_tie(policy, rows):
    values = np.array(rows, float)
    starts = np.arange(0, values.size + 1, 3)
    backwards = np.tile(np.array([2, 1, 0], np.int32), len(rows))
    for decide in (run_auctions, Market.decide):
        winners = decide(new(policy), starts, backwards, values[:, ::-1].ravel().copy())[0]
        assert winners.ravel().tolist() == new(policy).allocate_batch(values).tolist()


@quick
@given(rows=streams)
def test_winners_and_prices_equal_those_of_the_audits_own_rules(policy, rows):
    referee = Referee(AGENTS, policy, POLICIES[policy], 1)
    if policy == "adaptive":
        referee = AdaptiveReferee(AGENTS, POLICIES[policy])
    expected = [referee.decide(dict(zip(NAMES, row, strict=True))) for row in rows]
    decisions = one_at_a_time(new(policy), rows)
    assert [[(d.winner, d.price)] if d.winner else [] for d in decisions] == expected


@quick
@given(rows=streams, cut=st.integers(0, 30))
def test_saving_and_restoring_mid_stream_changes_nothing(policy, rows, cut):
    first = new(policy)
    second = new(policy)
    before = one_at_a_time(first, rows[:cut])
    second.restore(json.loads(json.dumps(first.save())))
    assert before + one_at_a_time(second, rows[cut:]) == one_at_a_time(new(policy), rows)


@quick
@given(rows=streams)
def test_no_item_is_over_allocated(policy, rows):
    market = new(policy)
    received = np.zeros(3)
    for row, decision in zip(rows, one_at_a_time(market, rows), strict=True):
        parts = decision.shares or {name: float(name == decision.winner) for name in NAMES}
        assert sum(parts.values()) == pytest.approx(1 if any(row) else 0)
        received += np.array(list(parts.values())) * row
    assert list(market.utilities.values()) == pytest.approx(received)


@quick
@given(rows=streams)
def test_private_pacers_and_an_auction_give_the_markets_winners(policy, rows):
    pacers = [new(policy).pacer(name) for name in NAMES]
    winners = []
    clock = new(policy).clock()
    for number, row in enumerate(rows, 1):
        seq = clock.tick(v > 0 for v in row)
        assert seq == number or policy == "adaptive"
        best = auction(pacer.bid(v, seq) for pacer, v in zip(pacers, row, strict=True))
        for position, pacer in enumerate(pacers):
            pacer.settle(row[position], seq, won=position == best)
        winners.append(-1 if best is None else best)
    assert winners == new(policy).allocate_batch(rows).tolist()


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
