"""The paper's theorems and counterexamples, on seeded streams."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from stream_pace import Market, solve_hindsight
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.pacing.definition import define
from stream_pace.replay.options import Arrivals
from stream_pace.replay.sources.datasets import synthetic
from stream_pace.replay.sources.source import Source
from stream_pace.replay.studies.simulate import run
from tests.fairness.test_hindsight import random_values
from tests.fairness.test_report import tracked

WEIGHTS = {"a": 1, "b": 2, "c": 3, "d": 4}
EVENTS = random_values(400, 4)
SOURCE = Source("", list(WEIGHTS), checked_matrix(EVENTS), np.arange(len(EVENTS)))
seeds = st.integers(0, 2**32)


def final(source, policy="pace", **settings):
    return run(source, define(dict.fromkeys(source.agents, 1), policy, **settings), Arrivals())[-1]


def drifting(seed, items, agents, epsilon):
    """Phases in which each agent's values sit at an end of [epsilon, 1]."""
    chance = np.random.default_rng(seed)
    phases = chance.choice([epsilon, 1], (6, agents))
    return phases[np.sort(chance.integers(6, size=items))]


def test_mean_square_error_falls_as_one_over_t():
    limit = solve_hindsight(EVENTS, list(WEIGHTS.values())).utilities / len(EVENTS)
    lengths = [1_000, 10_000, 100_000]
    errors = np.zeros(3)
    for seed in range(30):
        values = EVENTS[np.random.default_rng(seed).integers(len(EVENTS), size=lengths[-1])]
        for at, length in enumerate(lengths):
            (market := Market(WEIGHTS)).allocate_batch(values[:length])
            errors[at] += ((np.array(list(market.utilities.values())) / length - limit) ** 2).sum()
    assert np.polyfit(np.log(lengths), np.log(errors), 1)[0] == pytest.approx(-1, abs=0.2)


@pytest.mark.parametrize("order", ["iid", "periodic", "ergodic", "blocks"])
def test_regret_and_envy_vanish_and_spend_tends_to_the_shares(order):
    early, late = run(SOURCE, define(WEIGHTS), Arrivals(order, 200_000), [200])
    assert late.max_relative_regret < min(0.003, early.max_relative_regret / 5)
    assert max(agent.envy for agent in late.agents.values()) < 0.001
    assert [a.spend for a in late.agents.values()] == pytest.approx([0.1, 0.2, 0.3, 0.4], rel=0.01)


def test_envy_vanishes_even_between_agents_with_the_same_values():
    twins = Source("", list(WEIGHTS), checked_matrix(EVENTS[:, [0] * 4]), SOURCE.rows)
    reports = run(twins, define(WEIGHTS), Arrivals("iid", 100_000), [100])
    early, late = (max(agent.envy for agent in r.agents.values()) for r in reports)
    assert late < early / 100


def test_the_envy_construction_nears_its_limit_from_below():
    envy = final(synthetic.envy()).agents["agent-2"].multiplicative_envy
    assert envy == pytest.approx(5.50, abs=0.02)
    assert envy < 1 + 2 * math.log(10)


def test_the_adaptive_adversary_nears_the_root_of_n_factorial():
    ratio = final(synthetic.adversary()).competitive_ratio
    assert ratio == pytest.approx(2.18, abs=0.02)
    assert ratio < 24 ** (1 / 4)


@given(seed=seeds, agents=st.integers(2, 6), epsilon=st.sampled_from([1, 0.5, 0.1, 0.01]))
def test_competitive_ratio_is_under_r_and_r_under_its_bound(seed, agents, epsilon):
    report = tracked(drifting(seed, 3_000, agents, epsilon)).report()
    assert 1 - 1e-9 <= report.competitive_ratio <= report.utility_ratio + 1e-9
    assert report.utility_ratio <= agents * (1 + 2 * math.log(1 / epsilon))


@given(seed=seeds, agents=st.integers(2, 8), seed_utility=st.sampled_from([0.5, 1, 20]))
def test_the_seeded_bound_holds_on_extreme_input(seed, agents, seed_utility):
    values = drifting(seed, 2_000, agents, 1e-6)
    market = Market(dict.fromkeys("abcdefgh"[:agents], 1), "seeded", seed_utility=seed_utility)
    market.allocate_batch(values)
    multipliers = 1 / agents / (np.array(list(market.utilities.values())) + seed_utility)
    ratio = (values * multipliers).max(axis=1).sum() + seed_utility * multipliers.sum()
    assert ratio <= 3 + 4 / seed_utility + 2 * math.log((1 + 1 / seed_utility) * 2_000)


@given(seed=seeds, agents=st.integers(2, 8))
def test_the_set_aside_bound_holds_and_everyone_has_half_a_share(seed, agents):
    values = drifting(seed, 2_000, agents, 1e-6)
    totals = dict(zip("abcdefgh", values.sum(axis=0), strict=False))
    report = tracked(values, None, "set-aside", {"total_values": totals}).report()
    lumpiness = agents * values.max() / min(totals.values())
    assert report.competitive_ratio <= 6 + 16 * lumpiness + 4 * math.log(
        (1 + 2 * lumpiness) * 2_000
    )
    assert min(agent.proportionality for agent in report.agents.values()) >= 0.5 - 1e-9


def test_constrained_starves_an_agent_where_pace_splits_evenly():
    starved = final(synthetic.starvation(), "constrained", slack=1)
    assert [agent.items for agent in starved.agents.values()] == [10_000, 0]
    assert [agent.items for agent in final(synthetic.starvation()).agents.values()] == [5_000] * 2


@given(seed=seeds, agent=st.integers(0, 3), power=st.integers(-40, 40))
def test_scaling_an_agent_by_a_power_of_two_changes_no_winner(seed, agent, power):
    values = np.ceil(random_values(200, 4, seed) * 8) / 10
    scaled = values * np.where(np.arange(4) == agent, 2.0**power, 1)
    before, after = (Market(WEIGHTS).allocate_batch(v).tolist() for v in (values, scaled))
    assume(before[0] == after[0])
    assert before == after


@given(seed=seeds)
def test_greedy_agrees_with_pace_at_equal_weights(seed):
    values = np.ceil(random_values(300, 4, seed) * 5) / 10
    equal = dict.fromkeys(WEIGHTS, 3)
    greedy = Market(equal, "greedy").allocate_batch(values)
    assert greedy.tolist() == Market(equal).allocate_batch(values).tolist()
