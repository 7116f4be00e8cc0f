"""What must always hold of the policies that bid, on long streams of unkind values."""

import os

import numpy as np
import pytest

from stream_pace import Market
from stream_pace.monitoring.audit.adaptive_referee import AdaptiveReferee
from stream_pace.monitoring.audit.referee import Referee
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import parts
from tests.harness.patterns import PATTERNS, steady
from tests.harness.reference import POLICIES, Adaptive

BIDDING = [policy for policy in POLICIES if policy != "proportional"]
WEIGHTS = {"a": 1, "b": 1, "c": 2, "d": 0.3}
#: Raise it for a longer search.
SEEDS = int(os.environ.get("PATTERN_SEEDS", 12))


@pytest.fixture(params=PATTERNS)
def pattern(request):
    return PATTERNS[request.param]


@pytest.fixture(params=BIDDING)
def policy(request):
    return request.param


def stream(pattern, seed, items=4_000):
    chance = np.random.default_rng(seed)
    values = np.column_stack([pattern(chance, items) for _ in WEIGHTS])
    return values * (chance.random(values.shape) < 0.8)


def settings_for(policy, values):
    if policy == "set-aside":
        return {"total_values": dict(zip(WEIGHTS, values.sum(axis=0), strict=True))}
    return {"half_life_items": 2_500} if policy == "adaptive" else POLICIES[policy]


def run(policy, values, weights=WEIGHTS):
    market = Market(weights, policy, **settings_for(policy, values))
    return market, market.allocate_batch(values)


def test_every_valued_item_goes_to_a_bidder_and_the_accounts_add_up(policy, pattern):
    for seed in range(SEEDS):
        values = stream(pattern, seed)
        market, winners = run(policy, values)
        won = np.eye(5)[winners, :4]
        assert np.array_equal((won * values).any(axis=1), values.any(axis=1))
        assert np.array_equal(winners < 0, ~values.any(axis=1))
        if policy == "set-aside":
            won = (won + market.definition.shares) / 2
        assert list(market.utilities.values()) == pytest.approx((won * values).sum(axis=0))
        wins = [account["wins"] for account in market.save()["agents"].values()]
        assert wins == np.bincount(winners + 1, minlength=5)[1:].tolist()


def test_winners_prices_and_state_are_the_referees(policy, pattern):
    for seed in range(SEEDS // 6):
        values = stream(pattern, seed)
        settings = settings_for(policy, values)
        market = Market(WEIGHTS, policy, **settings)
        winners, _, prices = market.decide(*parts(checked_matrix(values)))
        referee = Referee(WEIGHTS, policy, settings, [1])
        if policy == "adaptive":
            referee = AdaptiveReferee(WEIGHTS, settings)
        for row, winner, price in zip(values.tolist(), winners, prices, strict=True):
            found = [("abcd"[winner], None if np.isnan(price) else price)] if winner >= 0 else []
            assert found == referee.decide(dict(zip(WEIGHTS, row, strict=True)))
        assert market.accounts.tolist() == list(referee.accounts.values())


def test_only_the_ratios_of_weights_matter(policy, pattern):
    heavier = {name: 1_024 * weight for name, weight in WEIGHTS.items()}
    for seed in range(SEEDS):
        values = stream(pattern, seed)
        assert np.array_equal(run(policy, values)[1], run(policy, values, heavier)[1])


@pytest.mark.parametrize("policy", ["pace", "greedy", "set-aside", "adaptive"])
def test_no_agent_gains_by_its_unit_of_value(policy, pattern):
    for seed in range(SEEDS):
        values = stream(pattern, seed)
        values[0] = 0  # The paper's first item goes to the highest value.
        rescaled = values * [2.0**40, 1, 2.0**-30, 8]
        assert np.array_equal(run(policy, values)[1], run(policy, rescaled)[1])


def test_a_higher_value_never_costs_an_agent_the_item(policy, pattern):
    for seed in range(SEEDS):
        values = stream(pattern, seed, items=1_000)
        market, _ = run(policy, values)
        for row in values[values.any(axis=1)][:10]:
            (winner,) = market.copy().allocate_batch([row])
            keener = row * np.where(np.arange(4) == winner, 3, 1)
            assert market.copy().allocate_batch([keener]) == [winner]


@pytest.mark.parametrize("policy", ["pace", "greedy", "seeded"])
def test_agents_with_the_same_values_get_utility_by_weight_to_within_one_item(policy, pattern):
    for seed in range(SEEDS):
        values = np.tile(pattern(np.random.default_rng(seed), 4_000)[:, None], 4)
        market, _ = run(policy, values)
        head_start = POLICIES[policy].get("seed_utility", 0)
        per_weight = [(market.utilities[name] + head_start) / w for name, w in WEIGHTS.items()]
        assert np.ptp(per_weight) <= max(values.max(), head_start) / min(WEIGHTS.values()) * 1.001


def times_its_share(own, agents=40):
    """Of the items, under adaptive, for one agent among others whose values are steady."""
    values = steady(np.random.default_rng(1), (len(own), agents))
    values[:, 0] = own
    winners = Market(list(map(str, range(agents))), "adaptive").allocate_batch(values)
    return (winners == 0).mean() * agents


@pytest.mark.slow
def test_under_adaptive_no_pattern_gives_one_of_40_agents_twice_its_share(pattern):
    for seed in range(3 * SEEDS):
        assert times_its_share(pattern(np.random.default_rng(seed), 40_000)) < 2, seed


def test_nor_when_every_agent_has_a_pattern_of_its_own():
    for seed in range(SEEDS // 2):
        chance = np.random.default_rng(seed)
        values = np.column_stack([each(chance, 40_000) for each in [*PATTERNS.values()] * 10])
        winners = Market(list(map(str, range(40))), "adaptive").allocate_batch(values)
        assert np.bincount(winners + 1)[1:].max() < 2 * 1_000, seed


@pytest.mark.parametrize("period", [2, 3, 33, 63, 64, 65, 66, 130])
@pytest.mark.parametrize("height", [3.5, 19, 1e6])
def test_a_regular_spike_gains_an_agent_nothing(period, height):
    assert times_its_share(np.where(np.arange(20_000) % period, 1, height)) < 1.2


def test_morning_and_evening_go_to_the_agents_that_care_most_for_them():
    market = Market(["like", "digest"], "adaptive")
    assert market.allocate_batch([[0.9, 0.1], [0.5, 0.4]] * 50_000).tolist() == [0, 1] * 50_000


@pytest.mark.parametrize(("earlier_bids", "restarts"), [(63, 0), (63.5, 0), (64, 1)])
def test_an_agent_can_restart_from_its_64th_earlier_bid_on(earlier_bids, restarts):
    market = Market(["a"], "adaptive")
    saved = market.save()
    saved["agents"]["a"] |= {"active": 1, "paced_bids": earlier_bids, "paced_value": earlier_bids}
    saved["agents"]["a"]["fast_mean"] = 2
    market.restore(saved)
    market.allocate({"a": 1})
    assert market.save()["agents"]["a"]["restarts"] == restarts


def test_the_plain_rule_gives_the_same_winners_on_every_pattern(pattern):
    values = stream(pattern, 0, items=8_000)
    items = [{"values": dict(zip(WEIGHTS, row, strict=True))} for row in values.tolist()]
    found = [[*WEIGHTS, None][winner] for winner in run("adaptive", values)[1]]
    assert found == Adaptive(WEIGHTS, 2_500).winners(items)


ITEMS = np.arange(60_000)


@pytest.mark.parametrize(
    ("own", "stated"),
    [
        pytest.param(100 ** (ITEMS % 2_500 / 2_500), 2.2, id="hundredfold climbs"),
        pytest.param(1e6 ** (ITEMS % 5_000 / 5_000), 2.8, id="millionfold climbs"),
        pytest.param(1e40 ** (ITEMS % 5_000 / 5_000), 7.7, id="climbs of 1e40"),
        pytest.param(np.exp(ITEMS / 1_000), 2.4, id="endless growth"),
        pytest.param(
            np.append(1e6, steady(np.random.default_rng(0), 20_000)), 0.8, id="enormous first value"
        ),
    ],
)
def test_the_limits_that_the_manual_states(own, stated):
    assert times_its_share(own) == pytest.approx(stated, abs=0.1)
