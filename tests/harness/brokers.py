"""Brokers as tests need them: impatient, older, several together, or on ZooKeeper."""

import socket
from contextlib import contextmanager

from stream_pace.host.processes import LOOPBACK, any_port
from stream_pace.local.jars import KAFKA_VERSION
from tests.harness.commands import Process
from tests.harness.needs import need_kafka
from tests.harness.quick_broker import QuickBroker

#: Its commits do not move a producer to a new epoch, and it can run on ZooKeeper.
OLDER_KAFKA = "3.9.1"
IMPATIENT = {
    "group.min.session.timeout.ms": 1_000,
    "log.cleaner.backoff.ms": 1_000,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1_000,
}
#: For a broker that is never killed, and so need not keep telling its controller that it lives.
RESTFUL = {
    "metadata.max.idle.interval.ms": 0,
    "broker.heartbeat.interval.ms": 5_000,
    "broker.session.timeout.ms": 60_000,
}


def new_broker(folder, settings=None, version=KAFKA_VERSION, kind=QuickBroker):
    need_kafka(version)
    return kind(folder, any_port(), IMPATIENT | (settings or {}), version=version)


@contextmanager
def running(*brokers):
    try:
        start(*brokers)
        yield brokers[0]
    finally:
        for broker in brokers:
            broker.stop(grace_seconds=0)


def start(*brokers):
    for broker in brokers:
        broker.launch()
    for broker in brokers:
        broker.wait_until_ready()
    return ",".join(broker.address for broker in brokers)


def join(brokers):
    """Make one cluster of brokers that have not started."""
    voters = ",".join(f"{node}@{broker.controller}" for node, broker in enumerate(brokers, 1))
    for node, broker in enumerate(brokers, 1):
        broker.settings |= {
            "node.id": node,
            "controller.quorum.voters": voters,
            "offsets.topic.replication.factor": len(brokers),
            "transaction.state.log.replication.factor": len(brokers),
            "transaction.state.log.min.isr": 2,
            "min.insync.replicas": 2,
        }
    return brokers


def split(controller, broker):
    """Make a cluster of one broker with a controller that outlives it. Returns the broker.

    A node that is both, and was killed, comes back believing that it still leads its partitions.
    Kafka 4.3 can then drop a transaction's markers: see "Hanging transactions" in the manual.
    """
    voters = f"2@{controller.controller}"
    listener = f"CONTROLLER://{controller.controller}"
    controller.settings |= {"process.roles": "controller", "node.id": 2, "listeners": listener}
    controller.settings |= {"advertised.listeners": listener, "controller.quorum.voters": voters}
    broker.settings |= {"process.roles": "broker", "controller.quorum.voters": voters}
    broker.settings["listeners"] = f"PLAINTEXT://{broker.address}"
    controller.launch()
    return broker


class ZooKeeperBroker(QuickBroker):
    """Start it inside ``zookeeper``."""

    @contextmanager
    def zookeeper(self):
        port = any_port()
        folder = self.data_dir / "zookeeper"
        folder.mkdir(parents=True)
        settings = f"dataDir={folder}\nclientPortAddress={LOOPBACK}\nclientPort={port}\n"
        (folder / "zoo.cfg").write_text(settings + "tickTime=500\nadmin.enableServer=false\n")
        self.settings["zookeeper.connect"] = f"{LOOPBACK}:{port}"
        main = "org.apache.zookeeper.server.ZooKeeperServerMain"
        process = Process([*self.java_command(), main, folder / "zoo.cfg"], folder / "log")

        def is_listening():
            with socket.socket() as probe:
                return probe.connect_ex((LOOPBACK, port)) == 0

        try:
            process.wait_for(is_listening, "ZooKeeper listens")
            yield
        finally:
            process.kill()

    def _needs_formatting(self):
        return False

    def _properties(self):
        kept = {k: v for k, v in super()._properties().items() if not k.startswith("controller.")}
        del kept["process.roles"]
        return kept | {"listeners": f"PLAINTEXT://{self.address}"}
