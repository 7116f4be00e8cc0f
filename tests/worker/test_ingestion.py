"""Other people's producers, bad records, and markets that change."""

import json
import random
import signal
import subprocess
from collections import Counter

from stream_pace.events.homes import home
from tests.faults.load import Load
from tests.harness.commands import wait_until
from tests.harness.needs import need_command
from tests.harness.records import BAD
from tests.harness.reference import AGENTS, assert_decided_once, make_items

LARGE = {"message.max.bytes": 2 * 2**20}


def test_every_kind_of_bad_record_among_100_000_good_ones_with_no_keys(app):
    names = ["m", "north", "south", "east"]
    app.create({name: {"agents": AGENTS} for name in names}, partitions=6)
    workers = [app.worker(), app.worker()]
    wait_until(lambda: [w.metric("worker_partitions") for w in workers] == [3, 3], "both work")
    good = {name: make_items(25_000, name) for name in names}
    bad = [(content, reason) for content, reason, _ in BAD.values()] + [
        (b"flood", "not_json")
    ] * 2_000
    stream = [item for items in good.values() for item in items] + [content for content, _ in bad]
    random.Random(0).shuffle(stream)
    app.send(stream, producer=app.producer(**LARGE, **{"sticky.partitioning.linger.ms": 0}))
    app.wait_until_caught_up()

    decisions = app.decisions()
    for name, items in good.items():
        assert_decided_once([d for d in decisions if d["market"] == name], items, in_order=False)
    assert {d["partition"] for d in decisions} == set(range(6))
    assert Counter((r.value(), h["reason"].decode()) for h, r in app.rejects()) == Counter(bad)
    findings = app.verify()
    assert (findings["items"], findings["limits"]) == (len(stream), [])
    assert sum(w.metric("items_rejected_total") for w in workers) == len(bad)
    assert sum(w.metric("items_forwarded_total") for w in workers) == findings["forwarded"]
    assert all(len(worker.log.splitlines()) < 50 for worker in workers)


def test_records_at_the_brokers_limit_and_a_wide_market_block_nothing(app):
    wide = {f"{number:0200}": 1 for number in range(10_000)}
    app.create({"m": {"agents": AGENTS}, "wide": {"agents": wide}}, partitions=2).worker()
    fitting = {"market": "m", "id": "fits", "values": {"like": 1}, "meta": "x" * 999_000}
    at_limit = b"x" * (2**20 - 100)
    producer = app.producer(**LARGE)
    away = 1 - home("m", 2)
    app.send([at_limit, fitting], producer=producer, partition=away)
    app.send([fitting], producer=producer, partition=away, headers={"trace": "x" * 49_300})
    for start in range(0, 10_000, 2_500):
        app.send([{"market": "wide", "values": dict.fromkeys(list(wide)[start:][:2_500], 1)}])
    app.wait_until_caught_up()

    assert [d["id"] for d in app.decisions("m")] == ["fits"]
    assert [d["winner"] for d in sorted(app.decisions("wide"), key=lambda d: d["winner"])] == list(
        wide
    )[::2_500]
    assert [headers["reason"] for headers, _ in app.rejects()] == [b"too_large"] * 2
    assert app.rejects()[0][1].value() == at_limit
    assert app.verify()["decisions"] == 5


def test_a_header_whose_name_is_not_utf8_blocks_nothing(app):
    app.create({"m": {"agents": AGENTS}})
    items = make_items(90)
    app.send(items[:20])
    for codec, some in [("none", items[20:40]), ("gzip", items[40:60])]:
        command = [need_command("kcat"), "-P", "-b", app.bootstrap, "-t", app.topic("items")]
        lines = "".join(json.dumps(item) + "\n" for item in some) + "bad\n"
        subprocess.run(
            [*command, "-z", codec, "-H", b"caf\xe9=1"], input=lines.encode(), check=True
        )
    app.send(items[60:])
    app.worker()
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)
    assert [headers["caf\ufffd"] for headers, _ in app.rejects()] == [b"1", b"1"]
    assert app.verify()["items"] == 92


def test_an_agent_is_added_under_load_with_a_rolling_restart(app, tmp_path):
    old = {f"market-{number}": {"agents": AGENTS} for number in range(4)}
    grown = AGENTS | {"new": 1}
    newer = tmp_path / "newer.toml"
    app.create(old, partitions=4)
    app.define(old | {"market-0": {"agents": grown, "epoch": 2}}, newer)
    workers = [app.worker(), app.worker()]
    monitor = app.monitor()
    with Load(app, list(old), rate=1_000) as load:
        monitor.wait_for(
            lambda: monitor.metric("fairness_covered_items", market="market-0"), "it reports"
        )
        for worker in workers:
            worker.stop()
            upgraded = app.worker(markets=newer).wait_until_ready()
            load.wait_for_more(500)
    load.assert_all_decided_once()
    assert app.status().markets["market-0"].epoch == 2

    # A straggler with the older file takes over every partition.
    for process in app.processes[-2:]:
        process.stop()
    assert not upgraded.is_running
    straggler = app.worker()
    app.send(make_items(400, "market-0", grown))
    app.wait_until_caught_up()
    market = app.status().markets["market-0"]
    assert (market.epoch, len(app.rejects())) == (2, load.sent // 1_000)
    assert 0 < market.agents["new"].wins < 400
    assert list(market.closed_epochs[0].agents) == list(AGENTS)
    assert market.closed_epochs[0].items + market.items == len(app.decisions("market-0"))
    assert app.verify()["limits"] == []
    for process, name in [(straggler, "agent_utility"), (monitor, "fairness_agent_utility")]:
        process.wait_for(
            lambda p=process, n=name: (
                {s.labels["epoch"] for s in p.samples(n, market="market-0")} == {"2"}
            ),
            "the closed epoch's series are gone",
        )


def test_sighup_opens_markets_and_refuses_a_change_within_an_epoch(app):
    worker = app.create({"m": {"agents": AGENTS}}, partitions=2).worker().wait_until_ready()
    app.define({"m": {"agents": AGENTS}, "n": {"agents": AGENTS}})
    worker.signal(signal.SIGHUP)
    wait_until(lambda: "n" in app.status().markets, "status shows the new market")
    app.send(make_items(50, "n"))
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), make_items(50, "n"), in_order=False)

    before = app.status().markets
    app.define({"m": {"agents": AGENTS | {"like": 5}}, "later": {"agents": AGENTS}})
    worker.signal(signal.SIGHUP)
    worker.wait_for_log("agents.like: 1.0 -> 5.0")
    refused = app.worker()
    assert refused.exit_code() == 2
    assert "Set epoch = 2" in refused.log
    assert worker.is_running
    assert repr(app.status().markets) == repr(before)


def test_a_forwarded_items_reject_that_is_sent_again_with_its_headers_is_a_new_item(app):
    worker = app.create({"m": {"agents": AGENTS}}, partitions=2).worker()
    away = 1 - home("m", 2)
    app.send([{"market": "m", "values": {"new": 1}}], partition=away, headers={"trace": "t"})
    app.wait_until_caught_up()
    ((facts, reject),) = app.rejects()
    (origin,) = (r.headers()[-1] for r in app.stream("items") if len(r.headers()) == 2)
    assert (facts["reason"], facts["home_offset"]) == (b"unknown_agent", b"0")
    app.define({"m": {"agents": AGENTS | {"new": 1}, "epoch": 2}})
    worker.signal(signal.SIGHUP)
    wait_until(lambda: app.status().markets["m"].epoch == 2, "the agent is known")

    as_released = [reject.headers()[0], origin, *reject.headers()[1:]]
    for headers in (reject.headers(), as_released):
        for partition in (0, 1):
            app.send([reject.value()], partition=partition, headers=headers)
    app.wait_until_caught_up()
    assert len({(d["partition"], d["offset"]) for d in app.decisions()} - {(away, 0)}) == 4
    findings = app.verify()
    assert (findings["items"], findings["decisions"], findings["limits"]) == (5, 4, [])
