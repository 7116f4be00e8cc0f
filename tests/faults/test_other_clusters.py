"""Clusters with quotas, policies, Kafka's own defaults, weak replication, or an older protocol."""

import asyncio
import json
import operator
import re
import subprocess

import pytest
from kafka.protocol.admin import AlterClientQuotasRequest

from stream_pace import Client, ClusterError
from stream_pace.events.homes import home
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.stored import read_state
from stream_pace.kafka.topics import Admin
from stream_pace.kafka.wire.link import Link
from tests.harness.brokers import OLDER_KAFKA, ZooKeeperBroker, join, start
from tests.harness.commands import get, json_lines, wait_until
from tests.harness.needs import need_command
from tests.harness.quick_broker import QuickBroker
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}
POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

public class Strict implements CreateTopicPolicy {
    public void configure(Map<String, ?> settings) {}
    public void close() {}
    public void validate(RequestMetadata topic) {
        if (Long.parseLong(topic.configs().getOrDefault("segment.bytes", "1073741824")) < 50 << 20)
            throw new PolicyViolationException("segment.bytes must be at least 50 MiB");
        if (topic.topic().startsWith("test-") && topic.configs().containsKey("max.message.bytes"))
            throw new PolicyViolationException("max.message.bytes is not editable");
        if (topic.numPartitions() != null && topic.numPartitions() > 8)
            throw new PolicyViolationException("Too many. " + "See the rules. ".repeat(40) + "END");
    }
}
"""


def one_market_per_partition(partitions):
    names = (f"market-{number}" for number in range(1_000))
    return list({home(name, partitions): name for name in names}.values())


def set_produce_quota(app, bytes_per_second):
    entry = AlterClientQuotasRequest.EntryData
    change = entry.OpData("producer_byte_rate", bytes_per_second or 0.0, not bytes_per_second)
    entries = [entry([entry.EntityData("client-id", "stream-pace")], [change])]

    async def alter():
        await (link := Link(app.connection)).connect()
        answer = await link.ask(1, AlterClientQuotasRequest(entries, False, max_version=1))
        await link.disconnect()
        assert answer.entries[0].error_code == 0

    asyncio.run(alter())


def test_under_a_produce_quota_every_partition_keeps_committing(own_broker, new_app):
    app = new_app(start(own_broker()))
    names = one_market_per_partition(6)
    app.create({name: {"agents": AGENTS} for name in names}, partitions=6)
    sent = {name: make_items(40_000, name) for name in names}
    for name, items in sent.items():
        app.send(items, partition=home(name, 6))
    set_produce_quota(app, 256.0 * 1_024)
    worker = app.worker()
    worker.wait_for_log("a produce quota imposed a wait")
    assert re.search(r"Transactions now hold at most [\d,]+ records", worker.log)

    def decided():
        return [worker.metric("items_decided_total", market=name) for name in names]

    for _ in range(2):
        before = decided()
        worker.wait_for(lambda b=before: all(map(operator.gt, decided(), b)), "all move on")
    assert get(worker.port, "/healthz")[0] == 200
    set_produce_quota(app, None)
    app.wait_until_caught_up()
    decisions = app.decisions()
    for name, items in sent.items():
        assert_decided_once([d for d in decisions if d["market"] == name], items)


def test_a_creation_policy_is_obeyed_as_far_as_it_can_be_and_quoted(own_broker, new_app, tmp_path):
    class WithPolicy(QuickBroker):
        def java_command(self):
            *command, jars = super().java_command()
            return [*command, f"{jars}:{tmp_path}"]

    broker = own_broker({"create.topic.policy.class.name": "Strict"}, kind=WithPolicy)
    (tmp_path / "Strict.java").write_text(POLICY)
    javac = [need_command("javac"), "--release", "17", "-cp", broker.java_command()[-1]]
    subprocess.run([*javac, tmp_path / "Strict.java"], check=True)
    app = new_app(start(broker))
    items = make_items(50)
    app.define(ONE)

    refused = app.worker("--partitions", 9)
    assert refused.exit_code() == 2
    assert re.search(r"refuses to create .*items: Too many\..*END\. .*by hand", refused.log)

    worker = app.worker("--partitions", 1).wait_until_ready()
    assert "without our segment.bytes. Kafka said: segment.bytes must be at least 50" in worker.log
    assert "without our max.message.bytes" in worker.log
    with Admin(app.connection) as admin:
        state = admin.configs()["state"]
    assert (state["cleanup.policy"], state["segment.ms"]) == ("compact", "600000")
    app.send(items)
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)


def test_no_client_of_ours_has_a_broker_create_a_deleted_topic(own_broker, new_app):
    app = new_app(start(own_broker({"auto.create.topics.enable": "true"})))
    # It would otherwise stop before its clients had asked for the topics again.
    worker = app.create(ONE, partitions=3).worker(fault="no_watch").wait_until_ready()
    monitor = app.monitor()
    tail = app.start("tail", "--from-start")
    with (
        Client(app.bootstrap, app.name, timeout_seconds=5) as client,
        Reader(app.connection, "items") as reader,
    ):
        client.send({"like": 1}, market="m")
        tail.wait_for_log('"seq":1')
        monitor.wait_for(lambda: monitor.metric("monitor_decisions_total"), "it has read")
        client.flush()
        for suffix in ("items", "decisions", "state"):
            app.delete_topic(suffix)
        reader.seek({0: 0})
        assert reader.poll(2) == []
        with pytest.raises(ClusterError, match="topic exists"):
            client.send({"like": 1}, market="m")
            client.flush()
        worker.wait_for_log("Assigned partitions: none")
    assert set(app.admin.list_topics(timeout=30).topics) & {
        app.topic(suffix) for suffix in ("items", "decisions", "state", "rejected")
    } == {app.topic("rejected")}


@pytest.mark.parametrize(
    ("setting", "timed_out"),
    [
        ("transaction.state.log.replication.factor", "Fencing the former owner timed out"),
        ("offsets.topic.replication.factor", "The group has made no assignment"),
    ],
)
def test_a_default_that_one_broker_cannot_meet_is_named(own_broker, new_app, setting, timed_out):
    worker = new_app(start(own_broker({setting: 3}))).create(ONE).worker()
    worker.wait_for_log(timed_out)
    assert re.search(f"{timed_out}.*Check that as many brokers .* {setting}", worker.log)
    assert not re.search(r"\wError", worker.log)


@pytest.mark.clusters
def test_weak_replication_on_several_brokers_is_warned_of(own_broker, new_app, app):
    bootstrap = start(*join([own_broker(), own_broker()]))
    single, lax, sound = (new_app(bootstrap).create(ONE, 1, replicas) for replicas in (1, 2, 2))
    lax.configure_topic("state", {"min.insync.replicas": 1})
    lax.configure_topic("decisions", {"unclean.leader.election.enable": "true"})

    def warnings(each):
        worker = each.worker().wait_until_ready()
        worker.stop()
        return set(re.findall(r"\.(\w+) has (.*), so a broker's failure", worker.log))

    assert warnings(single) == {
        (suffix, "a replication factor of 1")
        for suffix in ("items", "decisions", "rejected", "state")
    }
    assert warnings(lax) == {
        ("state", "min.insync.replicas=1"),
        ("decisions", "unclean.leader.election.enable=true"),
    }
    assert warnings(sound) == warnings(app.create(ONE)) == set()


@pytest.mark.clusters
def test_a_cluster_that_gains_topic_ids_loses_and_repeats_nothing(own_broker, new_app, tmp_path):
    broker = own_broker({"inter.broker.protocol.version": "2.7"}, OLDER_KAFKA, ZooKeeperBroker)
    items = make_items(1_500)

    def stored_ids(app):
        with Admin(app.connection) as admin:
            snapshots = read_state(admin, range(2)).values()
        return {
            id for s in snapshots for id in (s.progress.items_topic_id, s.progress.state_topic_id)
        }

    def monitored(app):
        done = app.run("monitor", "--once", "--json", "--state-dir", tmp_path / app.name)
        assert "new topic" not in done.stderr
        return json_lines(done.stdout)[0]["items"]

    with broker.zookeeper():
        stopped, live = (new_app(start(broker) if n else broker.address) for n in (1, 0))
        workers = []
        for app in (stopped, live):
            workers.append(app.create(ONE, 2, replication_factor=1).worker())
            app.send(items[:1_000])
            app.wait_until_caught_up()
            assert (stored_ids(app), monitored(app)) == ({"None"}, 1_000)
        workers[0].stop()
        broker.stop()
        broker.settings["inter.broker.protocol.version"] = "3.9"
        start(broker)
        stopped.wait_until_caught_up()  # The broker learns of its topics after it has started.

        assert stopped.verify()["decisions"] == 1_000
        stopped.worker()
        for app in (stopped, live):
            wait_until(lambda a=app: "None" not in stored_ids(a), "the ids are stored")
            app.send(items[1_000:])
            app.wait_until_caught_up()
            assert_decided_once(app.decisions(), items, in_order=False)
            findings = app.verify()
            assert (findings["limits"], findings["forwarded"] > 0) == ([], True)
            assert monitored(app) == 1_500
        assert workers[1].is_running

        # From now on, a recreated topic is told by its id.
        live.delete_topic("items")
        assert workers[1].exit_code() == 1
        live.create(ONE, 2, 1).send(make_items(3_000, start=1_500))
        assert json.dumps(live.verify(code=1)).count("deleted and recreated") == 1
