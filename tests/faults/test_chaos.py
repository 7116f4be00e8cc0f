"""Seeded faults, one after another, against real processes and brokers under load."""

import os
import random
import signal
import time
from collections import Counter

import pytest

from stream_pace.errors import ClusterError
from stream_pace.kafka.topics import Admin
from tests.faults.attached import Attached
from tests.faults.load import Load
from tests.harness.cluster import NODES, Cluster
from tests.harness.commands import wait_until
from tests.harness.faulty_worker import STEPS
from tests.harness.proxy import FAULTS, IN_TRANSACTION, SILENT_FAULTS, Network
from tests.harness.reference import AGENTS, POLICIES

SEED = int(os.environ.get("FAULT_SEED", "1"))
PARTITIONS = 6
WORKERS = 3
MARKETS = {
    f"market-{number}": {"agents": AGENTS, "policy": policy, **POLICIES[policy]}
    for number, policy in enumerate(["pace"] * 15 + list(POLICIES)[1:])
}
MARKETS["market-0"] |= {"slots": 2}
MARKETS["ranked"] = {"agents": AGENTS, "positions": [1, 0.5], "min_value": 0.05}
MARKETS["spread"] = {"agents": AGENTS, "spread": True}
MARKETS["spread-by-id"] = MARKETS["ranked"] | {"spread": True, "dedupe_items": 1_000}
MARKETS["adaptive-row"] = {
    "agents": AGENTS,
    "policy": "adaptive",
    "slots": 2,
    **POLICIES["adaptive"],
}


def _have_every_partition(workers):
    return sum(worker.metric("worker_partitions") for worker in workers) == PARTITIONS


class Chaos:
    def __init__(self, app, load, cluster=None, network=None):
        self.app = app
        self.load = load
        self.cluster = cluster
        self.network = network
        self.brokers = list(cluster.brokers.values()) if cluster else []
        self.chance = random.Random(SEED)
        self.injected = Counter()
        self.workers = [app.worker() for _ in range(WORKERS)]

    def run(self, faults):
        for fault in self.chance.sample(faults, len(faults)):
            self._wait_for_decisions()
            self.load.wait_for_more(self.chance.randrange(1, 2_000))
            assert all(worker.is_running for worker in self.workers)
            self.chance.shuffle(self.workers)
            name, *arguments = (fault,) if isinstance(fault, str) else fault
            print(time.strftime("%X"), name, *arguments, flush=True)
            getattr(self, name)(*arguments)
            self.injected[name] += 1

    def kill(self):
        self.workers.pop().kill()
        self.workers.append(self.app.worker())

    def terminate(self):
        self.workers.pop().stop()
        self.workers.append(self.app.worker())

    def freeze(self):
        frozen, *others = self.workers
        frozen.signal(signal.SIGSTOP)
        wait_until(lambda: _have_every_partition(others), "the others have its partitions")
        self.load.wait_for_more(self.chance.randrange(1, 2_000))
        frozen.signal(signal.SIGCONT)

    def join_and_leave(self):
        self.app.worker().wait_until_ready().stop()

    def crash_in_commit(self):
        # The two left out are not in every commit.
        steps = [step for step in STEPS if step not in ("rejected", "items")]
        assert self.app.worker(fault=self.chance.choice(steps)).exit_code() == -signal.SIGKILL

    def wire(self, request_name, how):
        id = f"{self.app.name}.{self.chance.randrange(PARTITIONS)}"
        fault = self.network.arm(request_name, how, id)
        # Only a partition that moves is fenced, and in the end each has moved.
        for _ in range(WORKERS):
            if request_name not in IN_TRANSACTION and not fault.done.is_set():
                self.workers.pop(0).stop()
                self.workers.append(self.app.worker().wait_until_ready())
        wait_until(fault.done.is_set, f"the fault has struck: {request_name}, {how}", 180)

    def cut_off_from_one(self):
        """Until the worker gives up on a request. What was held is then delivered, late."""
        worker, *others = self.workers
        seen = len(worker.log)
        self.network.cut_off(worker.popen.pid, [self.chance.choice(self.brokers)])
        wait_until(
            lambda: "WARNING" in worker.log[seen:] or _have_every_partition(others), "it notices"
        )
        self.load.wait_for_more(self.chance.randrange(1, 10_000))
        self.network.heal()

    def cut_off_from_all(self):
        worker, *others = self.workers
        self.network.cut_off(worker.popen.pid, self.brokers)
        wait_until(lambda: _have_every_partition(others), "the others have its partitions")
        self.load.wait_for_more(self.chance.randrange(1, 10_000))
        self.network.heal()

    def cut_off_from_controller(self):
        """A worker starts through it, while it still believes that it leads."""
        node = self.chance.choice(NODES)
        with self.cluster.cut_off(node):
            self.cluster.wait_until_dropped(node)
            self.workers.pop().kill()
            self.workers.append(self.app.worker(bootstrap=self.network.addresses[node - 1]))
            self._wait_for_decisions()
        self.cluster.wait_until_whole()

    def freeze_broker(self):
        node = self.chance.choice(NODES)
        with self.cluster.frozen(node):
            self.cluster.wait_until_dropped(node)
            self._wait_for_decisions()
        self.cluster.wait_until_whole()

    def kill_leader(self):
        topic = self.app.topic(self.chance.choice(["items", "state", "decisions"]))
        partitions = self.app.admin.list_topics(topic, timeout=30).topics[topic].partitions
        self._kill_broker(partitions[self.chance.randrange(PARTITIONS)].leader)

    def kill_coordinator(self):
        id = f"{self.app.name}.{self.chance.randrange(PARTITIONS)}"
        with Admin(self.app.connection) as admin:
            node = admin.client.describe_transactions([id])[id].coordinator_id
        self._kill_broker(node)

    def _kill_broker(self, node):
        broker = self.brokers[node - 1]
        broker.stop(grace_seconds=0)
        self._wait_for_decisions()
        broker.launch()
        broker.wait_until_ready()
        self.cluster.wait_until_whole()

    def _wait_for_decisions(self):
        """Until every partition has moved on, so that each fault strikes a working system."""

        def offsets():
            try:
                with Admin(self.app.connection) as admin:
                    found = admin.group_offsets()
            except ClusterError:
                return None
            return found if len(found) == PARTITIONS else None

        before = wait_until(offsets, "every partition has an offset", 180)
        wait_until(
            lambda: all((offsets() or before)[p] > before[p] for p in before), "all move on", 180
        )
        for worker in self.workers:
            worker.wait_until_ready()


WORKER_FAULTS = ["kill", "kill", "terminate", "freeze", "join_and_leave", "crash_in_commit"]
WIRE_FAULTS = [
    ("wire", request_name, how)
    for request_name in (*IN_TRANSACTION, "InitProducerId")
    if request_name != "AddOffsetsToTxn"  # Kafka 4 needs none.
    for how in (*FAULTS, *SILENT_FAULTS)
]
CLUSTER_FAULTS = ["kill_leader", "kill_coordinator", "cut_off_from_one", "cut_off_from_all"]
CLUSTER_FAULTS += ["cut_off_from_controller", "freeze_broker"]
#: Of 100 faults each.
ROUNDS = int(os.environ.get("FAULT_ROUNDS", "3"))


@pytest.mark.timeout(600)
def test_seeded_faults_lose_repeat_and_alter_nothing(app):
    app.create(MARKETS, PARTITIONS)
    with Load(app, list(MARKETS), 1_500, SEED) as load, Attached(app, MARKETS) as attached:
        Chaos(app, load).run(WORKER_FAULTS)
        assert app.verify()["ok"], "verify must hold on a running app too"
    load.assert_all_decided_once(others=attached.calls)
    attached.assert_all_is_as_in_the_log()


@pytest.mark.soak
@pytest.mark.timeout(18_000)
def test_soak_on_three_brokers(tmp_path, new_app):
    with Network() as network, Cluster(tmp_path, network) as cluster:
        app = new_app(cluster.bootstrap, session_seconds=5, worker_bootstrap=network.bootstrap)
        app.create(MARKETS, PARTITIONS, replication_factor=3)
        # So that a transaction has several Produce requests, for a late one to come between.
        app.configure_topic("decisions", {"max.message.bytes": 8_000})

        with Load(app, list(MARKETS), 3_000, SEED) as load, Attached(app, MARKETS) as attached:
            load.decided = attached.consumed
            chaos = Chaos(app, load, cluster, network)
            for _ in range(ROUNDS):
                faults = WORKER_FAULTS * 4 + CLUSTER_FAULTS * 6
                chaos.run(faults + chaos.chance.sample(WIRE_FAULTS * 2, 100 - len(faults)))
                print(f"\n{chaos.injected.total()} faults and {load.sent:,} items so far.")
            if ROUNDS >= 3:
                load.wait_for_more(max(10_000_000 - load.sent, 0), timeout_seconds=7_200)
        findings = load.assert_all_decided_once(1_800, others=attached.calls)
        checked = attached.assert_all_is_as_in_the_log()
    print(f"\nSeed {SEED}: {dict(chaos.injected)}\n{findings}\n{checked}")
