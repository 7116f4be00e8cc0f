import math
import warnings

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from stream_pace import UncertifiedWarning, solve_hindsight
from stream_pace.fairness.solver import convex, equations, narrowing
from stream_pace.fairness.solver.certificate import certify
from stream_pace.fairness.solver.contest import Contest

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
    "nothing special": lambda v, r: (v,),
    "near a permutation": lambda v, r: (np.eye(*v.shape) + v * 10.0 ** -r.integers(1, 9),),
    "low rank": lambda v, r: (r.random((len(v), 2)) @ r.random((2, v.shape[1])),),
    "heavy tails": lambda v, r: ((v > 0) * r.lognormal(0, r.choice([2, 5]), v.shape),),
    "nearly equal values": lambda v, r: (1 + v * 10.0 ** -r.integers(3, 12),),
    "a chain of rivals": lambda v, r: (np.eye(*v.shape) + np.eye(*v.shape, k=1) * 2,),
}
#: Items and agents: tall, square and wide.
SHAPES = st.one_of(
    st.tuples(st.integers(1, 400), st.integers(1, 12)),
    st.tuples(st.integers(3_000, 8_000), st.integers(2, 4)),
    st.integers(2, 150).map(lambda size: (size, size)),
    st.tuples(st.integers(1, 30), st.integers(30, 600)),
)


def own_gap(best, values, weights=None, supply=None, slots=1):
    """The certificate, from nothing but the allocation and the multipliers."""
    supply = np.ones(len(values)) if supply is None else supply
    assert (best.allocation >= 0).all()
    assert (best.allocation <= supply[:, None]).all()
    assert (best.allocation.sum(axis=1) <= slots * supply * (1 + 1e-12)).all()
    utilities = (best.allocation * values).sum(axis=0)
    claims = supply @ values > 0
    assert best.utilities == pytest.approx(utilities, rel=1e-9, abs=0)
    if not claims.any():
        return 0
    shares = (np.ones(values.shape[1]) if weights is None else weights)[claims]
    winning = np.sort(values * best.multipliers, axis=1)[:, -slots:]
    shares = shares / shares.sum()
    revenue = supply @ winning.sum(axis=1)
    return math.log(revenue) + shares @ np.log(shares / (best.multipliers * utilities)[claims])


@pytest.mark.parametrize("case", HARD)
@settings(max_examples=60)
@given(shape=SHAPES, slots=st.sampled_from([1, 1, 2, 3, 7]), seed=st.integers(0, 2**32))
def test_hard_cases_are_certified_by_our_own_solver(case, shape, slots, seed):
    arguments = HARD[case](random_values(*shape, seed), np.random.default_rng(seed))
    best = solve_hindsight(*arguments, method="newton", allocation=True, slots=slots)
    assert best.certified
    assert -1e-12 < own_gap(best, *arguments, slots=slots) < 1.001e-9


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("slots", [1, 3])
def test_conjugate_gradients_certify_the_hard_cases_too(case, slots, monkeypatch):
    monkeypatch.setattr(equations, "_ITERATIVE_OVERHEAD", -math.inf)
    arguments = HARD[case](random_values(150, 90), np.random.default_rng(1))
    best = solve_hindsight(*arguments, method="newton", allocation=True, slots=slots)
    assert own_gap(best, *arguments, slots=slots) < 1.001e-9


@pytest.mark.parametrize("slots", [2, 3, 9])
@pytest.mark.parametrize("method", ["newton", "cvxpy"])
def test_several_slots_agree_with_the_primal_program(slots, method):
    values = random_values(60, 6)
    weights = np.arange(1.0, 7)
    amounts = cvxpy.Variable(values.shape, nonneg=True)
    utilities = cvxpy.sum(cvxpy.multiply(values, amounts), axis=0)
    limits = [amounts <= 1, cvxpy.sum(amounts, axis=1) <= slots]
    cvxpy.Problem(cvxpy.Maximize(weights @ cvxpy.log(utilities)), limits).solve("CLARABEL")
    best = solve_hindsight(values, weights, method=method, tolerance=1e-7, slots=slots)
    assert best.utilities == pytest.approx(utilities.value, rel=1e-3)


@pytest.mark.parametrize("case", HARD)
def test_cvxpy_agrees_on_the_hard_cases(case):
    arguments = HARD[case](random_values(120, 5), np.random.default_rng(1))
    reach = 1e-6 if case in ("near a permutation", "heavy tails") else 1e-7  # Clarabel's own.
    theirs = solve_hindsight(*arguments, method="cvxpy", tolerance=reach)
    # The certificate says how far the utility of an agent with a tiny share may be off.
    within = 0.05 if case == "weights 1e6 apart" else 1e-3
    assert solve_hindsight(*arguments).utilities == pytest.approx(theirs.utilities, rel=within)


@pytest.mark.parametrize("slots", [1, 2])
def test_square_ratings_are_settled_as_ties_with_no_newton_step(slots, monkeypatch):
    monkeypatch.delattr(narrowing, "Path")
    values = np.random.default_rng(0).integers(1, 6, (400, 400)).astype(float)
    best = solve_hindsight(values, method="newton", allocation=True, slots=slots)
    assert own_gap(best, values, slots=slots) < 1e-9
    assert best.utilities == pytest.approx(np.full(400, 5 * slots))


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
    assert warm.utilities == pytest.approx(solve_hindsight(values).utilities, rel=1e-8)


@pytest.mark.parametrize(
    ("items", "agents", "density"),
    [(250_000, 3, 0.6), (6_000, 1_600, 0.003), (20_000, 9_000, 0.001), (3, 20_000, 1)],
)
def test_large_sparse_input_is_certified(items, agents, density):
    values = sparse.random_array((items, agents), density=density, rng=0, format="csr")
    best = solve_hindsight(values, method="newton", allocation=True)
    assert best.certified
    assert (best.allocation * values).sum(axis=0) == pytest.approx(best.utilities)


@pytest.mark.parametrize(("asked", "used"), [("auto", "newton"), ("cvxpy", "cvxpy")])
def test_items_that_nobody_values_give_an_exact_answer_by_the_method_asked_for(asked, used):
    best = solve_hindsight(np.zeros((3, 2)), method=asked, allocation=True)
    assert (best.method, best.gap, best.certified) == (used, 0, True)
    assert (best.prices.tolist(), best.allocation.shape) == ([0, 0, 0], (3, 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("multiplier", "utility"), [(1.0, 0.0), (0.0, 1.0), (-1.0, -1.0)])
def test_an_impossible_answer_gets_an_infinite_gap_and_no_warning(multiplier, utility):
    one = np.ones(1)
    bids = np.array([0, 1]), np.zeros(1, np.int32), one
    contest = Contest(*bids, supply=one, settled=0 * one, slots=np.ones(1, np.int32))
    assert certify(contest, one, multiplier * one, utility * one, one).gap == math.inf


def test_a_missed_tolerance_is_never_passed_off_and_cvxpy_takes_over(monkeypatch):
    monkeypatch.setattr(narrowing, "_MAX_STEPS", 1)
    values = random_values(200, 4)
    with pytest.warns(UncertifiedWarning):
        assert not solve_hindsight(values, method="newton").certified
    with warnings.catch_warnings(action="ignore"):
        fallen_back = solve_hindsight(values)
    assert (fallen_back.method, fallen_back.gap < 1e-7) == ("cvxpy", True)


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("fault", ["too few steps", "singular", "not a number"])
def test_an_uncertified_answer_is_feasible_and_gives_everyone_something(fault, slots, monkeypatch):
    if fault == "too few steps":
        monkeypatch.setattr(narrowing, "_MAX_STEPS", 2)
    elif fault == "singular":
        monkeypatch.setattr(equations._Direct, "factorise", lambda _: False)
    else:
        monkeypatch.setattr(narrowing.Path, "multipliers", np.full(80, np.nan))
    values = random_values(80, 80)
    with pytest.warns(UncertifiedWarning):
        best = solve_hindsight(values, method="newton", allocation=True, slots=slots)
    assert best.utilities.min() > 0
    assert 1e-9 < best.gap == pytest.approx(own_gap(best, values, slots=slots))
    assert best.gap < 0.1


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
        ({"slots": 0}, "slots is 0"),
        ({"slots": 1.5}, "slots is 1.5"),
    ],
)
def test_bad_input_gets_a_value_error_that_names_the_place(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_hindsight(**{"values": [[1, 1]]} | arguments)


@pytest.mark.parametrize("stalls", [3, 4])
def test_cvxpy_tries_shorter_steps_and_ours_stands_if_all_fail(stalls, monkeypatch):
    tried = []
    solve = cvxpy.Problem.solve
    values = random_values(200, 4)

    def stalling(problem, **options):
        tried.append(options["max_step_fraction"])
        if len(tried) <= stalls or stalls == 4:
            raise cvxpy.SolverError
        return solve(problem, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", stalling)
    monkeypatch.setattr(narrowing, "_MAX_STEPS", 1)
    with warnings.catch_warnings(action="ignore"):
        assert solve_hindsight(values).method == ("cvxpy" if stalls == 3 else "newton")
    assert tried == [0.99, 0.95, 0.8, 0.5]
    if stalls == 4:
        with pytest.raises(convex.SolverError, match="Try the newton method"):
            solve_hindsight(values, method="cvxpy")
