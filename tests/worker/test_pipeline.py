"""The worker on a real Kafka, when nothing fails."""

import json
import subprocess
import time

import psutil
import pytest

from stream_pace import Client, InputError, Market
from stream_pace.events.homes import home
from tests.harness.commands import get, json_lines, run
from tests.harness.needs import need_command
from tests.harness.reference import (
    AGENTS,
    GENRES,
    POLICIES,
    assert_decided_once,
    make_items,
    pace_winners,
)


def test_movielens_winners_equal_plain_python_and_the_monitor_equals_simulate(app, movielens):
    app.markets_path.write_text(run("init", movielens).stdout)
    worker = app.worker("--partitions", 3).wait_until_ready()
    sending_began = time.time()
    assert "100,836" in app.run("replay", movielens).stdout
    app.wait_until_caught_up()

    decisions = app.decisions()
    expected = pace_winners(dict.fromkeys(GENRES, 1), [d["values"] for d in decisions])
    assert len(decisions) == 100_836
    assert [d["winner"] for d in decisions] == expected
    assert [d["ts"] for d in decisions] == sorted(d["ts"] for d in decisions)
    assert decisions[0]["ts"] == 828_124_615
    assert next(app.stream("items")).timestamp()[1] / 1_000 >= sending_began - 1
    assert worker.metric("items_decided_total") == 100_836

    (monitored,) = json_lines(app.run("monitor", "--once", "--json").stdout)
    (simulated,) = json_lines(run("simulate", movielens, "--json").stdout)
    assert 0.03 < monitored["max_relative_regret"] < 0.05
    for genre in GENRES:
        assert monitored["agents"][genre] == pytest.approx(simulated["agents"][genre], rel=1e-6)


def test_decision_has_the_documented_fields(app):
    app.create({"m": {"agents": AGENTS}}).worker()
    meta = {"user": 42, "tags": ["é", None]}
    first = {"id": "n-17", "ts": "2022-12-14T08:00:01Z", "values": {"like": 0.61, "digest": 0.2}}
    app.send([first | {"meta": meta}])
    app.send([{"values": {"comment": 0.5}}, {"values": {}}], timestamp=1_900_000_000_500 - 10**12)
    app.wait_until_caught_up()

    one, two, three = app.decisions()
    assert one == first | {
        "market": "m",
        "epoch": 1,
        "seq": 1,
        "ts": 1671004801.0,
        "winner": "like",
        "value": 0.61,
        "price": 0.61,
        "partition": 0,
        "offset": 0,
        "meta": meta,
    }
    assert (two["id"], two["ts"], two["winner"], two["price"]) == (
        "0-1",
        900_000_000.5,
        "comment",
        None,
    )
    assert (three["seq"], three["winner"], three["value"]) == (3, None, 0)
    assert {record.key() for record in app.stream("decisions")} == {b"m"}


def test_items_from_kcat_are_decided(app):
    kcat = need_command("kcat")
    items = make_items(50)
    app.create({"m": {"agents": AGENTS}}).worker()
    lines = "".join(json.dumps(item) + "\n" for item in items)
    command = [kcat, "-P", "-b", app.bootstrap, "-t", app.topic("items")]
    subprocess.run(command, input=lines, text=True, check=True, timeout=60)
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)


def test_every_codec_is_read(app):
    app.create({"m": {"agents": AGENTS}}).worker()
    items = make_items(2_000)
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        producer = app.producer(**{"compression.type": codec, "linger.ms": 100})
        app.send(items[500 * number : 500 * (number + 1)], producer=producer)
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)


def test_every_policy_runs_through_worker_and_monitor_across_a_restart(app):
    markets = {p: {"agents": AGENTS, "policy": p, **settings} for p, settings in POLICIES.items()}
    app.create(markets, partitions=3)
    sent = {policy: make_items(600, policy) for policy in POLICIES}
    for half in (slice(300), slice(300, None)):
        worker = app.worker()
        for policy, items in sent.items():
            app.send(items[half], key=policy)
        app.wait_until_caught_up()
        worker.stop()

    reports = {r["market"]: r for r in json_lines(app.run("monitor", "--once", "--json").stdout)}
    for policy, items in sent.items():
        market = Market(AGENTS, policy, **POLICIES[policy])
        expected = [market.allocate(item["values"]) for item in items]
        found = [(d["winner"], d["price"], d.get("shares")) for d in app.decisions(policy)]
        assert found == [(d.winner, d.price, d.shares) for d in expected]
        utilities = {name: agent["utility"] for name, agent in reports[policy]["agents"].items()}
        assert utilities == pytest.approx(market.utilities)
    assert app.verify()["winners_checked"] == 600 * len(POLICIES)


def test_markets_keep_their_homes_when_partitions_are_added(app):
    names = [f"market-{number}" for number in range(8)]
    assert any(home(name, 2) != home(name, 5) for name in names)
    worker = app.create({name: {"agents": AGENTS} for name in names}, partitions=2).worker()
    sent = {name: make_items(200, name) for name in names}
    app.send([item for items in sent.values() for item in items[:100]])
    app.wait_until_caught_up()

    for suffix in ("state", "decisions", "rejected", "items"):
        app.add_partitions(suffix, 5)
    app.send([item for items in sent.values() for item in items[100:]])
    app.worker().wait_until_ready()
    app.wait_until_caught_up()

    for name, items in sent.items():
        assert_decided_once(app.decisions(name), items, in_order=False)
    assert {(r.key().decode(), r.partition()) for r in app.stream("decisions")} == {
        (name, home(name, 2)) for name in names
    }
    assert {d["partition"] for d in app.decisions()} == set(range(5))
    assert app.verify()["forwarded"] > 0
    assert worker.is_running


def test_duplicates_are_rejected_across_a_restart(app):
    app.create({"m": {"agents": AGENTS, "dedupe_items": 300}})
    items = make_items(1_000)
    worker = app.worker()
    app.send(items)
    app.wait_until_caught_up()
    worker.kill()
    app.worker()
    app.send([items[700], items[999], items[699]])
    app.wait_until_caught_up()

    assert [d["id"] for d in app.decisions()[1_000:]] == ["m-699"]
    assert [headers["reason"] for headers, _ in app.rejects()] == [b"duplicate"] * 2
    assert app.verify()["ok"]


def test_client_sends_items_and_reads_typed_decisions(app):
    app.create({"m": {"agents": AGENTS}, "other": {"agents": AGENTS}}, partitions=2).worker()
    with Client(app.bootstrap, app.name) as client:
        with pytest.raises(InputError, match="negative"):
            client.send({"like": -1}, market="m")
        client.send({"like": 0.1}, market="other")
        client.send({"like": 0.3, "digest": None}, market="m", id=7, ts=5, meta={"user": 1})
        client.flush()
        app.wait_until_caught_up()
        (decision,) = client.decisions("m", idle_seconds=2)
    assert (decision.id, decision.winner, decision.ts, decision.meta) == (7, "like", 5, {"user": 1})


def test_status_tail_and_health_show_what_happened(app):
    name = "[bold]x"
    worker = app.create({"m": {"agents": {name: 1, "b": 3}}}).worker(
        "--log-format", "json", "--stuck-after", 8
    )
    app.send([b'{"values":\n{"b": 2}}', b"\xff{", {"values": {name: 1, "b": 1}}])
    app.wait_until_caught_up()

    status = json.loads(app.run("status", "--json").stdout)
    assert (status["lag"], status["rejected"]) == (0, {"not_utf8": 1})
    assert status["markets"]["m"]["agents"] == {
        name: {"weight": 1, "wins": 1, "utility": 1, "multiplier": 0.25 * 2 / 1},
        "b": {"weight": 3, "wins": 1, "utility": 2, "multiplier": 0.75 * 2 / 2},
    }
    assert name in app.run("status").stdout
    assert [d["winner"] for d in json_lines(app.run("tail", "--exit").stdout)] == ["b", name]
    (reject,) = json_lines(app.run("tail", "rejected", "--from-start", "-n", 1).stdout)
    assert (reject["reason"], reject["offset"], reject["value"]) == ("not_utf8", 1, "\\xff{")

    idle_until = time.monotonic() + 10  # Longer than --stuck-after.
    while time.monotonic() < idle_until:
        assert get(worker.port, "/healthz")[0] == 200
        time.sleep(0.2)
    assert get(worker.port, "/")[0] == 404
    assert any("not_utf8" in line["message"] for line in json_lines(worker.log))

    listening = [
        c.laddr for c in psutil.Process(worker.popen.pid).net_connections() if c.status == "LISTEN"
    ]
    assert listening == [("127.0.0.1", worker.port)]
