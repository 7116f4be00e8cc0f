"""Hindsight for rows whose positions differ in worth."""

import numpy as np
import pytest

from stream_pace import InputError, solve_hindsight
from stream_pace.fairness.tracker import fit_memory
from tests.fairness.test_report import tracked
from tests.harness.programs import best_utilities

HARMONIC = [1 / place for place in range(1, 6)]


def own_gap(values, weights, positions, supply, best):
    """The certificate, from the allocation and the multipliers alone."""
    worths = np.array([*positions, *[0] * values.shape[1]])[: values.shape[1]]
    exposures = np.sort(best.allocation / supply[:, None])[:, ::-1]
    assert (exposures.cumsum(axis=1) <= worths.cumsum() * (1 + 1e-9)).all(), "it is feasible"
    utilities = (best.allocation * values).sum(axis=0)
    assert utilities == pytest.approx(best.utilities, rel=1e-9)
    prices = np.sort(values * best.multipliers)[:, ::-1] @ worths
    assert prices == pytest.approx(best.prices, rel=1e-9)
    shares = weights / weights.sum()
    return np.log(supply @ prices) + shares @ np.log(shares / (best.multipliers * utilities))


def random_market(seed, items):
    chance = np.random.default_rng(seed)
    shape = chance.integers(1, items), chance.integers(1, 8)
    values = chance.integers(0, 4, shape) * 1.0 if seed % 2 else chance.random(shape)
    values[0] += 0.5
    positions = np.sort(chance.choice([3, 1, 1, 0.7, 0.2, 0.01], chance.integers(1, 6)))[::-1]
    return values, chance.uniform(0.2, 3, shape[1]), positions, chance.uniform(0.5, 2, shape[0])


@pytest.mark.parametrize("seed", range(25))
def test_both_methods_agree_with_the_program_that_has_a_variable_per_position(seed):
    market = values, weights, positions, supply = random_market(seed, 12)
    expected = best_utilities(*market)
    for method, tolerance in (("newton", 1e-9), ("cvxpy", 1e-6)):
        best = solve_hindsight(
            values, weights, supply, method, tolerance, positions=positions, allocation=True
        )
        assert best.utilities == pytest.approx(expected, rel=2e-3)
        assert own_gap(*market, best) < 2 * tolerance


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_larger_markets_with_repeated_items_are_certified_cold_and_warm(seed):
    market = values, weights, positions, supply = random_market(seed, 20_000)
    best = None
    for _ in range(2):
        best = solve_hindsight(
            values, weights, supply, "newton", positions=positions, allocation=True, start=best
        )
        assert own_gap(*market, best) < 2e-9
        assert np.average(best.prices, weights=supply) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "positions", [[1e100, 1e-100], [1e-100, 1e-100], [0.1 + 0.2, 0.3], np.geomspace(1, 1e-9, 100)]
)
def test_extreme_positions_are_certified(positions):
    values = np.random.default_rng(0).random((500, 12))
    assert solve_hindsight(values, method="newton", positions=positions).certified


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(100_000, 10), (1_000, 1_000)])
def test_large_markets_with_five_positions_are_certified(shape):
    values = np.random.default_rng(0).random(shape)
    assert solve_hindsight(values, method="newton", positions=HARMONIC).gap <= 1e-9


def test_bad_positions_are_named():
    for keys in ({"positions": [1, 2]}, {"positions": [1, 0.5], "slots": 3}):
        with pytest.raises(InputError, match="positions"):
            solve_hindsight([[1, 2]], **keys)


def test_the_memory_limit_allows_for_the_solvers_copies():
    values = np.random.default_rng(0).random((5_000, 6))
    equal, ranked = (tracked(values, settings=s) for s in ({"slots": 5}, {"positions": HARMONIC}))
    for tracker in (equal, ranked):
        fit_memory([tracker], 5 * 2**20)
    assert equal.pool.rate == 1 > ranked.pool.rate
