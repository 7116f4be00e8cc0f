"""The group's offset of a busy partition falls behind, and a loss of state is no worse for that."""

import re

import pytest

from stream_pace.kafka.topics import Admin
from tests.harness.commands import wait_until
from tests.harness.reference import AGENTS, make_items

ONE = {"m": {"agents": AGENTS}}
ITEMS = make_items(50)


def group_offset(app, partition=0):
    with Admin(app.connection) as admin:
        return admin.group_offsets_and_notes()[partition]


def commit_each(app, *batches, **placing):
    for batch in batches:
        app.send(batch, producer=app.producer(**{"linger.ms": 1_000}), **placing)
        app.wait_until_caught_up()


def killed_while_behind(app, last):
    worker = app.create(ONE).worker(fault="group_behind").wait_until_ready()
    commit_each(app, ITEMS[:10], ITEMS[10:20], ITEMS[20:30], last)
    assert group_offset(app)[0] <= 20
    worker.kill()


@pytest.mark.parametrize("last", [[b"bad", ITEMS[30]], [ITEMS[30], b"bad"]])
def test_after_a_loss_of_state_the_outcomes_say_where_to_go_on(app, last):
    killed_while_behind(app, last)
    app.send(ITEMS[31:])
    app.delete_topic("state")
    refused = app.worker()
    assert refused.exit_code() == 1
    assert "from offset 32 (the group's)." in refused.log
    app.worker("--accept-data-loss").wait_until_ready()
    app.wait_until_caught_up()
    assert [decision["id"] for decision in app.decisions()] == [item["id"] for item in ITEMS]
    assert len(app.rejects()) == 1


@pytest.mark.parametrize("how", ["deleted", "trimmed"])
def test_if_the_outcomes_are_gone_too_nothing_is_decided_twice(app, how):
    killed_while_behind(app, ITEMS[30:40])
    app.delete_topic("state")
    if how == "deleted":
        app.delete_topic("decisions")
    else:
        app.delete_records("decisions", 0, before=-1)
    worker = app.worker("--accept-data-loss").wait_until_ready()
    assert re.search("from offset 40 .* may never be decided", worker.log)
    commit_each(app, ITEMS[40:])
    assert [decision["id"] for decision in app.decisions()] == [item["id"] for item in ITEMS[40:]]


def test_it_is_exact_after_a_forwarded_item_after_a_stop_and_when_idle(app):
    worker = app.create(ONE, partitions=2).worker(fault="group_behind").wait_until_ready()
    here = app.status().markets["m"].partition
    commit_each(app, [b"bad"], [b"bad"], [b"bad"], [b"bad", ITEMS[0]], partition=1 - here)
    assert group_offset(app, 1 - here) == (5, "")
    commit_each(app, ITEMS[1:2], ITEMS[2:3], ITEMS[3:4], partition=here)
    end = app.status().partitions[here].end
    assert group_offset(app, here)[0] < end
    worker.stop()
    assert group_offset(app, here) == (end, "")

    app.worker().wait_until_ready()
    producer = app.producer()
    for item in ITEMS[4:]:
        app.send([item], producer=producer, partition=here)
    wait_until(lambda: group_offset(app, here) == (end + 46, ""), "it has caught up")
