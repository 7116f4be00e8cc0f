"""TCP relays in front of a test's own brokers, which lose, repeat and delay Kafka's requests."""

import contextlib
import socket
import socketserver
import threading
from dataclasses import dataclass, field

import psutil

from stream_pace.host.processes import LOOPBACK, any_port

API_KEYS = {
    "Produce": 0,
    "Metadata": 3,
    "FindCoordinator": 10,
    "Heartbeat": 12,
    "ApiVersions": 18,
    "InitProducerId": 22,
    "AddPartitionsToTxn": 24,
    "AddOffsetsToTxn": 25,
    "EndTxn": 26,
    "TxnOffsetCommit": 28,
}
IN_TRANSACTION = ("AddPartitionsToTxn", "Produce", "AddOffsetsToTxn", "TxnOffsetCommit", "EndTxn")
#: The sender sees its connection close, or nothing at all in the case of a duplicate.
FAULTS = ("drop request", "drop answer", "duplicate", "deliver late", "duplicate late")
#: The connection stays open, and the sender must time out.
SILENT_FAULTS = ("swallow request", "swallow answer")
_CONCURRENT_TRANSACTIONS = (51).to_bytes(2)


@dataclass
class Fault:
    request_name: str
    how: str
    transactional_id: bytes
    #: Bytes that the request must contain.
    mark: bytes
    struck: threading.Event = field(default_factory=threading.Event)
    done: threading.Event = field(default_factory=threading.Event)
    #: A request that is to be delivered late, with its broker's port.
    held: tuple | None = None
    #: The Produce requests since the last EndTxn; None until the struck transaction has ended.
    produced: set | None = None


class Network:
    """What lies between workers and brokers. The test's own clients go round it."""

    def __init__(self):
        self.addresses = []
        self.bytes_per_second = None
        self._servers = []
        self._lock = threading.Lock()
        self._fault = None
        self._cut = None
        self._healed = threading.Event()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.heal()
        for server in self._servers:
            server.shutdown()
            server.server_close()

    @property
    def bootstrap(self):
        return ",".join(self.addresses)

    def stand_before(self, broker, port=None):
        """Give a broker, before it starts, a listener that is advertised at a new relay."""
        server = _Server((LOOPBACK, any_port()), _Relay)
        server.network = self
        server.broker = broker
        server.broker_port = port or any_port()
        front = f"{LOOPBACK}:{server.server_address[1]}"
        both = f"PLAINTEXT://{broker.address},CONTROLLER://{broker.controller}"
        own = broker.settings.get("listeners", both)
        broker.settings |= {
            "listeners": f"{own},FRONT://{LOOPBACK}:{server.broker_port}",
            "advertised.listeners": f"PLAINTEXT://{broker.address},FRONT://{front}",
            "listener.security.protocol.map": ",".join(
                f"{name}:PLAINTEXT" for name in ("PLAINTEXT", "FRONT", "CONTROLLER")
            ),
        }
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self._servers.append(server)
        self.addresses.append(front)
        return broker

    def arm(self, request_name, how, transactional_id, mark=None):
        """Strike the next such request. A late one comes between a later transaction's writes."""
        id = transactional_id.encode()
        self._fault = Fault(request_name, how, id, id if mark is None else mark)
        return self._fault

    def cut_off(self, pid, brokers):
        """Hold all traffic between a process and these brokers. ``heal`` delivers it, late."""
        self._healed.clear()
        self._cut = psutil.Process(pid), list(brokers)

    def heal(self):
        self._cut = None
        self._healed.set()

    def wait_while_cut(self, relay):
        if (cut := self._cut) and relay.server.broker in cut[1]:
            if relay.checked_cut is not cut:
                ports = {each.laddr.port for each in cut[0].net_connections()}
                relay.checked_cut = cut
                relay.is_cut = relay.client_address[1] in ports
            if relay.is_cut:
                self._healed.wait()

    def judge(self, request, port):
        """The fault that strikes this request, if one does."""
        with self._lock:
            fault = self._fault
            key = int.from_bytes(request[4:6])
            if fault is None or fault.done.is_set():
                return None
            if not fault.struck.is_set():
                if key != API_KEYS[fault.request_name] or fault.mark not in request[:300]:
                    return None
                fault.struck.set()
                fault.held = (request, port) if "late" in fault.how else None
                return fault
            if fault.held and fault.transactional_id in request[:300]:
                self._deliver_if_due(fault, key, body=request[12:])
            return None

    def _deliver_if_due(self, fault, key, body):
        if key == API_KEYS["EndTxn"]:
            fault.produced = set()
        elif key == API_KEYS["Produce"] and fault.produced is not None:
            fault.produced.add(body)  # A set, so that a retry does not count as a second write.
        if len(fault.produced or ()) > 1:
            # The coordinator turns a request away while it is busy with another of the transaction.
            for _ in range(20):
                if _CONCURRENT_TRANSACTIONS not in _exchange(*fault.held)[8:]:
                    break
            fault.done.set()


def _exchange(request, port):
    """Send a request on a connection of its own, and wait until the broker has answered."""
    with socket.create_connection((LOOPBACK, port), timeout=30) as broker:
        broker.sendall(request)
        answer = broker.recv(2**16)
        assert answer, "the broker closed the connection with no answer"
        return answer


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = 128


class _Relay(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    is_silent = False
    is_cut = False
    checked_cut = None

    def handle(self):
        network = self.server.network
        port = self.server.broker_port
        with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, port)) as broker:
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._relay_answers, args=[broker], daemon=True).start()
            while len(size := self.rfile.read(4)) == 4:
                request = size + self.rfile.read(int.from_bytes(size))
                network.wait_while_cut(self)
                if network.bytes_per_second:
                    threading.Event().wait(len(request) / network.bytes_per_second)
                fault = network.judge(request, port)
                how = fault.how if fault else None
                self.is_silent |= how in SILENT_FAULTS
                if how in ("duplicate", "drop answer"):
                    _exchange(request, port)
                if fault and not fault.held:
                    fault.done.set()
                if how in ("drop request", "drop answer", "deliver late"):
                    break
                if how != "swallow request":
                    broker.sendall(request)
            broker.shutdown(socket.SHUT_WR)

    def _relay_answers(self, broker):
        with contextlib.suppress(OSError):
            while data := broker.recv(2**20):
                self.server.network.wait_while_cut(self)
                if not self.is_silent:
                    self.request.sendall(data)
        with contextlib.suppress(OSError):
            self.request.shutdown(socket.SHUT_RDWR)
