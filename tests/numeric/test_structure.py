"""No argument of a public call reaches a compiled loop unchecked."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from stream_pace import InputError, Market, evaluate, solve_hindsight
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.replay import read_source, simulate

DENSE = np.array([[1.0, 0], [2, 3], [0, 4], [5, 6]])
FORMATS = ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"]
CALLS = {
    "pace": lambda values: Market(["a", "b"]).allocate_batch(values),
    "adaptive": lambda values: Market(["a", "b"], "adaptive").allocate_batch(values),
    "hindsight": solve_hindsight,
    "evaluate": lambda values: evaluate(values, [0, 0, 1, 1]),
    "simulate": simulate,
    "source": lambda values: simulate(
        replace(read_source("synthetic:starvation"), vectors=values, rows=np.arange(4))
    ),
}


def setting(attribute, at, value):
    return lambda matrix: getattr(matrix, attribute).__setitem__(at, value)


def shortening(attribute):
    return lambda matrix: setattr(matrix, attribute, getattr(matrix, attribute)[:-1])


OF_COMPRESSED = {
    "just outside": lambda m: m.indices.__setitem__(-1, m.shape[m.format != "csc"]),
    "far outside": setting("indices", 0, 2**30),
    "negative": setting("indices", 0, -1),
    "falling offsets": setting("indptr", 1, 10**6),
    "offsets with no entries": lambda m: m.indptr.__setitem__(slice(2, None), 0),
    "offsets past the end": setting("indptr", -1, 10**6),
    "negative offset": setting("indptr", 0, -5),
    "few values": shortening("data"),
    "few offsets": shortening("indptr"),
    "fractions": lambda m: setattr(m, "indices", m.indices + 0.5),
    "past 32 bits": lambda m: setattr(m, "indices", m.indices.astype(np.int64) + 2**32),
}
DAMAGE = {
    **{
        (form, name): each for name, each in OF_COMPRESSED.items() for form in ("csr", "csc", "bsr")
    },
    ("coo", "row"): setting("row", 0, 2**30),
    ("coo", "column"): setting("col", 0, 2),
    ("coo", "negative"): setting("row", 0, -1),
    ("coo", "few values"): shortening("data"),
    ("lil", "column"): setting("rows", 0, [7]),
    ("lil", "long row"): setting("data", 0, [1.0] * 10_000),
    ("dia", "few offsets"): shortening("offsets"),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_damaged_sparse_matrix_is_refused(call):
    for (form, _), damage in DAMAGE.items():
        matrix = sparse.csr_array(DENSE)
        matrix = matrix.tobsr((1, 1)) if form == "bsr" else matrix.asformat(form)
        damage(matrix)
        with pytest.raises(InputError, match=f"not a valid {form} matrix of shape"):
            CALLS[call](matrix)


def test_the_refusal_names_the_index():
    with pytest.raises(InputError, match="the index 9 is outside 0 to 1"):
        CALLS["adaptive"](sparse.csr_array(([1.0], [9], [0, 1]), shape=(1, 2)))


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("form", FORMATS)
def test_a_sound_matrix_of_any_format_is_read_and_left_as_it_was(kind, form):
    matrix = kind(DENSE).asformat(form)
    read = checked_matrix(matrix)
    assert read.toarray().tolist() == DENSE.tolist()
    read.data[:] = 9
    assert matrix.toarray().tolist() == DENSE.tolist()


def test_a_false_claim_to_have_no_duplicates_is_not_believed():
    matrix = sparse.csr_array(([1.0, 2, 3], [1, 0, 1], [0, 3]), shape=(1, 2))
    matrix.has_canonical_format = True
    assert checked_matrix(matrix).data.tolist() == [2, 4]


def test_columns_past_32_bits_are_refused():
    with pytest.raises(InputError, match="The limit is 2,147,483,647"):
        solve_hindsight(sparse.csr_array(([1.0], [2**32], [0, 1]), shape=(1, 2**33)))


@pytest.mark.parametrize("policy", ["pace", "adaptive"])
@pytest.mark.parametrize(
    ("starts", "agents", "values"),
    [
        ([0, 1], [2], [1]),
        ([0, 1], [-1], [1]),
        ([0, 2], [0], [1]),
        ([0, 1], [0, 1], [1]),
        ([0, 3], None, [1, 1, 1]),
        ([], [], []),
        ([[0, 1]], [0], [1]),
        ([0, 1], [0], [[1]]),
        ([0, 1], [0], [-1]),
        ([0, 1], [0], [6]),
    ],
)
def test_bad_bids_in_compressed_rows_are_refused_and_change_nothing(policy, starts, agents, values):
    market = Market(["a", "b"], policy, max_value=5)
    with pytest.raises(InputError):
        market.decide(starts, agents, values)
    assert (market.items, market.accounts.any()) == (0, False)
    assert market.decide([0, 2, 4], None, [1, 0, 0, 1])[0].tolist() == [0, 1]


@pytest.mark.parametrize("change", [{"agents": ["a"]}, {"rows": [7]}, {"rows": [-1]}])
def test_a_source_that_contradicts_itself_is_refused(change):
    with pytest.raises(InputError, match="The source"):
        simulate(replace(read_source("synthetic:starvation"), **change))


@pytest.mark.parametrize("bad", [[1, 2], "many", None, {}, 10**400])
def test_saved_state_must_hold_plain_numbers(bad):
    market = Market(["a"], "adaptive")
    saved = market.save()
    for damaged in (
        saved | {"items": bad},
        saved | dict.fromkeys(["clock", "active_weight", "age", "sweeps"], bad),
        saved | {"agents": {"a": dict.fromkeys(saved["agents"]["a"], bad)}},
    ):
        with pytest.raises(InputError, match="saved state"):
            market.restore(damaged)
    assert market.save() == saved
