import numpy as np
import pytest

from stream_pace import Market
from stream_pace.fairness.balance import _without_best_wins
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.margins import implied_utilities, measure_margins
from stream_pace.fairness.tracker import Tracker
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import parts
from stream_pace.pacing.market import run_auctions
from stream_pace.replay.sources.datasets.synthetic import SHOCK_ITEM
from stream_pace.replay.sources.loading import load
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


def reports(values, policy, every, after=0, **settings):
    """Who is starved and who floods, at each report."""
    market = Market(list("abcdefghij"), policy, **settings)
    matrix = checked_matrix(values)
    tracker = Tracker("m", market.definition, 100_000)
    found = []
    start = 0
    for end in range(after + every, len(values) + 1, every):
        winners, _, prices = run_auctions(market, *parts(matrix[start:end]))
        tracker.add(Decided(matrix[start:end], winners, prices), start + 1)
        balance = tracker.balance()
        start = end
        found.append([balance.is_starved, balance.is_flooding])
    return np.array(found)


@pytest.fixture(scope="module", params=["movielens", "movietweetings"])
def in_time_order(request):
    source = load(str(request.getfixturevalue(request.param)))
    return source.values(np.arange(len(source))).toarray()


@pytest.mark.parametrize("policy", ["pace", "adaptive"])
@pytest.mark.slow
def test_a_healthy_real_stream_raises_no_alarm(in_time_order, policy):
    assert not reports(in_time_order, policy, every=500).any()


@pytest.mark.parametrize(
    "settings",
    [
        {"positions": [1, 1 / 2, 1 / 3, 1 / 4, 1 / 5]},
        {"positions": [1, 0.6, 0.3], "min_value": 0.5},
    ],
)
@pytest.mark.slow
def test_nor_does_it_in_a_ranked_row(in_time_order, settings):
    assert not reports(in_time_order, "pace", every=2_000, **settings).any()


def test_an_agent_that_always_gets_a_nearly_worthless_last_place_is_starved():
    values = np.random.default_rng(0).random((9_000, 3))
    ranked = {"settings": {"positions": [1, 0.9, 0.05]}}
    assert troubled(values, **ranked) == ([], [])
    values[5_000, 1] = 1e9
    assert troubled(values, **ranked) == ([1], [])


@pytest.mark.parametrize("scale", [0.25, 8])
def test_only_the_ratios_of_positions_matter_to_the_balance(scale):
    values = np.random.default_rng(0).random((300, 4))
    values[100, 1] = 1e9
    plain, scaled = (
        tracked(values, settings={"positions": [first, first / 4]}, recent_items=300)
        for first in (1, scale)
    )
    assert scaled.missed == pytest.approx(plain.missed)
    assert scaled.balance().parts == pytest.approx(plain.balance().parts)


def test_missed_turns_stop_at_2100_so_that_a_long_famine_is_soon_forgotten():
    values = np.ones((6_000, 2))
    values[0, 0] = 1e9
    assert tracked(values, recent_items=10).missed.tolist() == [2_100, 0]


def test_only_the_best_win_of_each_starved_agent_is_left_out_of_hindsight():
    values = checked_matrix([[3, 1, 0], [9, 1, 0], [1, 8, 0], [0, 0, 0], [0, 0, 5]])
    decided = Decided(values, np.c_[[0, 0, 1, -1, 2]], np.c_[[1.0, 2, 3, 4, 5]])
    kept = _without_best_wins(decided, np.array([True, False, True]))
    assert kept.prices.ravel().tolist() == [1, 3, 4]


STARVED = 0
FLOODING = 1


@pytest.mark.parametrize("agent", [0, 8])
@pytest.mark.parametrize(
    ("factor", "items", "verdict"),
    [
        pytest.param(1e6, 50_000, STARVED, id="spike"),
        pytest.param(0.1, slice(50_000, None), STARVED, id="x0.1"),
        pytest.param(0.5, slice(50_000, None), STARVED, id="x0.5"),
        pytest.param(10, slice(50_000, None), FLOODING, id="x10"),
        pytest.param(0, slice(30_000, 50_000), FLOODING, id="return"),
        pytest.param(0, slice(50_000), FLOODING, id="join"),
    ],
)
@pytest.mark.slow
def test_a_shock_to_a_real_stream_shows_within_3000_items(
    in_time_order, agent, factor, items, verdict
):
    values = in_time_order[:53_000].copy()
    values[items, agent] *= factor
    assert reports(values, "pace", every=1_000, after=50_000)[:, verdict, agent].any()


def test_narrow_margins_count_once_they_have_gone_on_for_2000_turns():
    values = np.ones((104_200, 2))
    values[100_000:, 0] = 0.85
    assert troubled(values[:103_900]) == ([], [])
    assert troubled(values) == ([0], [1])


def test_an_agent_that_its_policy_never_lets_win_is_starved():
    options = {"policy": "constrained", "settings": {"slack": 1}}
    assert troubled(np.full((1_000, 2), 0.2), **options) == ([1], [0])


@pytest.mark.parametrize("row", [{}, {"slots": 2}, {"positions": [2, 0.3]}])
def test_prices_give_away_each_agents_utility_under_pace(row):
    values = np.random.default_rng(0).random((9_000, 4)) * [1, 1, 50, 0]
    tracker = tracked(values, settings=row, recent_items=10)
    assert tracker.implied == pytest.approx([*tracker.ledger.utilities[:3], np.inf])
    nothing = Decided.none(tracker.definition)
    assert implied_utilities(tracker.implied, nothing, tracker.definition, 1) is tracker.implied


def test_margins_by_hand():
    values = checked_matrix([[4, 1, 1, 0], [8, 2, 6, 0], [1, 3, 0, 0], [0, 0, 9, 0], [4, 3, 0, 0]])
    decided = Decided(values, np.c_[[0, 0, 1, 2, 0]], np.c_[[4, 8, 6, 9, np.nan]])
    margins = measure_margins(decided, np.array([1, 2, 0.5, 1]), np.ones(1))
    assert margins.losing == pytest.approx([1 / 6, 2 / 4, 3 / 8, np.nan], nan_ok=True)
    assert margins.winning == pytest.approx([2, 6, np.nan, np.nan], nan_ok=True)

    row = Decided(values[:1], np.array([[0, 1]]), np.array([[4.0, 2]]))
    margins = measure_margins(row, np.array([1, 2, 0.5, 1]), np.ones(2))
    assert (margins.losing[2], margins.winning[:2].tolist()) == (0.5 / 2, [8, 4])
