"""Every request of a transaction or a fence, lost, repeated or delivered in a later transaction."""

import asyncio
import signal

import psutil
import pytest

from stream_pace.kafka.wire.batches.building import pack
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.producer import TransactionalProducer
from stream_pace.local.jars import KAFKA_VERSION
from tests.harness.brokers import OLDER_KAFKA, new_broker, running
from tests.harness.commands import wait_until
from tests.harness.proxy import FAULTS, IN_TRANSACTION, SILENT_FAULTS, Network
from tests.harness.reference import AGENTS, assert_decided_once, make_items

#: By request, what tells the fence's from others of its kind, if not the transactional id.
IN_FENCE = {
    "Heartbeat": b"",
    "Metadata": b".decisions\0",
    "ApiVersions": b"\x0cstream-pace\x021",
    "FindCoordinator": None,
    "InitProducerId": None,
}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(KAFKA_VERSION, marks=pytest.mark.xdist_group("wire")),
        pytest.param(
            OLDER_KAFKA, marks=[pytest.mark.xdist_group("older wire"), pytest.mark.clusters]
        ),
    ],
)
def fronted(request, tmp_path_factory):
    with Network() as network:
        broker = new_broker(tmp_path_factory.mktemp("kafka"), version=request.param)
        with running(network.stand_before(broker)):
            yield broker, network, request.param


class Trial:
    """One partition, whose transactions each take several Produce requests."""

    def __init__(self, fronted, new_app):
        broker, self.network, self.version = fronted
        self.app = new_app(broker.address, worker_bootstrap=self.network.bootstrap)
        self.app.create({"m": {"agents": AGENTS}})
        self.app.configure_topic("decisions", {"max.message.bytes": 8_000})
        self.id = f"{self.app.name}.0"
        self.items = []
        self._producer = self.app.producer(**{"linger.ms": 1_000})

    def send(self):
        self.items += (more := make_items(200, start=len(self.items)))
        self.app.send(more, producer=self._producer)

    def go_through(self, fault):
        def is_done():
            self.send()
            self.app.wait_until_caught_up()
            return fault.done.is_set()

        wait_until(is_done, f"the fault has struck: {fault.request_name}, {fault.how}")

    def assert_decided_once(self):
        self.send()
        self.app.wait_until_caught_up()
        assert_decided_once(self.app.decisions(), self.items)


@pytest.fixture
def trial(fronted, new_app):
    return Trial(fronted, new_app)


@pytest.mark.parametrize("request_name", IN_TRANSACTION)
def test_a_fault_in_a_transaction_leaves_every_item_decided_once(trial, request_name):
    is_sent = trial.version == OLDER_KAFKA or request_name != "AddOffsetsToTxn"
    fault = "several_leaders" if request_name == "AddPartitionsToTxn" else None
    trial.app.worker(fault=fault).wait_until_ready()
    for how in FAULTS:
        armed = trial.network.arm(request_name, how, trial.id)
        if is_sent:
            trial.go_through(armed)
        trial.assert_decided_once()
        assert armed.struck.is_set() == is_sent
    assert trial.app.verify()["decisions"] == len(trial.items)


@pytest.mark.parametrize("request_name", IN_FENCE)
def test_a_fault_in_a_fence_leaves_every_item_decided_once(trial, request_name):
    worker = trial.app.worker().wait_until_ready()
    for how in FAULTS:
        # A heartbeat is surely the fence's only if it is a worker's first.
        if request_name == "Heartbeat":
            worker.stop()
        else:
            trial.assert_decided_once()
            trial.app.producer(**{"transactional.id": trial.id}).init_transactions(30)
        fault = trial.network.arm(request_name, how, trial.id, IN_FENCE[request_name])
        worker = worker if worker.is_running else trial.app.worker()
        trial.go_through(fault)
        trial.assert_decided_once()
    assert trial.app.verify()["decisions"] == len(trial.items)


def test_a_fault_in_the_renewal_of_the_epoch_leaves_every_item_decided_once(trial):
    worker = trial.app.worker().wait_until_ready()
    trial.assert_decided_once()
    for how in FAULTS:
        fault = trial.network.arm("InitProducerId", how, trial.id)
        if trial.version == OLDER_KAFKA:
            trial.go_through(fault)
        trial.assert_decided_once()
        assert fault.struck.is_set() == (trial.version == OLDER_KAFKA), "Kafka 4 needs no renewal"
    assert worker.is_running


@pytest.mark.parametrize("how", ["deliver late", "duplicate late"])
def test_with_one_epoch_for_all_transactions_a_late_end_loses_decisions(trial, how):
    trial.app.worker(fault="one_epoch").wait_until_ready()
    trial.go_through(trial.network.arm("EndTxn", how, trial.id))
    assert len(trial.app.decisions()) < len(trial.items)
    assert "has no outcome" in trial.app.verify(code=1)["first_break"]


def test_a_commit_of_unknown_outcome_is_settled_by_reading_the_state(trial):
    worker = trial.app.worker()
    trial.assert_decided_once()
    for restores, how in enumerate(SILENT_FAULTS, 2):
        trial.network.arm("EndTxn", how, trial.id)
        trial.send()
        worker.wait_for(lambda n=restores: worker.metric("restores_total") == n, "it restores")
        trial.assert_decided_once()
    assert worker.metric("transaction_failures_total") == 2
    assert worker.log.count("A transaction timed out after 12 s. Broker 1 at 127.0.0.1") == 2
    assert "did not answer a request (EndTxn)" in worker.log
    assert trial.app.verify()["ok"]


def test_a_worker_frozen_between_two_epochs_does_not_go_on_from_its_old_state(trial):
    zombie = trial.app.worker(fault="freeze_after_commit").wait_until_ready()
    trial.send()
    process = psutil.Process(zombie.popen.pid)
    wait_until(lambda: process.status() == psutil.STATUS_STOPPED, "it has frozen")
    rightful = trial.app.worker()
    trial.assert_decided_once()
    rightful.stop()
    zombie.signal(signal.SIGCONT)
    trial.assert_decided_once()
    assert trial.app.verify()["ok"]


@pytest.mark.soak
@pytest.mark.timeout(1_800)
def test_a_producer_goes_on_when_its_epochs_run_out(trial):
    async def commit_many(count):
        link = Link(trial.app.connection)
        log = (trial.app.topic("state"), 0)
        producer = TransactionalProducer(link, trial.id, timeout_seconds=20)
        async with link.deadline(1_700, "The commits"):
            await producer.start()
            for number in range(count):
                (batch,) = pack([(b"%d" % number, b"", [])], 1_000, is_transactional=True)
                await producer.begin([log])
                await producer.produce({log: batch})
                await producer.commit()
                await producer.renew()
        await link.disconnect()

    count = 2**15 + 10
    asyncio.run(commit_many(count))
    wait_until(lambda: not trial.app.open_transactions(), "the last commit shows")
    assert [int(record.key()) for record in trial.app.stream("state")] == list(range(count))
