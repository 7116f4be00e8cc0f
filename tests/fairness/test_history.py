"""Winners are paired with their own items, however they are given."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from stream_pace import InputError, evaluate, fit_weights, solve_hindsight


def random_frame(agents, index=None):
    cells = np.random.default_rng(agents).random((30, agents))
    return pd.DataFrame(cells, index, ["like", "digest", "story"][:agents])


def utilities(values, winners, **options):
    return [agent.utility for agent in evaluate(values, winners, **options).agents.values()]


def highest(frame):
    """Each agent's utility if the highest value wins."""
    return pytest.approx(frame.where(frame.eq(frame.max(axis=1), axis=0)).sum().tolist())


INDEXES = {
    "numbered": None,
    "ids": [f"n{number}" for number in range(30)],
    "times": pd.date_range("2024-01-01", periods=30),
    "two levels": pd.MultiIndex.from_product([["a", "b"], range(15)]),
}
FORMS = {
    "series": lambda winners: winners,
    "frame": pd.Series.to_frame,
    "mapping": pd.Series.to_dict,
    "one-hot": pd.get_dummies,
    "one-hot numbers": lambda winners: pd.get_dummies(winners, dtype=int),
}


@pytest.mark.parametrize("agents", [2, 3])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("index", INDEXES)
def test_rows_are_matched_by_index_whichever_side_was_sorted(index, form, agents):
    frame = random_frame(agents, INDEXES[index])
    winners = frame.idxmax(axis=1)
    assert utilities(frame.sort_values("like"), FORMS[form](winners)) == highest(frame)
    assert utilities(frame, FORMS[form](winners.sort_values())) == highest(frame)


def test_fitting_and_supply_are_matched_likewise():
    frame = random_frame(3)
    shuffled = frame.sort_values("like")
    targets = fit_weights(shuffled, frame.idxmax(axis=1)).targets
    assert list(targets.values()) == highest(frame)
    supply = pd.Series(np.arange(30) + 1.0)
    expected = solve_hindsight(frame, supply=supply.to_numpy()).utilities
    assert solve_hindsight(shuffled, supply=supply).utilities == pytest.approx(expected)


def test_indexes_that_differ_are_refused_unless_one_only_numbers_its_rows():
    frame = random_frame(2)
    winners = frame.idxmax(axis=1)
    twice = [number // 2 for number in range(30)]
    for values, given in [
        (frame.iloc[1:], winners.iloc[:-1]),
        (frame.set_axis(INDEXES["ids"]), winners.set_axis(INDEXES["times"])),
        (frame.set_axis(twice), winners.set_axis(twice[::-1])),
    ]:
        with pytest.raises(InputError, match="matched to values by its index"):
            evaluate(values, given)
    assert utilities(frame.set_axis(INDEXES["ids"]), winners) == highest(frame)
    assert utilities(frame.set_axis(twice), winners.set_axis(twice)) == highest(frame)


def test_an_array_of_marks_is_never_taken_for_slots():
    for agents in (2, 3):
        frame = random_frame(agents)
        marks = frame.eq(frame.max(axis=1), axis=0).to_numpy()
        assert (
            utilities(frame, marks) == utilities(frame, sparse.csr_array(marks)) == highest(frame)
        )
    assert utilities(frame, marks.astype(float)) == highest(frame)
    with pytest.raises(InputError, match="who had which position"):
        evaluate(frame, ~marks, positions=[1, 0.5])
    with pytest.raises(InputError, match="Name them as the agents"):
        evaluate(frame, pd.get_dummies(frame.idxmax(axis=1), prefix="won", dtype=int))
    with pytest.raises(InputError, match="astype"):
        evaluate([[1, 2], [3, 4]], [[1, 0], [0, 1]])
    assert utilities([[1, 2], [3, 4]], [[1, 0], [0, 1]], positions=[1, 0.5]) == [3.5, 4]


def test_short_rows_of_winners_have_free_slots():
    values = np.array([[1, 2], [4, 8], [16, 32]])
    assert utilities(values, [["a", "b"], ["b"], []], weights={"a": 1, "b": 1}) == [1, 10]
