"""A broker that is absent, or dies."""

import signal

from stream_pace.host.processes import any_port
from tests.faults.load import Load
from tests.harness.brokers import split
from tests.harness.commands import get
from tests.harness.reference import AGENTS

ONE = {"m": {"agents": AGENTS}}


def test_worker_waits_for_a_broker_and_outlives_its_death(own_broker, new_app):
    broker = split(own_broker(), own_broker())
    app = new_app(broker.address)
    app.define(ONE)
    worker = app.worker("--partitions", 2, "--stuck-after", 5)
    leaver = app.worker()
    monitor = app.monitor()
    worker.wait_for_log(f"Cannot reach Kafka at {broker.address}")
    assert get(worker.port, "/readyz")[0] == 503
    leaver.wait_for_log("Waiting for up to")
    leaver.stop()

    broker.launch()
    worker.wait_until_ready()
    assert worker.log.count("Cannot reach") <= 3
    with Load(app, ["m"], rate=1_000) as load:
        worker.wait_for(lambda: worker.metric("items_decided_total") > 1_000, "it is busy")
        broker.stop(grace_seconds=0)
        worker.wait_for(lambda: get(worker.port, "/healthz")[0] == 503, "it says it is stuck")
        broker.launch()
        broker.wait_until_ready()
        load.wait_for_more(1_000)
    findings = load.assert_all_decided_once()
    worker.wait_for(lambda: get(worker.port, "/healthz")[0] == 200, "it is healthy again")
    monitor.wait_for(
        lambda: monitor.metric("fairness_covered_items", scope="total") == findings["decisions"],
        "the monitor has every decision",
    )

    broker.stop(grace_seconds=0)
    worker.signal(signal.SIGTERM)
    assert worker.exit_code(timeout_seconds=5) == 0


def test_worker_gives_up_on_a_broker_that_never_comes(new_app):
    app = new_app(f"127.0.0.1:{any_port()}")
    app.define(ONE)
    worker = app.worker("--give-up-after", 1)
    assert worker.exit_code() == 1
    assert "Cannot reach Kafka" in worker.log
    assert "Traceback" not in worker.log
