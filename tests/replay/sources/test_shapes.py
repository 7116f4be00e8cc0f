"""Tables whose shape could mislead: each is read rightly, or stops with a command that works."""

import json
import re
import shlex

import numpy as np
import pytest

from stream_pace import InputError
from stream_pace.replay import read_source
from tests.harness.commands import run
from tests.replay.sources.test_tables import contents

EIGHT = 1_671_004_800
TWO = [{"like": 1, "digest": 2}, {"like": 2, "digest": 1}]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "f").write_text(text)
        return [item[1:] for item in contents(read_source(tmp_path / "f", **options))[1]]

    return read


def untimed(values):
    return [(None, each) for each in values]


def lines(*objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


def advice(error):
    """The keywords of each reading that an error offers."""
    return [eval(f"dict({line})") for line in re.findall(r"^    (.*)", str(error), re.M)]


LATE_FIRST = [(EIGHT - 86_400, TWO[1]), (EIGHT, TWO[0])]
READ_AT_ONCE = {
    "times in pandas's index": (
        ",like,digest\n2022-12-14 08:00:00,1,2\n2022-12-13 08:00:00,2,1\n",
        LATE_FIRST,
    ),
    "times under another name": (
        "sent,like,digest\n14/12/2022 08:00,1,2\n13/12/2022 08:00,2,1\n",
        LATE_FIRST,
    ),
    "a date and a time": (
        "date,time,like,digest\n2022-12-14,08:00:00,1,2\n2022-12-13,8:00 AM,2,1\n",
        LATE_FIRST,
    ),
    "a day and a clock under other names": (
        "like,Datum,Uhrzeit,digest\n1,14.12.2022,08:00,2\n2,13.12.2022,08:00,1\n",
        LATE_FIRST,
    ),
    "timestamp in JSON": (
        lines(
            {"timestamp": "2022-12-14T08:00:00Z", "values": TWO[0]},
            {"timestamp": EIGHT - 86_400, "values": TWO[1]},
        ),
        LATE_FIRST,
    ),
    "a time in JSON that ends in UTC": (
        lines({"ts": "2022-12-14 08:00:00 UTC", "values": TWO[0]}),
        [(EIGHT, TWO[0])],
    ),
    "a date and a time in JSON": (
        lines({"time": "08:00:00", "date": "2022-12-14", "values": TWO[0]}),
        [(EIGHT, TWO[0])],
    ),
    "created_at in JSON": (lines({"createdAt": EIGHT, "values": TWO[0]}), [(EIGHT, TWO[0])]),
    "flat records": (lines(*TWO), untimed(TWO)),
    "flat records in an array": (json.dumps(TWO), untimed(TWO)),
    "flat records of mixed kinds": (
        lines(
            {"ts": EIGHT * 1_000, "a": "0.5", "b": None},
            {"c": 2, "a": 1, "b": float("nan"), "ts": EIGHT},
        ),
        [(EIGHT, {"a": 0.5}), (EIGHT, {"a": 1, "c": 2})],
    ),
    "names that only sound like ids or totals": (
        "paid,all,power user,key\n1,2,0.5,0.25\n3,1,1.5,1\n",
        untimed(
            [
                {"paid": 1, "all": 2, "power user": 0.5, "key": 0.25},
                {"paid": 3, "all": 1, "power user": 1.5, "key": 1},
            ]
        ),
    ),
    "a chance sum": (
        "a,b,c\n1,2,3\n1,1,2\n2,3,5\n",
        untimed([{"a": 1, "b": 2, "c": 3}, {"a": 1, "b": 1, "c": 2}, {"a": 2, "b": 3, "c": 5}]),
    ),
}


@pytest.mark.parametrize("kind", READ_AT_ONCE)
def test_it_needs_no_flag(read, kind):
    text, expected = READ_AT_ONCE[kind]
    assert read(text) == expected


FOUR = [{"a": 1, "b": 2}, {"a": 2, "b": 0.5}, {"a": 3, "b": 1}, {"a": 1, "b": 1}]
GRID = [(user, agent) for user in (5, 6, 7) for agent in (1, 2)]
#: The table, the cause that is named, and what its first reading gives.
IN_DOUBT = {
    "a long table with a score": (
        "id,agent,score\n1,101,0.9\n1,102,0.2\n",
        "one row per bid",
        untimed([{"101": 0.9, "102": 0.2}]),
    ),
    "ratings": (
        "userid,itemid,rating\n1,10,5\n2,10,3\n",
        "one row per bid",
        untimed([{"10": 5}, {"10": 3}]),
    ),
    "a long table of words": (
        "slot,team,worth\nx,like,1\nx,digest,2\n",
        "one row per bid",
        untimed(TWO[:1]),
    ),
    "a long table with no telling name": (
        "a,b,c\n" + "".join(f"{user},{agent},0.5\n" for user, agent in GRID),
        "one row per bid",
        untimed([{"1": 0.5, "2": 0.5}] * 3),
    ),
    "epoch times": (
        f"created_at,like,digest\n{EIGHT},1,2\n{EIGHT - 86_400},2,1\n",
        "like a time",
        LATE_FIRST,
    ),
    "an id": ("user_id,like,digest\n7,1,2\n9,2,1\n", "like an id", untimed(TWO)),
    "a counter": (
        "n,a\n" + "".join(f"{n},0.5\n" for n in range(12)),
        "like an id",
        untimed([{"a": 0.5}] * 12),
    ),
    "a year": ("year,like,digest\n2022,1,2\n2022,2,1\n", "part of a date", untimed(TWO)),
    "a column of words": ("like,digest,note\n1,2,x\n2,1,x\n", "like text", untimed(TWO)),
    "pandas's margins": (
        "id,like,digest,All\nn1,1,2,3\nn2,2,1,3\nAll,3,3,6\n",
        "a total",
        untimed(TWO),
    ),
    "margins that are means": (
        "id,like,digest,All\nn1,1,2,1.5\nn2,2,1,1.5\nAll,1.5,1.5,1.5\n",
        "a total",
        untimed(TWO),
    ),
    "Excel's grand total": (
        "Row Labels,like,digest,Grand Total\nn1,1,2,3\nn2,2,1,3\n",
        "a total",
        untimed(TWO),
    ),
    "both of Excel's totals": (
        "Row Labels,like,digest,Grand Total\nn1,1,2,3\nn2,2,1,3\nGrand Total,3,3,6\n",
        "a total",
        untimed(TWO),
    ),
    "a total in another language": (
        "a,b,Gesamt\n1,2,3\n2,0.5,2.5\n3,1,4\n1,1,2\n",
        "a total",
        untimed(FOUR),
    ),
    "a total under an unnamed index": (
        ",like,digest\nn1,1,2\nn2,2,1\nTotal,3,3\n",
        "row of sums",
        untimed(TWO),
    ),
    "a last row of sums": ("a,b\n1,2\n2,0.5\n3,1\n1,1\n7,4.5\n", "a total", untimed(FOUR)),
    "an agent named market": (
        "like,market,digest\n0.9,0.2,10\n0.8,0.7,30\n",
        "not names of markets",
        untimed(
            [{"like": 0.9, "market": 0.2, "digest": 10}, {"like": 0.8, "market": 0.7, "digest": 30}]
        ),
    ),
    "an agent named market, with grouped thousands": (
        'like,market\n0.9,"1,234.5"\n0.8,2.00\n',
        "not names of markets",
        untimed([{"like": 0.9, "market": 1234.5}, {"like": 0.8, "market": 2}]),
    ),
    "no header": ("0,3.5\n2.5,0\n", "--no-header", untimed([{"column-2": 3.5}, {"column-1": 2.5}])),
    "numpy.savetxt": (
        "1.0e+00 2.0e+00\n 2.5   0\n",
        "--no-header",
        untimed([{"column-1": 1, "column-2": 2}, {"column-1": 2.5}]),
    ),
    "a repeated bid": (
        "id,agent,value\nn1,like,0.1\nn1,like,0.9\n",
        "--combine",
        untimed([{"like": 0.9}]),
    ),
}


@pytest.mark.parametrize("kind", IN_DOUBT)
def test_it_stops_and_every_reading_that_it_offers_works(read, kind):
    text, cause, expected = IN_DOUBT[kind]
    with pytest.raises(InputError, match=cause) as stopped:
        read(text)
    first, *others = advice(stopped.value)
    assert read(text, **first) == expected
    for options in others:
        assert read(text, **options)


def test_the_command_line_that_is_printed_works_whatever_the_names(tmp_path):
    (path := tmp_path / "a $file's name.csv").write_text(
        '"$(id); `x`",like,Total\nn1,1,1\nn2,2,2\n'
    )
    said = run("simulate", path, "--json", code=2).stderr
    (command,) = re.findall(r"^    stream-pace (.*)", said, re.M)
    report = json.loads(run(*shlex.split(command)).stdout)
    assert (report["items"], list(report["agents"])) == (2, ["like"])


@pytest.mark.parametrize(("how", "value"), [("max", 5), ("sum", 8), ("last", 2)])
def test_repeated_bids_are_combined(read, how, value):
    text = "id,agent,value\nx,a,1\ny,a,7\nx,a,5\nx,b,3\nx,a,2\n"
    assert read(text, combine=how) == untimed([{"a": value, "b": 3}, {"a": 7}])


def test_a_json_field_that_is_no_time_stops_the_run_until_it_is_ignored(read):
    text = lines({"time": "morning", "at": EIGHT, "values": TWO[0]})
    with pytest.raises(InputError, match='line 1, column "time"'):
        read(text)
    assert read(text, ignore_column="time") == untimed(TWO[:1])
    assert read(text, time_column="at") == [(EIGHT, TWO[0])]


def test_agents_chooses_and_orders_and_names_the_columns_of_a_bare_matrix(read):
    assert list(read("a,b,c\n1,2,3\n", agents="c,a")[0][1].items()) == [("c", 3), ("a", 1)]
    assert read("id,agent,value\n1,a,1\n1,b,2\n", agents="b") == untimed([{"b": 2}])
    assert read("1,2\n2,1\n", no_header=True, agents="like,digest") == untimed(TWO)
    assert read('"a,b",c\n1,2\n', agents=["a,b"]) == untimed([{"a,b": 1}])
    with pytest.raises(InputError, match='Did you mean "like"'):
        read("like,b\n1,2\n", agents="lik")


@pytest.mark.parametrize("rows", [1, 3, 8, 30, 500])
@pytest.mark.parametrize("columns", [2, 3, 4])
def test_ordinary_tables_of_ratings_or_scores_raise_no_doubt(read, rows, columns):
    chance = np.random.default_rng([rows, columns])
    ratings, counts = (chance.integers(1, top, (rows, columns)) for top in (6, 280))
    for values in (ratings, counts, chance.random((rows, columns)).round(2)):
        body = "".join(",".join(map(str, row)) + "\n" for row in values)
        assert len(read(",".join("wxyz"[:columns]) + "\n" + body)) == rows
