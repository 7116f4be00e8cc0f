"""Three brokers with a controller of their own, each of which can be frozen or cut off from it."""

import contextlib
import signal
import socket
import socketserver
import threading

import confluent_kafka as outside
from confluent_kafka.admin import AdminClient, NewTopic
from kafka import TopicPartition

from stream_pace.host.processes import LOOPBACK
from stream_pace.kafka.connection import TOPICS
from stream_pace.kafka.topics import Admin
from tests.harness.brokers import new_broker, start
from tests.harness.commands import wait_until

NODES = (1, 2, 3)
_CONTROLLER = 9


class Cluster:
    def __init__(self, folder, network=None, settings=None):
        self._controller = controller = new_broker(folder / "controller", settings)
        self._gate = _Gate(int(controller.controller.rpartition(":")[2]))
        front = f"{LOOPBACK}:{self._gate.server_address[1]}"
        controller.settings |= {
            "process.roles": "controller",
            "node.id": _CONTROLLER,
            "listeners": f"CONTROLLER://{controller.controller}",
            "advertised.listeners": f"CONTROLLER://{front}",
            "controller.quorum.voters": f"{_CONTROLLER}@{front}",
        }
        self.brokers = {}
        for node in NODES:
            self.brokers[node] = broker = new_broker(folder / f"broker-{node}", settings)
            broker.settings |= {
                "process.roles": "broker",
                "node.id": node,
                "listeners": f"PLAINTEXT://{broker.address}",
                "controller.quorum.voters": f"{_CONTROLLER}@{front}",
                "default.replication.factor": 3,
                "offsets.topic.replication.factor": 3,
                "transaction.state.log.replication.factor": 3,
                "transaction.state.log.min.isr": 2,
                "min.insync.replicas": 2,
            }
            if network:
                network.stand_before(broker)
        controller.settings |= {"default.replication.factor": 3, "min.insync.replicas": 2}
        self.bootstrap = ",".join(broker.address for broker in self.brokers.values())

    def __enter__(self):
        try:
            start(self._controller, *self.brokers.values())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for each in (*self.brokers.values(), self._controller):
            each.stop(grace_seconds=0)
        self._gate.shutdown()
        self._gate.server_close()

    def admin(self, node):
        return AdminClient({"bootstrap.servers": self.brokers[node].address, "log_level": 0})

    def without(self, node):
        return ",".join(broker.address for n, broker in self.brokers.items() if n != node)

    def create(self, app, **replicas):
        """The app's topics, with one partition. A topic's first replica leads it, by default 2."""
        topics = [
            NewTopic(
                app.topic(suffix),
                1,
                replica_assignment=[replicas.get(suffix, [2, 3, 1])],
                config={"cleanup.policy": "compact" if suffix == "state" else "delete"},
            )
            for suffix in TOPICS
        ]
        for created in app.admin.create_topics(topics).values():
            created.result(30)

    def make_leader(self, app, node):
        """Of every partition of the app's topics."""
        replicas = sorted(NODES, key=lambda each: each != node)
        with Admin(app.connection) as admin:
            logs = [
                TopicPartition(topic.name, partition)
                for topic in admin.topics().values()
                for partition in range(topic.partitions)
            ]
            admin.client.alter_partition_reassignments(dict.fromkeys(logs, replicas))
        self.wait_until_whole()

    @contextlib.contextmanager
    def cut_off(self, node):
        """It stays reachable, and believes what it last heard."""
        healed = threading.Event()
        self._gate.cut = node, healed
        try:
            yield
        finally:
            self._gate.cut = None
            healed.set()

    @contextlib.contextmanager
    def frozen(self, node):
        self.brokers[node].process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.brokers[node].process.send_signal(signal.SIGCONT)

    def wait_until_dropped(self, node, witness=None):
        """Until the controller has replaced the broker, and another has heard of that."""
        witness = witness or next(other for other in NODES if other != node)
        wait_until(lambda: node not in self._brokers_known_to(witness), f"broker {node} is dropped")

    def wait_until_whole(self):
        """Until every replica is in sync again, and each partition's first leads it."""
        admin = self.admin(1)

        def is_whole():
            found = admin.list_topics(timeout=30)
            parts = [part for topic in found.topics.values() for part in topic.partitions.values()]
            if len(found.brokers) < 3 or any(len(p.isrs) < len(p.replicas) for p in parts):
                return False
            if all(part.leader == part.replicas[0] for part in parts):
                return True
            admin.elect_leaders(outside.ElectionType.PREFERRED).result(30)
            return False

        wait_until(is_whole, "the cluster is whole again", 180)

    def _brokers_known_to(self, node):
        """A client might ask any broker, so this speaks Metadata, version 1, for itself."""
        request = b"\0\3\0\1\0\0\0\0\0\0\0\0\0\0"
        with socket.create_connection((LOOPBACK, self.brokers[node].port), timeout=30) as link:
            link.sendall(len(request).to_bytes(4) + request)
            answer = link.makefile("rb")
            answer.read(8)
            nodes = []
            for _ in range(int.from_bytes(answer.read(4))):
                nodes.append(int.from_bytes(answer.read(4)))
                answer.read(int.from_bytes(answer.read(2)) + 6)  # Its host, port and lack of rack.
            return nodes


class _Gate(socketserver.ThreadingTCPServer):
    """A relay to the controller, which can hold back one broker's traffic."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__((LOOPBACK, 0), _Passage)
        self.port = port
        self.cut = None
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()


class _Passage(socketserver.BaseRequestHandler):
    def handle(self):
        with (
            contextlib.suppress(OSError),
            socket.create_connection((LOOPBACK, self.server.port)) as to,
        ):
            self.node = self._caller()
            threading.Thread(target=self._copy, args=[to, self.request], daemon=True).start()
            self._copy(self.request, to)

    def _caller(self):
        """A node's client id, in the header of each of its requests, ends with its number."""
        peek = socket.MSG_PEEK | socket.MSG_WAITALL
        id_bytes = int.from_bytes(self.request.recv(14, peek)[12:])
        return self.request.recv(14 + id_bytes, peek)[14:].decode().rpartition("-")[2]

    def _copy(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                self._wait_while_cut()
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def _wait_while_cut(self):
        node, healed = self.server.cut or (None, None)
        if str(node) == self.node:
            healed.wait()
