"""Everything that talks to Kafka, on the oldest brokers that the manual names."""

import asyncio
import signal
from contextlib import ExitStack

import pytest

from stream_pace import AsyncClient, Client, Rejected
from tests.harness.brokers import QuickBroker, ZooKeeperBroker, start
from tests.harness.commands import json_lines
from tests.harness.reference import AGENTS, assert_decided_once, make_items

pytestmark = pytest.mark.clusters


@pytest.mark.parametrize(
    ("version", "kind"),
    [("2.8.2", ZooKeeperBroker), ("3.3.2", QuickBroker), ("3.6.2", QuickBroker)],
)
def test_the_pipeline_the_commands_and_both_clients_work(own_broker, new_app, version, kind):
    broker = own_broker(None, version, kind)
    items = make_items(1_000)
    with ExitStack() as stack:
        if kind is ZooKeeperBroker:
            stack.enter_context(broker.zookeeper())
        app = new_app(start(broker))
        app.define({"m": {"agents": AGENTS}})
        killed = app.worker("--partitions", 2, fault="decisions").wait_until_ready()
        app.send(items)
        assert killed.exit_code() == -signal.SIGKILL
        worker = app.worker()
        monitor = app.monitor()
        app.wait_until_caught_up()
        assert_decided_once(app.decisions(), items, in_order=False)

        async def decide():
            async with AsyncClient(app.bootstrap, app.name) as client:
                await client.send({"like": 1}, market="m")
                assert (await client.decide({"like": 1}, market="m")).seq == 1_003
                return [reject.reason async for reject in client.rejects(idle_seconds=0)]

        with Client(app.bootstrap, app.name) as client:
            assert client.decide({"like": 1}, market="m").seq == 1_001
            with pytest.raises(Rejected, match="stranger"):
                client.decide({"stranger": 1}, market="m")
            assert asyncio.run(decide()) == ["unknown_agent"]
            for expected in (1_003, 0):
                assert len(list(client.decisions(group="senders", idle_seconds=0))) == expected

        assert "1,003 items" in app.run("status").stdout
        assert "unchanged" in app.run("check", "--markets", app.markets_path).stdout
        assert len(json_lines(app.run("tail", "--exit").stdout)) == 1_003
        findings = app.verify()
        assert (findings["winners_checked"], findings["limits"]) == (1_003, [])
        monitor.wait_for(
            lambda: monitor.metric("fairness_covered_items", scope="total") == 1_003, "it is done"
        )
        worker.stop()
        assert "Traceback" not in worker.log + monitor.log
