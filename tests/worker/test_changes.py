"""Changing markets on a running app: raised epochs, ``check``, ``--watch`` and ``max_value``."""

import json
import signal

import pytest

from tests.harness.brokers import start
from tests.harness.commands import json_lines, run
from tests.harness.reference import AGENTS, Adaptive, make_rough_items

LATER = {"new": 0.7, "digest": 2, "like": 3}


def adaptive(agents, epoch):
    return {"m": {"agents": agents, "policy": "adaptive", "half_life_items": 900, "epoch": epoch}}


def stored_epoch(app):
    market = app.status().markets.get("m")
    return market and market.epoch


def test_adaptive_gives_the_plain_python_winners_through_sigkill_and_an_epoch_change(app):
    app.create(adaptive(AGENTS, 1), partitions=2)
    plain = Adaptive(AGENTS, 900)
    expected = []
    worker = None
    for epoch, agents in enumerate([AGENTS, LATER], 1):
        if worker:
            app.define(adaptive(agents, epoch))
            worker.signal(signal.SIGHUP)
            worker.wait_for(lambda: stored_epoch(app) == 2, "the epoch has opened")
            worker.kill()
        items = make_rough_items(6_007, agents, start=epoch * 10_000)
        plain.change(agents)
        expected += plain.winners(items)
        app.send(items, key="m", partition=0)
        for step in ("commit", "decisions"):
            assert app.worker(fault=step).exit_code() == -signal.SIGKILL
        worker = app.worker()
        app.wait_until_caught_up()

    decisions = app.decisions()
    assert [d["winner"] for d in decisions] == expected
    assert [(d["epoch"], d["seq"]) for d in decisions[6_006:6_008]] == [(1, 6_007), (2, 1)]
    findings = app.verify()
    assert (findings["winners_checked"], findings["limits"]) == (12_014, [])
    agents = json.loads(app.run("status", "--json").stdout)["markets"]["m"]["agents"]
    assert {name: (a["restarts"], a["idle"]) for name, a in agents.items()} == {
        name: (a.restarts, not a.active) for name, a in plain.agents.items()
    }
    (report,) = json_lines(app.run("monitor", "--once", "--json").stdout)
    assert (report["policy"], report["epoch"], report["items"]) == ("adaptive", 2, 6_007)

    home = app.status().markets["m"].partition
    offsets = [r.offset() for r in app.stream("decisions")]
    app.delete_records("decisions", home, before=offsets[6_007])
    assert app.verify()["winners_checked"] == 6_007


def test_restarts_capped_values_and_idle_agents_show_in_status_and_metrics(app):
    worker = app.create(adaptive({"a": 1, "b": 1}, 1)).worker()
    app.send([{"values": {"b": 1}}] + [{"values": {"a": 1}}] * 100 + [{"values": {"a": 99}}])
    worker.wait_for(lambda: worker.metric("items_decided_total") == 102, "all are counted")
    for name, wanted in {
        "restarts_total": [1, 1],
        "capped_values_total": [1, 0],
        "idle": [0, 1],
    }.items():
        assert [worker.metric(f"agent_{name}", agent=agent) for agent in "ab"] == wanted
    names = "restarts_total", "capped_values_total", "idle_agents"
    assert [worker.metric(f"market_{name}") for name in names] == [2, 1, 1]
    rows = [line.split() for line in app.run("status").stdout.splitlines()]
    assert [row[-3:] for row in rows if row[:1] in (["agent"], ["a"], ["b"])] == [
        ["restarts", "capped", "idle"],
        ["1", "1", "no"],
        ["1", "0", "yes"],
    ]


def test_an_item_above_its_markets_max_value_is_rejected_however_it_is_written(app):
    guarded = {"agents": AGENTS, "max_value": 1, "unknown_agents": "ignore"}
    app.create({"m": guarded, "open": {"agents": AGENTS}}).worker()
    too_large = [{"like": 1.5}, {"like": "2", "digest": None}, {"digest": 0.1, "like": 9.2e18}]
    app.send({"market": "m", "values": v} for v in [*too_large, {"like": 1, "other": 5}])
    app.send([{"market": "open", "values": {"like": 1.5}}])
    app.wait_until_caught_up()
    assert [(d["market"], d["value"]) for d in app.decisions()] == [("m", 1), ("open", 1.5)]
    assert [headers["reason"] for headers, _ in app.rejects()] == [b"bad_value"] * 3
    assert all(b"max_value is 1" in headers["message"] for headers, _ in app.rejects())
    assert app.verify()["winners_checked"] == 2


def test_check_validates_a_file_with_no_cluster(tmp_path):
    path = tmp_path / "markets.toml"
    path.write_text('[markets.m]\npolicy = "adaptive"\nagents = { a = 1 }')
    assert 'is valid. It defines "m"' in run("check", "--markets", path).stdout
    assert json.loads(run("check", "--markets", path, "--json").stdout)["changes"] is None
    path.write_text("[markets.m]\nhalf_life_items = 9\nagents = { a = 1 }")
    assert 'set policy = "adaptive"' in run("check", "--markets", path, code=2).stderr
    assert "Cannot read" in run("check", "--markets", tmp_path / "none", code=2).stderr


def test_check_says_what_a_file_would_change_and_changes_nothing(app):
    plain = {"agents": AGENTS}
    running = dict.fromkeys(["same", "reset", "gone", "x", "y"], plain) | adaptive(AGENTS, 1)
    app.define(running | {"ahead": plain | {"epoch": 4}})
    command = "check", "--markets", app.markets_path
    assert app.run(*command).stdout.count("is new") == 7
    assert not app.admin.list_topics(timeout=30).topics.keys() & {app.topic("state")}
    app.worker("--partitions", 2).wait_until_ready().stop()

    wanted = adaptive(LATER, 2) | dict.fromkeys(["same", "ahead", "added", "x", "y"], plain)
    app.define(wanted := wanted | {"reset": plain | {"epoch": 2, "max_value": 1}})
    changes = {c["market"]: c for c in json.loads(app.run(*command, "--json").stdout)["changes"]}
    assert {name: change["effect"] for name, change in changes.items()} == {
        **dict.fromkeys(["same", "x", "y"], "none"),
        **dict.fromkeys(["m", "reset"], "new_epoch"),
        "ahead": "older",
        "added": "added",
        "gone": "absent",
    }
    fates = [[changes[m][fate] for fate in ("kept", "afresh", "removed")] for m in ("m", "reset")]
    assert fates == [[["digest"], ["new", "like"], ["comment"]], [[], list(AGENTS), []]]
    said = app.run(*command).stdout
    assert "agents.like: 1.0 -> 3.0" in said
    assert 'Keeping their state: "digest".' in said

    app.define(wanted | dict.fromkeys("xy", plain | {"dedupe_items": 5}))
    assert app.run(*command, code=2).stderr.count("Set epoch = 2") == 2
    assert not json.loads(app.run(*command, "--json", code=2).stdout)["ok"]
    assert stored_epoch(app) == 1


@pytest.fixture
def config_map(app, tmp_path):
    """Publishes a file as the kubelet does: a link to a link to a folder, which is swapped."""
    path = tmp_path / "markets.toml"
    versions = []
    path.symlink_to("..data/markets.toml")

    def publish(markets):
        versions.append(tmp_path / f"..version-{len(versions)}")
        versions[-1].mkdir()
        if markets:
            app.define(markets, versions[-1] / "markets.toml")
        (tmp_path / "..swap").symlink_to(versions[-1].name)
        (tmp_path / "..swap").replace(tmp_path / "..data")
        return path

    return publish


def test_a_watching_worker_takes_each_good_file_and_outlives_each_bad_one(app, config_map):
    path = config_map(adaptive(AGENTS, 1))
    worker = app.worker("--watch", "--partitions", 1, markets=path).wait_until_ready()
    bad_files = {"Set epoch = 2": adaptive(LATER, 1), "Cannot read": None, "agents must": {"m": {}}}
    for words, markets in bad_files.items():
        config_map(markets)
        worker.wait_for_log(words)
    assert [sample.value for sample in worker.samples("markets_file_accepted")] == [0]

    config_map(adaptive(LATER, 2))
    worker.wait_for(lambda: stored_epoch(app) == 2, "the swapped link is noticed")
    app.define(adaptive(AGENTS, 3), path)
    worker.wait_for(lambda: stored_epoch(app) == 3, "an edit in place is noticed")
    assert worker.metric("markets_file_accepted") == 1
    assert (worker.log.count("not reloaded"), worker.log.count("Reloaded")) == (3, 2)


def test_a_change_made_while_kafka_is_away_is_taken_when_it_returns(own_broker, new_app):
    broker = own_broker()
    start(broker)
    app = new_app(broker.address).create(adaptive(AGENTS, 1))
    worker = app.worker("--watch").wait_until_ready()
    app.wait_until_caught_up()
    broker.stop(grace_seconds=0)
    app.define(adaptive(LATER, 2))
    worker.wait_for_log("will be reloaded once Kafka answers")
    start(broker)
    worker.wait_for(lambda: worker.metric("market_epoch") == 2, "the epoch has opened")
