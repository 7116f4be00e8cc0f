"""Logs with an open transaction, a missing tail, or a compaction that overtakes the reader."""

import json
import re

import pytest

from stream_pace.kafka.stored import StateLog, read_state
from stream_pace.kafka.topics import Admin
from tests.harness.brokers import start
from tests.harness.commands import get, json_lines, wait_until
from tests.harness.records import Partition
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}
WIDE = {f"a{number}": 1 for number in range(1_000)}


def test_items_behind_an_open_transaction_count_as_lag_and_the_cause_is_named(app):
    items = make_items(2_001)
    worker = app.create(ONE).worker("--stuck-after", 4).wait_until_ready()
    upstream = app.producer(**{"transactional.id": "billing-7", "transaction.timeout.ms": 200_000})
    upstream.init_transactions(30)
    upstream.begin_transaction()
    app.send(items[:1], producer=upstream)
    app.send(items[1:])

    cause = r'2,001 offsets are held back by an open transaction of producer \d+ .*"billing-7"'
    worker.wait_for(lambda: re.search(f"Partition 0: {cause}", worker.log), "it names the cause")
    assert worker.metric("lag_offsets") == worker.metric("held_back_offsets") == 2_001
    assert get(worker.port, "/healthz")[0] == 200, "a restart would not help"
    assert re.search(cause, app.run("status").stdout)
    (partition,) = json.loads(app.run("status", "--json").stdout)["partitions"]
    assert (partition["lag"], partition["open_transaction"]["offset"]) == (2_001, 0)
    assert re.search(cause, app.verify()["limits"][0])

    upstream.commit_transaction(30)
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)
    worker.wait_for(lambda: worker.metric("held_back_offsets") == 0, "nothing is held back")
    assert app.status().partitions[0].open_transaction is None


def cut_tail(broker, app, batches):
    """Remove a stopped broker's last batches of state, and keep the log's end where it was."""
    folder = broker.data_dir / "logs" / f"{app.topic('state')}-0"
    (segment,) = folder.glob("*.log")
    content = segment.read_bytes()
    starts = [0]
    while starts[-1] < len(content):
        starts.append(starts[-1] + 12 + int.from_bytes(content[starts[-1] + 8 :][:4]))
    end = int.from_bytes(content[starts[-2] :][:8]) + 1  # The last batch is one marker.
    segment.write_bytes(content[: starts[-1 - batches]])
    for suffix in ("log", "index", "timeindex"):
        (folder / f"{end:020}.{suffix}").touch()


def test_a_state_log_that_ends_past_its_last_record_is_restored(own_broker, new_app):
    broker = own_broker()
    items = make_items(200)
    marker_gone = new_app(start(broker))
    records_gone = new_app(broker.address)
    for app in (marker_gone, records_gone):
        worker = app.create(ONE).worker(fault="group_behind").wait_until_ready()
        for part in (items[:10], items[10:20], items[20:100]):
            app.send(part, producer=app.producer(**{"linger.ms": 1_000}))
            app.wait_until_caught_up()
        worker.kill()  # The group's offset is left behind.
    broker.stop()
    cut_tail(broker, marker_gone, 1)
    cut_tail(broker, records_gone, 2)
    start(broker)

    app = marker_gone
    assert "100 items" in app.run("status").stdout
    assert app.verify()["winners_checked"] == 100
    assert json_lines(app.run("monitor", "--once", "--json").stdout)[0]["items"] == 100
    app.worker()
    app.send(items[100:])
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)

    refused = records_gone.worker()
    assert refused.exit_code() == 1
    assert re.search(r"last records of .*state.* are gone.*from offset 100", refused.log)
    assert len(records_gone.decisions()) == 100


class StateWriter:
    """Commits a wide market's state by hand, as a worker would."""

    def __init__(self, app):
        self.app = app.create({})
        self.partition = Partition({"m": {"agents": WIDE}})
        self.producer = app.producer(**{"transactional.id": f"{app.name}.0"})
        self.producer.init_transactions(30)

    def next_records(self):
        """The state after one more win for an agent of the first page, and one of the last."""
        return self.partition.feed({"values": {"a0": 1}}, {"values": {"a999": 1}}).state

    def write(self, records, begin=True, commit=True):
        if begin:
            self.producer.begin_transaction()
        for key, value, _ in records:
            self.producer.produce(self.app.topic("state"), value, key)
        assert self.producer.flush(30) == 0
        if commit:
            self.producer.commit_transaction(30)


def read_with(app, meanwhile, settle):
    """Read the state, with something happening just after the reader has asked where it ends."""

    class Overtaken(Admin):
        def ends(self, *arguments, **options):
            found = super().ends(*arguments, **options)
            meanwhile()
            return found

    with Overtaken(app.connection) as admin:
        (snapshot,) = read_state(admin, [0], settle).values()
    market = snapshot.markets["m"]
    assert market.items == snapshot.progress.next_offset
    assert market.utilities["a0"] == market.utilities["a999"] == market.items / 2
    return market.items


def test_a_read_that_would_end_inside_a_transaction_goes_on_to_its_end(app):
    writer = StateWriter(app)
    writer.write(writer.next_records())
    first, *rest = writer.next_records()
    writer.write([first], commit=False)
    assert read_with(app, lambda: writer.write(rest, begin=False), settle=True) == 4


@pytest.mark.parametrize("settle", [False, True])
def test_a_read_that_compaction_overtakes_goes_on_to_the_newer_values(app, settle):
    writer = StateWriter(app)
    app.configure_topic("state", {"segment.ms": 100, "min.cleanable.dirty.ratio": "0.01"})
    writer.write(writer.next_records())
    wait_until(lambda: not app.open_transactions(), "the commit shows")

    def is_first_commit_compacted():
        writer.write(writer.next_records())
        return all(json.loads(r.value()).get("items") != 2 for r in app.stream("state"))

    assert read_with(app, lambda: wait_until(is_first_commit_compacted, "compaction"), settle) > 2


def test_readers_of_a_busy_market_of_60_000_agents_see_only_whole_snapshots(app):
    agents = {f"a{number}": 1 for number in range(60_000)}
    app.create({"m": {"agents": agents}})
    app.configure_topic("state", {"segment.ms": 500, "min.cleanable.dirty.ratio": "0.01"})
    app.worker().wait_until_ready()
    producer = app.producer()
    following = StateLog()
    with Admin(app.connection) as admin:
        for _ in range(6):
            app.send([{"values": {f"a{n}": 1}} for n in range(0, 60_000, 20)], producer=producer)
            for state in (following, StateLog()):
                state.catch_up(admin, [0], settle=True)
                (snapshot,) = state.snapshots().values()
                market = snapshot.markets["m"]
                assert sum(market.utilities.values()) == market.items
                assert market.items == snapshot.progress.next_offset
    assert app.verify()["ok"]
