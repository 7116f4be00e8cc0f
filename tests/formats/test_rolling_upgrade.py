"""Release 0.1.0 and the present code, in one group on one app."""

import json
import pickle
import subprocess
import sys

import pytest

from stream_pace.host.processes import any_port
from tests.harness.needs import lacking
from tests.harness.reference import AGENTS, POLICIES, assert_decided_once, make_items
from tests.harness.release import RELEASED_COMMIT, Release

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    release = Release(tmp_path_factory.mktemp("release"))
    return release if release.install() else lacking(f"commit {RELEASED_COMMIT} in its history")


def test_workers_of_both_releases_take_turns_until_a_new_feature_is_used(app, release):
    def old(*arguments):
        process = release.start(app, *arguments)
        return process.exit_code(), process.log

    def old_worker():
        flags = "--markets", app.markets_path, "--session-timeout", 3, "--metrics-port"
        return release.start(app, "worker", *flags, port := any_port(), port=port)

    def send():
        for name in markets:
            sent[name] += (items := make_items(200, name, start=len(sent[name])))
            app.send(items)
        app.send([b"not an item"])
        app.wait_until_caught_up()

    markets = {
        p: {"agents": AGENTS, "policy": p, **POLICIES[p]} for p in POLICIES if p != "adaptive"
    }
    markets["pace"]["dedupe_items"] = 300
    app.create(markets, partitions=4)
    sent, running = {name: [] for name in markets}, old_worker()
    send()
    for start in (app.worker, old_worker):  # The upgrade, and then a roll back.
        joining = start().wait_until_ready()
        send()
        running.stop()
        send()
        running = joining
    assert_decided_once(app.decisions("pace"), sent["pace"], in_order=False)
    assert app.verify()["winners_checked"] == 6_000
    assert old("verify")[0] == 0
    folder = "--once", "--state-dir", app.folder / "monitor"
    app.run("monitor", *folder)
    assert old("monitor", *folder)[0] == 0
    assert {
        json.loads(record.value() or "{}").get("format", 1) for record in app.stream("state")
    } == {1}
    running.stop()

    app.define(markets | {"pace": markets["pace"] | {"epoch": 2, "max_value": 1}})
    assert "Upgrade every worker" in app.run("check", "--markets", app.markets_path).stdout
    app.worker().wait_until_ready().stop()
    app.define(markets)
    refusing = old_worker()
    assert refusing.exit_code() == 1
    assert "has format 2" in refusing.log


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
