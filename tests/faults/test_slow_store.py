"""Tiered storage that is slow, or fails. The mock turns a real broker's answers into Kafka's then.

A read from the remote store that takes too long gives an answer with no records and no error.
"""

import time
from collections import defaultdict

import pytest

from stream_pace import Client, ClusterError
from stream_pace.client.tailing import read_to_end
from stream_pace.kafka import reader
from stream_pace.monitoring.audit.audit import audit
from stream_pace.monitoring.job import Job
from stream_pace.monitoring.shard import Shard
from tests.harness.answers import alter_answers, failing, fetched_parts
from tests.harness.brokers import start
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}
ITEMS = make_items(500)


@pytest.fixture
def used(app):
    app.create(ONE).send(ITEMS)
    worker = app.worker(fault="failing_fetches")
    app.wait_until_caught_up()
    worker.stop()
    return app


def slow_store(seconds):
    """Each topic's records take this long to come."""
    first_asked = defaultdict(time.monotonic)

    def change(response, request):
        if time.monotonic() < first_asked[request.topics[0].topic] + seconds:
            time.sleep(0.02)
            for part in fetched_parts(response):
                part.records = b""

    return change


READERS = {
    "verify": lambda app: audit(app.connection).winners_checked,
    "monitor": lambda app: Job(app.connection, 9, 2**30, 0, None, Shard()).once("total")[0].items,
    "tail": lambda app: sum(map(len, read_to_end(app.connection, "decisions", None))),
    "client": lambda app: len(list(Client(app.bootstrap, app.name).decisions(idle_seconds=0.1))),
}


def test_no_reader_takes_a_slow_or_failed_read_for_the_end_of_the_log(used, monkeypatch):
    assert_decided_once(used.decisions(), ITEMS)
    monkeypatch.setattr(reader, "_EMPTY_SECONDS", 0.2)
    for name, count in READERS.items():
        for change in (slow_store(0.8), failing(times=5)):
            with monkeypatch.context() as patch:
                alter_answers(patch.setattr, "Fetch", change)
                assert count(used) == 500, name

    monkeypatch.setattr(reader, "_STALL_SECONDS", 2)
    alter_answers(monkeypatch.setattr, "Fetch", slow_store(600))
    with pytest.raises(ClusterError, match=r"The broker has more.*remote\.fetch\.max\.wait\.ms"):
        READERS["tail"](used)


def test_a_limit_on_transactions_time_outs_that_is_too_low_is_named(own_broker, new_app):
    app = new_app(start(own_broker({"transaction.max.timeout.ms": 15_000})))
    worker = app.create(ONE).worker()
    assert worker.exit_code() == 1
    assert "time-out of 20000 ms). Raise the brokers' transaction.max.timeout.ms" in worker.log
