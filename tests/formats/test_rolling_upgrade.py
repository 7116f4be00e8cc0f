"""Release 0.1.0 and the present code, in one group on one app."""

import json
import pickle
import subprocess
import sys

import pytest

from stream_pace.host.processes import any_port
from tests.faults.load import Load
from tests.harness.commands import json_lines
from tests.harness.reference import AGENTS, POLICIES
from tests.harness.release import RELEASED_COMMIT, Release

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    release = Release(tmp_path_factory.mktemp("release"))
    if not release.install():
        pytest.skip(f"This clone's history lacks the released commit, {RELEASED_COMMIT}.")
    return release


def test_an_app_is_upgraded_and_rolled_back_under_load_until_it_uses_a_new_feature(app, release):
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
    first, second = old_worker(), old_worker()
    with Load(app, list(markets), rate=500) as load:
        first.wait_for(lambda: first.metric("items_decided_total"), "the release has decided")
        assert old("monitor", *folder)[0] == 0
        first, second = replace(first, app.worker), replace(second, app.worker)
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

    app.define(markets | {"pace": markets["pace"] | {"epoch": 2, "max_value": 1}})
    assert "Upgrade every worker" in app.run("check", "--markets", app.markets_path).stdout
    app.worker().wait_until_ready().stop()
    app.define(markets)
    refusing = old_worker()
    assert refusing.exit_code() == 1
    assert "has format 2" in refusing.log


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
