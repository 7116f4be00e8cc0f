"""Fitted weights, against a linear program and against PACE itself."""

import logging

import cvxpy
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from stream_pace import (
    InputError,
    Market,
    UncertifiedWarning,
    evaluate,
    fit_weights,
    solve_hindsight,
)
from stream_pace.fairness import fitting
from stream_pace.host import progress
from stream_pace.replay import read_source


def lottery(chance, values, tickets, slots=1):
    """Of the agents that value an item, each wins in proportion to its tickets."""
    return highest(chance.random(values.shape) ** (1 / tickets) * (values > 0), slots)


def highest(scores, slots=1):
    winners = np.argsort(-scores, axis=1, kind="stable")[:, :slots]
    return np.where(np.take_along_axis(scores, winners, axis=1) > 0, winners, -1)


def utilities_of(values, winners):
    utilities = np.zeros(values.shape[1])
    for row, own in zip(values, winners.reshape(len(values), -1), strict=True):
        utilities[own[own >= 0]] += row[own[own >= 0]]
    return utilities


def small_market(seed):
    """With ties, zeros, scales far apart and up to three slots, under one of three rules."""
    chance = np.random.default_rng(seed)
    shape = chance.choice([2, 5, 12, 40, 150]), chance.integers(2, 9)
    values = chance.integers(1, 4, shape) if seed % 2 else chance.random(shape) ** 2
    values = values * (chance.random(shape) < chance.choice([0.3, 0.6, 1]))
    values[0, 0] = 1
    values = values * 10.0 ** chance.integers(-3, 4, shape[1])
    slots = min(chance.choice([1, 1, 2, 3]), shape[1])
    if seed % 3 == 0:
        return values, lottery(chance, values, chance.uniform(0.1, 2, shape[1]), slots)
    priorities = (chance.random(shape[1]) + 0.3 * chance.random(shape)) * (values > 0)
    return values, highest(values if seed % 3 == 1 else priorities, slots)


def best_gain(values, targets, slots):
    relative = values[:, targets > 0] / targets[targets > 0]
    amounts = cvxpy.Variable(relative.shape, bounds=[0, 1])
    gain = cvxpy.Variable()
    multiples = cvxpy.sum(cvxpy.multiply(relative, amounts), axis=0)
    constraints = [multiples >= gain, cvxpy.sum(amounts, axis=1) <= slots]
    return cvxpy.Problem(cvxpy.Maximize(gain), constraints).solve(cvxpy.HIGHS)


@pytest.mark.filterwarnings("ignore:These agents")
def test_the_gain_is_a_linear_programs_and_the_certificate_brackets_it():
    for seed in range(200):
        values, winners = small_market(seed)
        slots = winners.shape[1]
        targets = utilities_of(values, winners)
        best = best_gain(values, targets, slots)
        fit = fit_weights(values, winners, slots=slots)
        assert fit.certified, seed
        assert list(fit.targets.values()) == pytest.approx(targets)
        assert best / 1.002 <= fit.gain <= best * (1 + 1e-7), seed
        assert best * (1 - 1e-7) <= fit.gain_bound <= fit.gain * 1.001, seed
        again = solve_hindsight(values, list(fit.weights.values()), slots=slots).utilities
        assert (again >= fit.gain * targets * 0.999).all(), seed


@pytest.mark.slow
def test_every_agent_gains_over_a_weighted_lottery_on_movietweetings(movietweetings):
    source = read_source(movietweetings)
    values = source.vectors[source.rows].toarray()
    chance = np.random.default_rng(0)
    winners = lottery(chance, values, tickets=np.arange(1, 11))
    fit = fit_weights(values, winners, source.agents)
    after = utilities_of(values, Market(fit.weights).allocate_batch(values))
    assert (after / utilities_of(values, winners)).min() >= 1.05


def test_many_sparse_agents_converge():
    chance = np.random.default_rng(0)
    values = sparse.random_array((10_000, 300), density=0.02, rng=chance, format="csr")
    winners = lottery(chance, values.toarray(), chance.uniform(0.5, 3, 300))
    fit = fit_weights(values, winners)
    assert fit.certified and fit.gain > 1.3 and fit.rounds < 30


def test_a_frame_gives_its_names_and_targets_are_matched_by_name():
    values = pd.DataFrame({"a": [2, 1, 2, 1], "b": [1, 2, 1, 2]})
    winners = ["a", "a", "a", "b"]
    fit = fit_weights(values, winners)
    assert fit.targets == {"a": 5, "b": 2}
    # b gives up x of an item that a values at 1: (4 + x) / 5 = (4 - 2x) / 2 at x = 1.
    assert fit.gain == pytest.approx(1, abs=1e-3)
    assert fit_weights(values, utilities=pd.Series({"b": 2, "a": 5})) == fit
    assert np.mean(list(fit.weights.values())) == pytest.approx(1)
    assert evaluate(values, winners, fit.weights).max_relative_regret < 0.002


def test_more_slots_than_today_multiply_the_gain():
    assert fit_weights(np.ones((6, 3)), [0, 1, 2] * 2, slots=2).gain == pytest.approx(2)
    assert fit_weights(np.ones((6, 3)), utilities=[1, 1, 2], slots=3).gain == pytest.approx(3, 1e-3)


def test_an_agent_with_nothing_today_gets_a_token_weight_and_a_warning():
    values = np.array([[1, 1, 0]] * 99 + [[0, 1, 0]])
    with pytest.warns(UserWarning, match="token weight") as caught:
        fit = fit_weights(values, ["old"] * 99 + [None], ["old", "new", "idle"])
    said = [str(each.message).split(". ")[0] for each in caught]
    assert said == [
        'These agents have no utility today: "new"',
        'These agents value none of the items: "idle"',
    ]
    assert 0 < fit.weights["new"] == fit.weights["idle"] < 1e-4
    assert fit.utilities == pytest.approx({"old": 99, "new": 1, "idle": 0})
    assert fit.certified


def test_a_fit_that_is_cut_short_says_so_and_its_gain_still_holds(monkeypatch):
    monkeypatch.setattr(fitting, "MAX_ROUNDS", 1)
    chance = np.random.default_rng(0)
    values = chance.random((500, 4))
    winners = lottery(chance, values, np.array([1, 2, 5, 30]))
    with pytest.warns(UncertifiedWarning, match="has not converged"):
        fit = fit_weights(values, winners)
    assert not fit.certified
    assert fit.gain < best_gain(values, utilities_of(values, winners), 1) < fit.gain_bound


def test_a_slow_fit_shows_its_progress(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with caplog.at_level(logging.WARNING):
        fit_weights([[2, 1], [1, 2]], [1, 0])
    assert "Fitting weights: 100%" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either winners or utilities"),
        ({"winners": [0, 0], "utilities": [1, 1]}, "either winners or utilities"),
        ({"winners": [None, None]}, "No agent has any utility"),
        ({"winners": [0]}, "winners has 1 entries"),
        ({"winners": ["a", "b"]}, "neither an agent nor a position"),
        ({"winners": [0, 0], "agents": ["a"]}, "2 columns, for 1 names"),
        ({"winners": [0, 0], "agents": "ab"}, "list of their names"),
        ({"winners": [0, 0], "tolerance": 0.0}, "tolerance is 0"),
        ({"utilities": [1, -1]}, "negative"),
        ({"utilities": [1]}, "utilities has 1 entries"),
        ({"utilities": [1, 1]}, 'above 0 for "1", whose values are all 0'),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        fit_weights([[1, 0], [2, 0]], **arguments)
