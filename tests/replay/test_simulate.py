"""``init``, ``simulate`` and ``experiment``, as commands."""

import base64
import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import stream_pace.replay
from stream_pace.host import progress
from tests.harness.commands import json_lines, run
from tests.harness.reference import (
    AGENTS,
    POLICIES,
    Adaptive,
    assert_decided_once,
    make_items,
    make_rough_items,
)

ODD = ["<script>alert(1)</script>", "=1+1", r"$\bad{$", "_点赞;@x"]


@pytest.fixture
def odd_table(tmp_path):
    with (tmp_path / "odd.csv").open("w", newline="") as file:
        rows = [[(row * 7 + column * 3) % 5 for column in range(4)] for row in range(60)]
        csv.writer(file).writerows([ODD, *rows])
    return tmp_path / "odd.csv"


def assert_names_are_text(page):
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    pictures = re.findall(r'base64,([^"]+)"', page)
    assert len(pictures) == 4
    assert set(ODD) <= set(ElementTree.fromstring(base64.b64decode(pictures[1])).itertext())


def test_simulate_from_stdin_gives_the_plain_python_winners(tmp_path):
    items = make_items(500)
    markets = tmp_path / "m.toml"
    decisions = tmp_path / "d.jsonl"
    markets.write_text("[markets.m]\nagents = {like = 1, comment = 1, digest = 2}")
    lines = "".join(str(item).replace("'", '"') + "\n" for item in items)
    done = run(
        "simulate", "-", "--markets", markets, "--decisions", decisions, "--json", input=lines
    )
    assert_decided_once(json_lines(decisions.read_text()), items)
    assert {a: r["weight"] for a, r in json_lines(done.stdout)[0]["agents"].items()} == AGENTS


def test_init_writes_a_file_that_simulate_runs_the_same(tmp_path, odd_table):
    (tmp_path / "m.toml").write_text(run("init", odd_table, "--market", "a.b").stdout)
    (configured,) = json_lines(
        run("simulate", odd_table, "--markets", tmp_path / "m.toml", "--json").stdout
    )
    assert [configured | {"market": "default"}] == json_lines(
        run("simulate", odd_table, "--json").stdout
    )
    assert (configured["market"], list(configured["agents"])) == ("a.b", ODD)


def test_policies_are_compared_on_one_page_where_names_stay_text(tmp_path, odd_table):
    policies = [f"--policy={policy}" for policy in POLICIES]
    done = run("simulate", odd_table, *policies, "--report", tmp_path / "r.html", "--json")
    assert [report["policy"] for report in json_lines(done.stdout)] == list(POLICIES)
    assert_names_are_text((tmp_path / "r.html").read_text())


def test_simulate_gives_the_plain_python_winners_under_adaptive(tmp_path):
    items = make_rough_items(2_000, AGENTS)
    decisions = tmp_path / "d.jsonl"
    (tmp_path / "m.toml").write_text("[markets.m]\nagents = {like = 1, comment = 1, digest = 2}")
    flags = "--policy", "adaptive", "--half-life-items", 300, "--markets", tmp_path / "m.toml"
    lines = "".join(json.dumps(item) + "\n" for item in items)
    run("simulate", "-", *flags, "--decisions", decisions, input=lines)
    found = [d["winner"] for d in json_lines(decisions.read_text())]
    assert found == Adaptive(AGENTS, 300).winners(items)


def test_an_experiment_runs_the_policy_of_its_markets_file(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "1,0\n" * 200 + "1,1\n" * 200)
    (tmp_path / "m.toml").write_text('[markets.m]\npolicy = "adaptive"\nagents = {a = 1, b = 1}')
    flags = "--markets", tmp_path / "m.toml", "--items", 100, "--seeds", 1
    run("experiment", tmp_path / "t.csv", "--out", tmp_path, *flags)
    with (tmp_path / "runs.csv").open() as file:
        temporal = next(csv.DictReader(file))
    # Hindsight gives b all 200 items that it values, and adaptive half of them.
    assert float(temporal["max_relative_regret"]) == pytest.approx(0.5, abs=0.01)


def test_simulate_leaves_out_what_max_value_would_reject(tmp_path):
    (tmp_path / "m.toml").write_text("[markets.m]\nmax_value = 2\nagents = {a = 1, b = 1}")
    flags = "-", "--markets", tmp_path / "m.toml", "--json"
    done = run("simulate", *flags, input="a,b\n2,1\n1,3\n0,1\n")
    (report,) = json_lines(done.stdout)
    assert [agent["utility"] for agent in report["agents"].values()] == [2, 1]
    assert "Left out 1 of 3 items" in done.stderr
    assert "Every item" in run("simulate", *flags, input="a,b\n5,1\n", code=2).stderr


def test_simulate_never_writes_over_its_source(odd_table):
    before = odd_table.read_bytes()
    assert "another file" in run("simulate", odd_table, "--decisions", odd_table, code=2).stderr
    assert odd_table.read_bytes() == before


def test_an_experiments_files_keep_names_as_text(tmp_path, odd_table):
    run("experiment", odd_table, "--out", tmp_path / "out", "--items", 300, "--seeds", 2)
    assert_names_are_text((tmp_path / "out" / "index.html").read_text())
    with (tmp_path / "out" / "agents.csv").open(encoding="utf-8-sig") as file:
        assert {row["agent"] for row in csv.DictReader(file)} == {*ODD, "'=1+1"} - {"=1+1"}
    for name in ("regret", "utility", "value", "parts"):
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_experiment_on_movielens_meets_the_papers_claims(tmp_path, movielens):
    run("experiment", movielens, "--out", tmp_path)
    with (tmp_path / "regret.csv").open() as file:
        last = {row["arrivals"]: row for row in csv.DictReader(file)}
    assert [int(row["items"]) for row in last.values()] == [100_836, 200_000, 200_000]
    temporal, iid, periodic = (float(row["max_relative_regret"]) for row in last.values())
    assert 0.033 < temporal < 0.036
    assert iid < 0.002
    assert periodic < 0.006
    assert 0.083 < float(last["temporal"]["proportional_mean_relative_regret"]) < 0.088


def test_a_long_solve_shows_its_progress(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE_SECONDS", 0)
    with caplog.at_level("INFO"):
        stream_pace.replay.simulate(np.random.default_rng(1).random((200, 200)))
    parts = [
        int(part) for part in re.findall(r"Solving hindsight for default: (\d+)%", caplog.text)
    ]
    assert parts == sorted(parts)
    assert parts[0] < 30 < 70 < parts[-1] <= 100
