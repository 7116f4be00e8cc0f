"""How much work the solver does. It is counted in bids and not timed, so it is the same anywhere.

Its guesses never change an answer, which is certified, so only this shows when one has gone bad.
"""

from collections import Counter

import numpy as np
import pytest
from scipy import sparse

from stream_pace import solve_hindsight
from stream_pace.fairness.solver import narrowing
from tests.fairness.test_hindsight import HARD, random_values


@pytest.fixture
def effort(monkeypatch):
    """The bids that went through a Newton step, a round of response, and a screening."""
    counts = Counter()
    step = narrowing.Path.step
    respond = narrowing.respond
    screen = narrowing.screen

    def counted_step(path):
        counts["newton"] += len(path._contest.values)
        return step(path)

    def counted_respond(*arguments):
        counts["response"] += len(arguments[2]) * arguments[-1]
        return respond(*arguments)

    def counted_screen(contest, *arguments):
        counts["screening"] += len(contest.values)
        return screen(contest, *arguments)

    monkeypatch.setattr(narrowing.Path, "step", counted_step)
    monkeypatch.setattr(narrowing, "respond", counted_respond)
    monkeypatch.setattr(narrowing, "screen", counted_screen)
    return counts


def hard(case, items, agents):
    return HARD[case](random_values(items, agents), np.random.default_rng(0))


def thin(items, agents, density):
    return (sparse.random_array((items, agents), density=density, rng=0, format="csr"),)


#: By name: the arguments, the slots, and the passes over all bids of each kind of work.
CASES = {
    "small": (lambda: hard("nothing special", 200, 5), 1, (0.72, 24, 1)),
    "tall": (lambda: hard("nothing special", 60_000, 6), 1, (0.371, 3.07, 1.32)),
    "tall with slots": (lambda: hard("nothing special", 20_000, 8), 3, (0.937, 3.09, 1.51)),
    "square": (lambda: hard("nothing special", 250, 250), 1, (0.764, 49, 2)),
    "square with slots": (lambda: hard("nothing special", 150, 150), 3, (1.01, 97.3, 3)),
    "wide": (lambda: hard("nothing special", 20, 1_500), 1, (1.01, 97.7, 3)),
    "sparse": (lambda: thin(4_000, 1_600, 0.004), 1, (1.37, 98.6, 3.55)),
    "ratings": (lambda: hard("few levels", 5_000, 10), 1, (0, 97.1, 2)),
    "heavy tails": (lambda: hard("heavy tails", 20_000, 8), 1, (2.13, 1.52, 3.72)),
    "uneven weights": (lambda: hard("weights 1e6 apart", 20_000, 8), 1, (0.938, 1.52, 1.11)),
    "low rank": (lambda: hard("low rank", 1_000, 30), 1, (1.38, 197, 4.54)),
    "a chain": (lambda: hard("a chain of rivals", 150, 150), 1, (0.0936, 24, 1)),
}


def passes(effort, values):
    bids = sparse.csr_array(values).nnz
    return [effort[kind] / bids for kind in ("newton", "response", "screening")]


@pytest.mark.parametrize("case", CASES)
def test_a_solve_takes_no_more_work_than_it_should(effort, case):
    make, slots, usual = CASES[case]
    arguments = make()
    assert solve_hindsight(*arguments, method="newton", slots=slots).certified
    assert np.all(passes(effort, arguments[0]) <= np.multiply(usual, 1.15))


def test_an_earlier_answer_saves_most_of_the_work(effort):
    values = random_values(60_000, 6)
    earlier = solve_hindsight(values[:55_000])
    effort.clear()
    assert solve_hindsight(values, method="newton", start=earlier).certified
    newton, response, screening = passes(effort, values)
    assert (newton < 0.08, response, screening) == (True, 0, 1)
