"""Earlier releases and the present code, in one group on one app."""

import json
import os
import pickle
import subprocess
import sys

import pytest

from stream_pace.host.processes import any_port
from tests.faults.load import Load
from tests.harness.commands import json_lines
from tests.harness.reference import AGENTS, POLICIES, Adaptive
from tests.harness.release import Release

pytestmark = pytest.mark.xdist_group("release")


def installed(version):
    release = Release(version)
    if not release.install():
        pytest.skip(f"This clone's history lacks the released commit, {release.commit}.")
    return release


@pytest.fixture(scope="module")
def release():
    return installed("0.1.0")


@pytest.fixture(scope="module")
def second_release():
    return installed("0.2.0")


@pytest.mark.parametrize(
    ("version", "newer_setting", "newer_format"),
    [("0.1.0", "max_value", 2), ("0.2.0", "min_value", 5)],
)
def test_an_app_is_upgraded_and_rolled_back_under_load_until_it_uses_a_new_feature(
    app, version, newer_setting, newer_format
):
    release = installed(version)

    def old(*arguments):
        process = release.start(app, *arguments)
        return process.exit_code(), process.log

    def old_worker():
        flags = "--markets", app.markets_path, "--session-timeout", 3, "--metrics-port"
        return release.start(app, "worker", *flags, port := any_port(), port=port)

    def replace(leaving, start):
        joining = start().wait_until_ready()
        joining.wait_for(lambda: joining.metric("items_decided_total"), "it has decided")
        leaving.stop()
        return joining

    markets = {
        p: {"agents": AGENTS, "policy": p, **POLICIES[p]} for p in POLICIES if p != "adaptive"
    }
    markets["pace"]["dedupe_items"] = 300
    folder = "--once", "--json", "--state-dir", app.folder / "monitor"
    app.create(markets, partitions=4)
    first = old_worker().wait_until_ready()
    second = old_worker()
    with Load(app, list(markets), rate=500) as load:
        first.wait_for(lambda: first.metric("items_decided_total"), "the release has decided")
        assert old("monitor", *folder)[0] == 0
        first = replace(first, app.worker)
        second = replace(second, app.worker)
        second.stop()
        running = replace(first, old_worker)
    decided = load.assert_all_decided_once()["decisions"]
    assert old("verify")[0] == 0
    reports = json_lines(app.run("monitor", *folder).stdout)
    assert (sum(r["items"] for r in reports), {r["complete"] for r in reports}) == (decided, {True})
    assert old("monitor", *folder)[0] == 0
    assert {
        json.loads(record.value() or "{}").get("format", 1) for record in app.stream("state")
    } == {1}
    running.stop()

    app.define(markets | {"pace": markets["pace"] | {"epoch": 2, newer_setting: 1}})
    assert "Upgrade every worker" in app.run("check", "--markets", app.markets_path).stdout
    app.worker().wait_until_ready().stop()
    app.define(markets)
    refusing = old_worker()
    assert refusing.exit_code() == 1
    assert f"has format {newer_format}" in refusing.log


@pytest.mark.slow
def test_what_the_release_pickled_or_saved_goes_on(release):
    script = """
import json, pickle, sys, stream_pace
assert not hasattr(stream_pace, "AsyncClient")
market = stream_pace.Market({"a": 1, "b": 1})
market.allocate_batch([[2, 0], [0, 1]])
sys.stdout.buffer.write(pickle.dumps((market, market.pacer("a"), market.save())))
"""
    made = subprocess.check_output([sys.executable, "-P", "-c", script], env=release.env)
    market, pacer, saved = pickle.loads(made)
    assert market.save() == saved
    market.restore(saved)
    assert market.allocate({"a": 1, "b": 1}).winner == "b"
    assert pacer.bid(1, seq=3) == 0.5


MORNING_AND_EVENING = [{"like": 0.9, "digest": 0.1}, {"like": 0.5, "digest": 0.4}]


def test_a_worker_shares_a_group_with_0_2_0_and_takes_all_when_that_stops(app, second_release):
    app.create({"m": {"agents": AGENTS}}, partitions=2)
    ours = app.worker().wait_until_ready()
    flags = "--markets", app.markets_path, "--session-timeout", 3, "--metrics-port"
    with Load(app, ["m"], rate=100) as load:
        theirs = second_release.start(app, "worker", *flags, port := any_port(), port=port)
        theirs.wait_until_ready()
        assert theirs.metric("worker_partitions") == 1
        ours.wait_for(lambda: ours.metric("worker_partitions") == 1, "it has given one up")
        theirs.stop()
        ours.wait_for(lambda: ours.metric("worker_partitions") == 2, "it has both again")
    load.assert_all_decided_once()


def test_an_adaptive_epoch_of_0_2_0_keeps_its_rule_until_the_epoch_is_raised(app, second_release):
    def old(*arguments):
        process = second_release.start(app, *arguments)
        return process.exit_code(), process.log

    def old_worker():
        flags = "--markets", app.markets_path, "--session-timeout", 3, "--metrics-port"
        return second_release.start(app, "worker", *flags, port := any_port(), port=port)

    def decide_some(worker):
        worker.wait_until_ready()
        app.send(items, key="m")
        expected.extend(plain.winners(items))
        app.wait_until_caught_up()
        worker.stop()
        return worker.log

    table = {"agents": {"like": 1, "digest": 1}, "policy": "adaptive"}
    items = [{"values": values} for values in MORNING_AND_EVENING * 100]
    plain = Adaptive(table["agents"], least_bids=0)
    expected = []
    folder = "--once", "--state-dir", app.folder / "monitor"
    check = "check", "--markets", app.markets_path
    app.create({"m": table})
    decide_some(old_worker())
    assert old("monitor", *folder)[0] == 0
    log = decide_some(app.worker())
    for said in (log, app.run("status").stdout, app.run(*check).stdout):
        assert said.count("raise the epoch to 2. That fixes it and keeps the agents' state") == 1
    app.run("monitor", *folder)
    decide_some(old_worker())
    assert expected.count("like") == 1
    assert (old("verify")[0], old("monitor", *folder)[0]) == (0, 0)

    app.define({"m": table | {"epoch": 2}})
    assert "0.2.0 cannot run it. Upgrade every worker" in app.run(*check).stdout
    plain.least_bids = 64
    log = decide_some(app.worker())
    for said in (log, app.run("status").stdout, app.run(*check).stdout):
        assert "raise the epoch" not in said
    assert [decision["winner"] for decision in app.decisions()] == expected
    assert app.verify()["winners_checked"] == 800
    refusing = old_worker()
    assert refusing.exit_code() == 1
    assert "has format 4" in refusing.log


@pytest.mark.slow
def test_an_adaptive_market_that_0_2_0_pickled_or_saved_goes_on_by_the_corrected_rule(
    second_release,
):
    script = """
import pickle, sys, stream_pace
assert stream_pace.__version__ == "0.2.0"
market = stream_pace.Market(["like", "digest"], "adaptive")
sys.stdout.buffer.write(pickle.dumps((market, market.clock(), market.pacer("like"), market.save())))
"""
    made = subprocess.check_output([sys.executable, "-P", "-c", script], env=second_release.env)
    market, clock, pacer, saved = pickle.loads(made)
    market.restore(saved)
    winners = [market.allocate(values).winner for values in MORNING_AND_EVENING * 50]
    assert winners == ["like", "digest"] * 50
    assert pacer.bid(1, clock.tick([True, False])) == float("inf")


@pytest.mark.slow
def test_all_else_that_the_calls_of_0_2_0_give_can_be_unpickled(second_release):
    program = """
import pickle, sys, stream_pace
from stream_pace.events.decision import decode_decision
from stream_pace.events.reject import RejectRecord
from stream_pace.replay import read_source
line = (
    b'{"market": "m", "epoch": 1, "seq": 1, "id": 1, "ts": 0, "winner": "a", "value": 1,'
    b'"price": 2, "partition": 0, "offset": 0, "values": {"a": 1}%s}'
)
made = [
    stream_pace.Client("kafka:9092", "app"),
    stream_pace.AsyncClient("kafka:9092", "app"),
    decode_decision(line % b""),
    decode_decision(line % b', "winners": [{"agent": "a", "value": 1, "price": 2}]'),
    RejectRecord(reason="r", message="", partition=0, offset=0, key=None, value=None, headers=[]),
    stream_pace.Market(["a", "b"], slots=2).allocate({"a": 1}),
    read_source("synthetic:starvation"),
    stream_pace.evaluate([[1, 2]], [1]),
]
sys.stdout.buffer.write(pickle.dumps(made))
"""
    command = [sys.executable, "-P", "-c", program]
    made = subprocess.check_output(command, env=os.environ | second_release.env)
    client, asynchronous, single, ranked, reject, decision, source, report = pickle.loads(made)
    assert client._connection.app == asynchronous._connection.app == "app"
    assert (report.epoch, report.positions, single.home) == (1, None, None)
    assert (single.winners, ranked.winners[0].price) == (None, 2)
    assert (reject.reason, decision.winners[0].agent, len(source)) == ("r", "a", 10_000)
