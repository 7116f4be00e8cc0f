"""Workers that die, freeze, come and go."""

import signal

import psutil

from stream_pace.events.homes import home
from stream_pace.kafka.stored import read_definitions
from tests.faults.load import Load
from tests.harness.commands import get, wait_until
from tests.harness.faulty_worker import STEPS
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}
MANY = {f"market-{number}": {"agents": AGENTS} for number in range(8)}


def owned(worker):
    return {int(sample.labels["partition"]) for sample in worker.samples("restores_total")}


def test_sigkill_mid_stream_decides_every_item_once_with_the_same_winners(app):
    items = make_items(600_000)
    app.create(ONE).send(items)
    worker = app.worker()
    worker.wait_for(lambda: worker.metric("items_decided_total") > 0, "it has committed")
    worker.kill()
    assert 0 < app.status().markets["m"].items < len(items)
    app.worker()
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)


def test_a_crash_after_each_step_of_the_commit_loses_and_repeats_nothing(app):
    here, there = (next(name for name in MANY if home(name, 2) == p) for p in (0, 1))
    app.create(MANY, partitions=2)
    sent = {here: [], there: []}
    for number, step in enumerate(STEPS):
        new = {name: make_items(20, name, start=20 * number) for name in sent}
        # One batch, so that one transaction has decisions, a reject and forwarded items.
        producer = app.producer(**{"linger.ms": 1_000})
        app.send([*new[here], b"not JSON", *new[there]], producer=producer, partition=0)
        for name in sent:
            sent[name] += new[name]
        assert app.worker(fault=step).exit_code() == -signal.SIGKILL, step
    app.worker()
    app.wait_until_caught_up()

    for name, items in sent.items():
        assert_decided_once(app.decisions(name), items)
    assert len(app.rejects()) == len(STEPS)
    written = sum(1 for _ in app.stream("decisions", isolation="read_uncommitted"))
    assert written > len(app.decisions()), "no crash left decisions behind to be aborted"
    assert app.verify()["ok"]


def test_sigterm_under_load_exits_cleanly_and_leaves_no_transaction_open(app):
    app.create(MANY, partitions=4)
    with Load(app, list(MANY), rate=5_000) as load:
        for _ in range(2):
            worker = app.worker()
            worker.wait_for(lambda w=worker: w.metric("items_decided_total") > 5_000, "it is busy")
            worker.signal(signal.SIGTERM)
            assert worker.exit_code(timeout_seconds=5) == 0
            # Markers follow a commit within moments. An abandoned one would stay for 20 s.
            wait_until(lambda: not app.open_transactions(), "none is open", timeout_seconds=5)
    app.worker()
    load.assert_all_decided_once()


def test_partitions_that_stay_are_not_restored_and_the_others_are_served_until_taken(app):
    app.create(MANY, partitions=4)
    with Load(app, list(MANY), rate=1_000) as load:
        stayer = app.worker().wait_until_ready()
        visitor = app.worker()
        visitor.wait_for(lambda: visitor.metric("items_decided_total") > 500, "it has decided")
        assert len(owned(stayer)) == 2
        assert owned(stayer) | owned(visitor) == {0, 1, 2, 3}
        kept = owned(stayer)
        served = {s.labels["market"] for s in stayer.samples("agent_utility")}
        assert served == {name for name in MANY if home(name, 4) in owned(stayer)}
        visitor.stop()
        stayer.wait_for(lambda: len(owned(stayer)) == 4, "the partitions are back")
        assert visitor.log.count("has been handed over") == 2
        assert stayer.log.count("has been handed over") == 2
        assert [stayer.log.count(f"Partition {p}: restored") for p in kept] == [1, 1]
        load.wait_for_more(1_000)
    load.assert_all_decided_once()


def test_a_worker_frozen_with_decisions_in_hand_commits_none_of_them(app):
    items = make_items(300)
    zombie = app.create(ONE).worker(fault="freeze").wait_until_ready()
    app.send(items[:100])
    process = psutil.Process(zombie.popen.pid)
    wait_until(lambda: process.status() == psutil.STATUS_STOPPED, "it has frozen")

    rightful = app.worker()
    app.send(items[100:200])
    app.wait_until_caught_up()
    zombie.signal(signal.SIGCONT)
    zombie.wait_for_log("will be restored")
    zombie.wait_for(lambda: zombie.log.count("Assigned partitions") > 1, "it has rejoined")
    assert zombie.metric("items_decided_total") == 0
    zombie.stop()

    app.send(items[200:])
    app.wait_until_caught_up()
    assert rightful.is_running
    assert_decided_once(app.decisions(), items)
    assert app.verify()["ok"]


def test_an_owner_fenced_by_a_stranger_takes_its_partition_back(app):
    items = make_items(200)
    worker = app.create(ONE).worker()
    app.send(items[:100])
    app.wait_until_caught_up()
    app.producer(**{"transactional.id": f"{app.name}.0"}).init_transactions(30)
    app.send(items[100:])
    app.wait_until_caught_up()
    assert worker.metric("transaction_failures_total") >= 1
    assert_decided_once(app.decisions(), items)


def test_an_unexpected_exception_ends_the_process_and_skips_nothing(app):
    items = make_items(100)
    app.create(ONE).send(items)
    faulty = app.worker(fault="exception")
    assert faulty.exit_code() == 1
    assert "ZeroDivisionError: planted" in faulty.log
    app.worker()
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)


def test_a_worker_is_not_ready_until_its_markets_are_stored(app):
    worker = app.create({"m": {"agents": AGENTS}}).worker(fault="held_commits")
    worker.wait_for_log("Holding a commit.")
    assert get(worker.port, "/readyz")[0] == 503
    worker.signal(signal.SIGUSR1)
    worker.wait_until_ready()
    assert list(read_definitions(app.connection)) == ["m"]
