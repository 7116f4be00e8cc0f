"""A spread market on Kafka: two workers, both clients, replay, the monitor and the audit."""

import asyncio
import json
import signal
from collections import Counter

import pytest

from stream_pace import AsyncClient, Client, Rejected, evaluate
from stream_pace.client.placement import Placement
from tests.harness.commands import json_lines, wait_until
from tests.harness.reference import AGENTS, make_items, pace_winners
from tests.processing.test_spread import TABLE, java_partition


def test_through_sigkill_and_an_epoch_change_each_partition_is_plain_pace(app):
    items = make_items(12_000)
    app.create({"m": TABLE}, partitions=4)
    first = app.worker().wait_until_ready()
    second = app.worker().wait_until_ready()
    with Client(app.bootstrap, app.name) as client:

        def send(part):
            for item in part:
                client.send(item["values"], market="m", id=item["id"])
            client.flush()

        send(items[:4_000])
        second.wait_for(lambda: second.metric("items_decided_total"), "it has decided")
        send(items[4_000:6_000])
        second.kill()
        app.wait_until_caught_up()
        app.define({"m": TABLE | {"epoch": 2}})
        app.worker().wait_until_ready()
        first.signal(signal.SIGHUP)
        wait_until(lambda: len(app.status().markets["m"].items_by_partition) == 4, "it is open")
        first.wait_for_log("Reloaded")
        send(items[6_000:])
    app.wait_until_caught_up()

    decisions = app.decisions()
    assert sorted(d["id"] for d in decisions) == sorted(item["id"] for item in items)
    counts = Counter((d["epoch"], d["home"]) for d in decisions)
    assert len(counts) == 8 and min(counts.values()) > 1_300
    for place, count in counts.items():
        own = [d for d in decisions if (d["epoch"], d["home"]) == place]
        assert [d["seq"] for d in own] == list(range(1, count + 1))
        assert [d["winner"] for d in own] == pace_winners(AGENTS, [d["values"] for d in own])
    findings = app.verify()
    assert (findings["winners_checked"], findings["forwarded"]) == (12_000, 0)
    (report,) = json_lines(app.run("monitor", "--once", "--json").stdout)
    last = [d for d in decisions if d["epoch"] == 2]
    values = [[d["values"].get(agent, 0) for agent in AGENTS] for d in last]
    offline = evaluate(values, [d["winner"] for d in last], AGENTS).max_relative_regret
    assert report["max_relative_regret"] == pytest.approx(offline, abs=1e-4)
    assert "6,000 items by pace, spread over 4 partitions" in app.run("status").stdout


@pytest.mark.parametrize("may_read_state", [True, False])
def test_a_caller_is_answered_while_its_market_becomes_spread(app, monkeypatch, may_read_state):
    if not may_read_state:
        monkeypatch.setattr(Placement, "_take", lambda *_: None)
    table = {"agents": AGENTS, "dedupe_items": 1_000}
    worker = app.create({"m": table}, partitions=4).worker().wait_until_ready()

    async def ask():
        async with AsyncClient(app.bootstrap, app.name) as client:

            def decide(id, **options):
                return client.decide({"like": 1}, market="m", id=id, timeout_seconds=20, **options)

            # Until the client follows the market's home alone.
            number = 0
            while number < 2 or len(client._session._outcomes._decisions._fetcher.positions) > 1:
                assert (await decide(f"early-{number}")).home is None
                number += 1
            app.define({"m": table | {"spread": True, "epoch": 2}})
            worker.signal(signal.SIGHUP)
            while (await asyncio.to_thread(app.status)).markets["m"].epoch < 2:
                await decide(f"early-{number}")
                number += 1
            answers = await asyncio.gather(*map(decide, range(20)))
            assert [(each.id, each.home) for each in answers] == [
                (id, java_partition(id)) for id in range(20)
            ]
            keyed = await asyncio.gather(*(decide(id, key=id) for id in range(20, 40)))
            assert [each.home_offset for each in keyed] == [None] * 20
            with pytest.raises(Rejected, match="decided already"):
                await decide(7, key="anywhere")

    asyncio.run(ask())
    assert app.verify()["ok"]


def test_replay_spreads_its_items_and_status_warns_of_a_producer_that_does_not(app, tmp_path):
    app.create({"m": TABLE | {"dedupe_items": 10}, "keyed": TABLE}, 3).worker().wait_until_ready()
    (source := tmp_path / "items.jsonl").write_text("\n".join(map(json.dumps, make_items(1_200))))
    app.run("replay", source)
    app.send(make_items(1_000, "keyed"), key="keyed")
    app.wait_until_caught_up()
    assert min(app.status().markets["m"].items_by_partition.values()) > 300
    assert app.verify()["forwarded"] == 0
    assert app.run("status").stdout.count("of its items have landed on partition") == 1
