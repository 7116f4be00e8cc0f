import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from stream_pace import UncertifiedWarning, solve_hindsight
from stream_pace.fairness.solver import annealing

pytestmark = pytest.mark.filterwarnings("error::stream_pace.UncertifiedWarning")


def random_values(items, agents, seed=0, zeros=0.4):
    chance = np.random.default_rng(seed)
    return chance.random((items, agents)) * (chance.random((items, agents)) >= zeros)


#: Each turns random values, and a source of chance, into the solver's arguments.
HARD = {
    "identical agents": lambda v, r: (np.repeat(v[:, :1], v.shape[1], axis=1),),
    "every item a tie": lambda v, r: (np.ones_like(v),),
    "few levels": lambda v, r: (np.ceil(v * 3),),
    "one agent": lambda v, r: (v[:, :1],),
    "one item": lambda v, r: (v[:1],),
    "fewer items than agents": lambda v, r: (v[: max(v.shape[1] // 2, 1)],),
    "an agent values nothing": lambda v, r: (v * (np.arange(v.shape[1]) > 0),),
    "items nobody values": lambda v, r: (v * (r.random((len(v), 1)) < 0.5),),
    "95% zeros": lambda v, r: (v * (r.random(v.shape) < 0.08),),
    "scales 1e12 apart": lambda v, r: (v * np.geomspace(1e-6, 1e6, v.shape[1]),),
    "the extremes of floats": lambda v, r: (v * np.geomspace(1e-200, 1e99, v.shape[1]),),
    "weights 1e6 apart": lambda v, r: (v, np.geomspace(1, 1e6, v.shape[1])),
    "separate groups": lambda v, r: (v * (np.indices(v.shape).sum(axis=0) % 2),),
    "uneven supply": lambda v, r: (v, None, 10 ** r.uniform(-3, 3, len(v)) * (v[:, 0] < 0.9)),
}


def own_gap(best, values, weights=None, supply=None):
    """The certificate, from nothing but the allocation and the multipliers."""
    supply = np.ones(len(values)) if supply is None else supply
    assert (best.allocation >= 0).all()
    assert (best.allocation.sum(axis=1) <= supply * (1 + 1e-12)).all()
    utilities, claims = (best.allocation * values).sum(axis=0), supply @ values > 0
    assert best.utilities == pytest.approx(utilities, rel=1e-9, abs=0)
    if not claims.any():
        return 0
    shares = (np.ones(values.shape[1]) if weights is None else weights)[claims]
    shares, revenue = shares / shares.sum(), supply @ (values * best.multipliers).max(axis=1)
    return math.log(revenue) + shares @ np.log(shares / (best.multipliers * utilities)[claims])


@pytest.mark.parametrize("case", HARD)
@settings(max_examples=30)
@given(items=st.integers(1, 400), agents=st.integers(1, 12), seed=st.integers(0, 2**32))
def test_hard_cases_are_certified_by_our_own_solver(case, items, agents, seed):
    arguments = HARD[case](random_values(items, agents, seed), np.random.default_rng(seed))
    best = solve_hindsight(*arguments, method="newton", allocation=True)
    assert best.certified
    assert -1e-12 < own_gap(best, *arguments) < 1.001e-9


@pytest.mark.parametrize("case", HARD)
def test_cvxpy_agrees_on_the_hard_cases(case):
    arguments = HARD[case](random_values(120, 5), np.random.default_rng(1))
    theirs = solve_hindsight(*arguments, method="cvxpy", tolerance=1e-7)
    # The certificate says how far the utility of an agent with a tiny share may be off.
    within = 0.05 if case == "weights 1e6 apart" else 1e-3
    assert solve_hindsight(*arguments).utilities == pytest.approx(theirs.utilities, rel=within)


def test_a_market_solved_by_hand():
    # With budgets 1/4 and 3/4, the second agent buys all of item 2 and half of item 1.
    best = solve_hindsight([[1, 0], [2, 2], [0, 2]], [1, 3], supply=[0, 1, 1])
    assert best.utilities == pytest.approx([1, 3], rel=1e-4)
    assert best.multipliers == pytest.approx([0.5, 0.5], rel=1e-4)
    assert best.prices == pytest.approx([0.5, 1, 1], rel=1e-4)


def test_no_items_give_no_utility():
    best = solve_hindsight(np.empty((0, 2)))
    assert (best.utilities.tolist(), best.gap) == ([0, 0], 0)


@pytest.mark.parametrize("start", ["near", [1e-9, 1, 1e9, 1], [0, 1, 1, np.nan]])
def test_a_warm_start_however_poor_gives_the_cold_answer(start):
    values = random_values(5_000, 4)
    start = solve_hindsight(values[:4_900]) if start == "near" else start
    warm = solve_hindsight(values, method="newton", start=start)
    assert warm.utilities == pytest.approx(solve_hindsight(values).utilities, rel=1e-4)


@pytest.mark.parametrize(("items", "agents", "density"), [(250_000, 3, 0.6), (6_000, 1_600, 0.003)])
def test_large_sparse_input_is_certified(items, agents, density):
    values = sparse.random_array((items, agents), density=density, rng=0, format="csr")
    best = solve_hindsight(values, method="newton", allocation=True)
    assert best.certified
    assert (best.allocation * values).sum(axis=0) == pytest.approx(best.utilities)


def test_a_missed_tolerance_is_never_passed_off_and_cvxpy_takes_over(monkeypatch):
    monkeypatch.setattr(annealing, "_MAX_STAGES", 1)
    values = random_values(200, 4)
    with pytest.warns(UncertifiedWarning):
        assert not solve_hindsight(values, method="newton").certified
    with warnings.catch_warnings(action="ignore"):
        fallen_back = solve_hindsight(values)
    assert (fallen_back.method, fallen_back.gap < 1e-7) == ("cvxpy", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [[1, 1], [1, np.nan]]}, r"values\[1, 1\]: NaN"),
        ({"values": [[1, -2]]}, r"values\[0, 1\]: -2.0 is negative"),
        ({"values": sparse.csr_array([[0, 0], [0, -1]])}, r"values\[1, 1\]"),
        ({"values": [1, 2]}, r"shape \(2,\)"),
        ({"values": [[]]}, "no columns"),
        ({"weights": [1]}, "weights has 1 entries"),
        ({"weights": [1, 0]}, r"weights\[1\] is 0"),
        ({"supply": [-1]}, r"supply\[0\]"),
        ({"method": "simplex"}, "method"),
        ({"tolerance": 0}, "tolerance"),
        ({"start": [1]}, "start has shape"),
    ],
)
def test_bad_input_gets_a_value_error_that_names_the_place(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_hindsight(**{"values": [[1, 1]]} | arguments)
