import numpy as np
import pytest

from stream_pace import ConfigError, InputError, Market, Pacer, auction
from stream_pace.pacing.definition import MAX_NAME_BYTES
from tests.harness.reference import AGENTS, make_items, pace_winners


def winners(market, *items):
    return [market.allocate(values).winner for values in items]


def test_first_item_goes_to_the_highest_value_whatever_the_weights():
    assert winners(Market({"a": 9, "b": 1}), {"a": 0.4, "b": 0.5}) == ["b"]


def test_agent_with_no_utility_outbids_everyone_at_no_finite_price():
    market = Market({"a": 1, "b": 1})
    market.allocate({"a": 1})
    decision = market.allocate({"a": 1e100, "b": 1e-300})
    assert (decision.winner, decision.price) == ("b", None)


def test_ties_go_to_the_first_in_the_markets_order_and_not_the_items():
    item = {"x": 1, "y": 1, "z": 1}
    assert winners(Market({"z": 1, "y": 1, "x": 1}), *[item] * 4) == ["z", "y", "x", "z"]


def test_price_is_the_multiplier_before_the_item_times_the_value():
    market = Market({"a": 1, "b": 3})
    winners(market, {"a": 2}, {"b": 4}, {"a": 0, "b": None})
    assert market.multipliers == {"a": 0.25 * 3 / 2, "b": 0.75 * 3 / 4}
    assert market.allocate({"a": 1, "b": 2}).price == 0.75 * 3 / 4 * 2


def test_the_seed_is_given_once():
    market = Market({"a": 1, "b": 1}, "seeded", seed_utility=2)
    winners(market, *[{"a": 1}] * 3)
    assert market.multipliers == {"a": 0.5 * 3 / (3 + 2), "b": 0.5 * 3 / 2}


def test_set_aside_bids_against_auctioned_halves_and_the_promised_ones():
    market = Market({"a": 1, "b": 3}, "set-aside", total_values={"a": 8, "b": 16})
    assert market.allocate({"a": 4, "b": 2}).winner == "a"  # 1 * 4 / 1 against 3 * 2 / 6
    assert market.utilities == {"a": 4 * (0.5 + 0.125), "b": 2 * 0.375}
    assert market.multipliers == {"a": 0.25 / (2 + 1), "b": 0.75 / 6}


def test_a_long_batch_equals_plain_python_ties_included():
    items = [item["values"] for item in make_items(20_000)]
    found = Market(AGENTS).allocate_batch([[v.get(a, 0) for a in AGENTS] for v in items])
    assert [[*AGENTS, None][w] for w in found] == pace_winners(AGENTS, items)


@pytest.mark.parametrize("dtype", [np.float32, np.int64, bool])
def test_a_batch_may_have_any_numeric_type_and_layout(dtype):
    values = np.asfortranarray(np.array([[1, 1], [1, 1], [0, 0]], dtype))
    assert Market({"a": 1, "b": 1}).allocate_batch(values).tolist() == [0, 1, -1]


def test_negative_zero_is_no_bid():
    assert Market({"a": 1}).allocate_batch([[-0.0]]).tolist() == [-1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2], "shape"),
        ([[1, 2, 3]], "3 columns"),
        ([[1], [1, 2]], "rectangular"),
        ([["a", "b"]], "numbers"),
    ],
)
def test_a_misshapen_batch_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        Market({"a": 1, "b": 1}).allocate_batch(values)


def test_an_unknown_agent_gets_a_suggestion_or_is_ignored():
    with pytest.raises(InputError, match='Did you mean "like"'):
        Market(AGENTS).allocate({"likes": 1})
    assert Market(AGENTS, unknown_agents="ignore").allocate({"likes": 1}).winner is None


def test_state_of_another_market_is_refused():
    with pytest.raises(InputError, match="lacks 'like'"):
        Market(AGENTS).restore(Market({"a": 1}).save())


def test_auction_refuses_a_bid_that_is_not_a_number():
    with pytest.raises(InputError, match=r"bids\[1\]"):
        auction([1, float("nan")])


def test_names_and_agents_are_taken_up_to_their_limits():
    Market(["x" * MAX_NAME_BYTES])
    with pytest.raises(ConfigError, match=r"xxx.* is too long"):
        Market(["x" * MAX_NAME_BYTES + "y"])
    names = list(map(str, range(100_001)))
    Market(names[1:])
    with pytest.raises(ConfigError, match="100,001 names"):
        Market(names)


@pytest.mark.parametrize("items", [-1, 2**62 + 1, 1.0])
def test_a_saved_count_that_the_kernel_cannot_go_on_from_is_refused(items):
    market = Market(AGENTS)
    market.restore(market.save() | {"items": 2**62})
    with pytest.raises(InputError, match="numbers no market could have"):
        market.restore(market.save() | {"items": items})


def test_values_that_are_no_mapping_are_refused():
    with pytest.raises(InputError, match=r"values is \[1\]"):
        Market(AGENTS).allocate([1])


def test_a_pacer_refuses_what_no_market_could_give_it():
    for weight, share in [(0, 1), (np.inf, 1), (1, 0), (1, 1.5)]:
        with pytest.raises(ConfigError, match=f"weight {weight} and share {share}"):
            Pacer(weight, share)
    with pytest.raises(InputError, match="seq is 0"):
        Pacer(0.5, 1).bid(1, 0)
