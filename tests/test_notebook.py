"""The library with frames and series, ``evaluate`` and ``simulate``."""

import copy
import json
import math
from importlib import metadata

import numpy as np
import pandas
import polars
import pyarrow
import pytest

import stream_pace
from stream_pace import ConfigError, InputError, Market, evaluate, solve_hindsight
from stream_pace.replay import read_source, simulate
from tests.harness.commands import run
from tests.harness.reference import AGENTS, make_items, pace_winners

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [item["values"] for item in make_items(300)]
BACKWARDS = {name: [row.get(name) for row in ROWS] for name in reversed(AGENTS)}
ARRAY = np.array([[row.get(name, 0) for name in AGENTS] for row in ROWS])
WINNERS = pace_winners(AGENTS, ROWS)
FRAMES = {
    "pandas": pandas.DataFrame(BACKWARDS),
    "nullable": pandas.DataFrame(BACKWARDS, dtype="Float64"),
    "objects": pandas.DataFrame(BACKWARDS, dtype=object).fillna(pandas.NA),
    "polars": polars.DataFrame(BACKWARDS),
    "arrow": pyarrow.table(BACKWARDS),
}
every_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)


def names(positions):
    return [[*AGENTS, None][at] for at in positions]


@every_frame
def test_a_frames_columns_go_to_the_agents_that_they_name(frame):
    assert names(Market(AGENTS).allocate_batch(frame)) == WINNERS


@every_frame
def test_hindsight_matches_weights_to_columns_by_name(frame):
    expected = solve_hindsight(ARRAY, list(AGENTS.values())).utilities[::-1]
    for weights in (pandas.Series(AGENTS), AGENTS):
        assert solve_hindsight(frame, weights).utilities == pytest.approx(expected, rel=1e-4)


def test_default_labels_go_by_position_and_foreign_ones_with_a_warning():
    for frame in (pandas.DataFrame(ARRAY), polars.DataFrame(ARRAY)):
        assert names(Market(AGENTS).allocate_batch(frame)) == WINNERS
    foreign = pandas.DataFrame(ARRAY, columns=list("xyz"))
    with pytest.warns(UserWarning, match="by position") as warned:
        assert names(Market(AGENTS).allocate_batch(foreign)) == WINNERS
    assert warned[0].filename == __file__
    with pytest.warns(UserWarning, match="by position"):
        solve_hindsight(foreign, pandas.Series(AGENTS))
    solve_hindsight(foreign, pandas.Series([1, 1, 2]))


def test_labels_of_which_only_some_are_agents_are_refused():
    frame = FRAMES["pandas"].rename(columns={"like": "Like"})
    market = Market(AGENTS)
    with pytest.raises(InputError, match='lacks "like" and also has "Like"'):
        market.allocate_batch(frame)
    with pytest.raises(InputError, match='lacks "Like"'):
        solve_hindsight(frame, pandas.Series(AGENTS))
    assert market.items == 0
    extra = FRAMES["pandas"].assign(note="x")
    assert names(Market(AGENTS, unknown_agents="ignore").allocate_batch(extra)) == WINNERS


def test_supply_is_matched_to_rows_by_label():
    frame = pandas.DataFrame({"a": [1, 10]}, index=["x", "y"])
    assert solve_hindsight(
        frame, supply=pandas.Series({"y": 2, "x": 1})
    ).utilities == pytest.approx([21])


def test_masked_cells_do_not_count():
    masked = np.ma.masked_equal(np.where(ARRAY == 0, 99, ARRAY), 99)
    assert names(Market(AGENTS).allocate_batch(masked)) == WINNERS
    assert solve_hindsight(masked).utilities == pytest.approx(solve_hindsight(ARRAY).utilities)


def test_a_market_takes_names_or_a_series_shows_itself_and_copies():
    assert Market(["a", "b"]).definition.agents == {"a": 1, "b": 1}
    assert Market(FRAMES["pandas"].columns).definition.names == list(BACKWARDS)
    market = Market(pandas.Series(AGENTS), max_value=2)
    twin = copy.copy(market)
    assert [market.allocate(row).winner for _, row in FRAMES["pandas"].iterrows()] == WINNERS
    assert twin.save() == Market(AGENTS).save()
    assert repr(market) == (
        "<Market {'like': 1, 'comment': 1, 'digest': 2}, policy='pace', max_value=2.0, "
        "after 300 items>"
    )
    for bad in (["a", "a"], "ab", [1, 2], [["a"]]):
        with pytest.raises(ConfigError, match="agents"):
            Market(bad)


def test_evaluate_by_hand():
    frame = pandas.DataFrame({"a": [1, 1, 1], "b": [1, None, None]}, index=[7, 8, 9])
    shuffled = pandas.Series({9: None, 8: "a", 7: "a"})
    for winners in (["a", "a", None], [0, 0, -1], np.array([0, 0, np.nan]), shuffled):
        report = evaluate(frame, winners)
        assert [agent.utility for agent in report.agents.values()] == [2, 0]
        best = [agent.hindsight_utility for agent in report.agents.values()]
        assert (best, report.max_relative_regret) == (pytest.approx([2, 1], rel=1e-4), 1)
    assert math.isnan(report.agents["a"].spend)


@every_frame
def test_evaluate_of_paces_winners_equals_simulate(frame):
    weights = pandas.Series(AGENTS)
    theirs = evaluate(frame, WINNERS, weights)
    ours = simulate(ARRAY, weights=AGENTS)
    columns = ["weight", "items", "utility", "hindsight_utility", "envy", "bids"]
    expected = ours.to_pandas()[columns]
    pandas.testing.assert_frame_equal(
        theirs.to_pandas().loc[list(AGENTS), columns], expected, rtol=1e-4
    )
    assert simulate(frame, weights=weights).agents["digest"].weight == 2


@pytest.mark.parametrize(
    ("winners", "message"),
    [
        ([0], "1 entries"),
        ([0, 2], r"winners\[1\] is 2"),
        (["lik", 0], 'mean "like"'),
        ([0.5, 0], "0.5"),
        ([[[0]], [[1]]], "shape"),
        ([[0, 1], [1, 7]], r"winners\[1\] has 7"),
    ],
)
def test_bad_winners_are_named(winners, message):
    with pytest.raises(InputError, match=message):
        evaluate(pandas.DataFrame({"like": [1, 1], "b": [1, 1]}), winners)


def test_numbers_that_may_be_names_or_positions_are_refused():
    frame = pandas.DataFrame({1: [1, 1], 2: [1, 1], 3: [1, 1]})
    with pytest.raises(InputError, match="as text"):
        evaluate(frame, [1, 2])
    assert evaluate(frame, [1, 3]).to_pandas()["items"].tolist() == [1, 0, 1]
    assert evaluate(frame, [0, 2]).to_pandas()["items"].tolist() == [1, 0, 1]


def test_simulate_gives_the_commands_report():
    flags = (
        "--policy=adaptive",
        "--half-life-items=900",
        "--arrivals=iid",
        "--items=5000",
        "--seed=3",
    )
    printed = json.loads(run("simulate", "synthetic:notifications", *flags, "--json").stdout)
    source = read_source("synthetic:notifications")
    report = simulate(source, "adaptive", arrivals="iid", items=5_000, seed=3, half_life_items=900)
    assert json.loads(report.to_json()) == printed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(ARRAY, "paec"), 'mean "pace"'),
        (lambda: simulate(ARRAY, arrivals="idd"), 'mean "iid"'),
        (lambda: simulate(ARRAY, items=0), "items is 0"),
        (lambda: simulate(ARRAY, "seeded", seed_utility=0), "above 0"),
        (lambda: simulate(ARRAY, slack=1), "no effect"),
        (lambda: simulate(ARRAY, weights=[1, 2]), "2 entries"),
        (
            lambda: simulate(pandas.DataFrame({"market": ["x", "y"], "a": [1, 1]})),
            "several markets",
        ),
        (lambda: read_source("f", time_colum="x"), 'mean "time_column"'),
        (lambda: read_source("f", layout="tall"), "choices"),
        (lambda: evaluate(ARRAY, WINNERS, 3), "1 entries"),
        (lambda: read_source(5), "Give paths"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((InputError, ConfigError), match=message):
        call()


def test_categories_and_periods_are_read():
    long = {"id": ["x", "x"], "agent": ["b", "a"], "value": [1, 2]}
    by_polars = polars.DataFrame(long, schema_overrides={"agent": polars.Categorical})
    for frame in (by_polars, pandas.DataFrame(long).astype({"agent": "category"})):
        source = read_source(frame)
        assert (source.agents, source.vectors.toarray().tolist()) == (["b", "a"], [[1, 2]])
    days = pandas.period_range("1970-01-01", periods=2, freq="D")
    assert read_source(pandas.DataFrame({"a": [1, 2]}, days[::-1])).times.tolist() == [0, 86_400]


def test_a_report_shows_itself_as_html_with_names_as_text():
    html = simulate(ARRAY[:, :1], weights={"<script>": 1})._repr_html_()
    assert "<td>&lt;script&gt;</td>" in html
    assert "<script" not in html


def test_the_version_is_the_installed_one():
    assert (
        stream_pace.__version__
        == metadata.version("stream-pace")
        == run("--version").stdout.strip()
    )


@pytest.mark.parametrize(
    ("values", "winners", "words"),
    [
        (pandas.DataFrame({"ts": [1], "a": [1]}), ["a"], 'a column "ts"'),
        (pandas.DataFrame([[1, 1]], columns=[1, "1"]), [0], "2 columns, for 1 names"),
        (np.empty((0, 2)), [], "has no items"),
    ],
)
def test_values_that_cannot_be_scored_are_refused(values, winners, words):
    with pytest.raises(InputError, match=words):
        evaluate(values, winners)
