"""Topics that were compacted, trimmed, deleted, set up wrongly or written by another release."""

import json
import re
import signal
import uuid

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from stream_pace.kafka.stored import StateLog
from stream_pace.kafka.topics import Admin
from tests.harness.commands import wait_until
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}
ITEMS = make_items(300)


@pytest.fixture
def used(app):
    """An app that has decided the first hundred items, and has no worker now."""
    worker = app.create(ONE).worker()
    app.send(ITEMS[:100])
    app.wait_until_caught_up()
    worker.stop()
    return app


def finish(app, *flags):
    app.send(ITEMS[200:])
    worker = app.worker(*flags).wait_until_ready()
    app.wait_until_caught_up()
    return worker


def refusal(app, code=1):
    worker = app.worker()
    assert worker.exit_code() == code, worker.log
    assert "Traceback" not in worker.log
    return worker.log


def test_restore_from_a_compacted_topic_reads_few_records_however_old_the_stream(app):
    app.create(ONE).configure_topic(
        "state",
        {"segment.ms": 100, "min.cleanable.dirty.ratio": "0.01", "delete.retention.ms": 100},
    )
    worker = app.worker().wait_until_ready()
    producer = app.producer(**{"linger.ms": 0})
    items = make_items(2_000)
    sent = 0

    def commit_one_more():
        nonlocal sent
        app.send([items[sent]], producer=producer)
        sent += 1
        worker.wait_for(lambda: worker.metric("items_decided_total") == sent, "it has committed")

    def is_compacted():
        commit_one_more()  # Only a write closes the open segment.
        with Admin(app.connection) as admin:
            (state := StateLog()).catch_up(admin, [0])
        return state.records_read <= 20

    while sent < 100:
        commit_one_more()
    wait_until(is_compacted, "the state topic is compacted")
    worker.stop()

    successor = app.worker()
    app.send(items[sent:])
    app.wait_until_caught_up()
    assert int(re.search(r"restored from (\d+) state records", successor.log)[1]) <= 20
    assert_decided_once(app.decisions(), items)


def test_state_that_ends_in_an_open_or_aborted_transaction_is_restored_without_it(used):
    totals = {"kind": "totals", "format": 1, "market": "m", "epoch": 1, "items": 9_999}
    for ends_it in (True, False):
        former = used.producer(**{"transactional.id": f"{used.name}.0"})
        former.init_transactions(30)
        former.begin_transaction()
        used.send([totals], "state", former, key="totals/1/m", partition=0)
        if ends_it:
            former.abort_transaction(30)
    used.send(ITEMS[100:200])
    finish(used)
    assert_decided_once(used.decisions(), ITEMS)


@pytest.mark.parametrize("group_offset", [None, 10, 200])
def test_the_stored_offset_decides_whatever_the_group_says(used, group_offset):
    used.send(ITEMS[100:200])
    if group_offset is None:
        used.admin.delete_consumer_groups([used.name])[used.name].result(30)
    else:
        place = TopicPartition(used.topic("items"), 0, group_offset)
        offsets = ConsumerGroupTopicPartitions(used.name, [place])
        used.admin.alter_consumer_group_offsets([offsets])[used.name].result(30)
    finish(used)
    assert_decided_once(used.decisions(), ITEMS)
    with Admin(used.connection) as admin:
        wait_until(lambda: admin.group_offsets() == {0: 300}, "the group's offset is right")


def test_unread_input_lost_to_retention_stops_the_worker_until_accepted(used):
    used.send(ITEMS[100:200])
    used.delete_records("items", 0, before=200)
    assert re.search(r"Offsets 100 to 199 .* deleted.*--accept-data-loss", refusal(used))
    assert "deleted before they were read" in used.verify(code=1)["first_break"]
    finish(used, "--accept-data-loss")
    assert_decided_once(used.decisions(), ITEMS[:100] + ITEMS[200:])
    assert used.verify()["limits"] == ["Partition 0: items before offset 200 are gone."]


def test_aborted_input_is_never_decided_and_its_markers_are_no_loss(used):
    worker = used.worker()
    upstream = used.producer(**{"transactional.id": f"{used.name}-upstream"})
    upstream.init_transactions(30)
    for items, end in [
        (make_items(50, start=1_000), upstream.abort_transaction),
        (ITEMS[100:200], upstream.commit_transaction),
        (make_items(50, start=2_000), upstream.abort_transaction),
    ]:
        upstream.begin_transaction()
        used.send(items, producer=upstream)
        end(30)
    used.wait_until_caught_up()
    worker.stop()
    used.delete_records("items", 0, before=used.status().partitions[0].end)
    finish(used)
    assert_decided_once(used.decisions(), ITEMS)


def test_a_recreated_items_topic_stops_the_worker_even_when_it_is_longer(used):
    running = used.worker().wait_until_ready()
    used.delete_topic("items")
    assert running.exit_code() == 1
    assert re.search(r"items was deleted.*--accept-data-loss", running.log)

    used.create(ONE).send(ITEMS[100:200] + make_items(50, start=1_000))
    assert re.search(r"items was deleted and recreated.*--accept-data-loss", refusal(used))
    finish(used, "--accept-data-loss")
    assert_decided_once(used.decisions(), ITEMS[:200] + make_items(50, start=1_000) + ITEMS[200:])
    assert used.verify()["limits"]


def test_a_recreated_state_topic_never_starts_from_zero_in_silence(used):
    used.delete_topic("state")
    assert re.search(r"pacing state of partition 0 is gone.*--accept-data-loss", refusal(used))
    assert len(used.decisions()) == 100
    finish(used, "--accept-data-loss")
    assert_decided_once(used.decisions()[100:], ITEMS[200:])
    assert used.verify()["winners_checked"] == 100


def test_a_state_topic_that_is_not_compacted_is_refused(app):
    app.create(ONE).configure_topic("state", {"cleanup.policy": "compact,delete"})
    assert "--add-config cleanup.policy=compact" in refusal(app, code=2)


def test_partition_counts_that_disagree_are_refused(app):
    app.create(ONE).add_partitions("items", 3)
    assert re.search(r"items has 3, .*state has 1.*--partitions 3", refusal(app, code=2))


def test_state_of_a_newer_format_is_refused_and_left_untouched(used):
    used.send([json.dumps({"format": 99, "kind": "novel"}).encode()], "state", key="totals/1/m")
    before = [(record.offset(), record.value()) for record in used.stream("state")]
    used.send(ITEMS[100:])
    assert re.search(r"has format 99.*Upgrade", refusal(used))
    assert [(record.offset(), record.value()) for record in used.stream("state")] == before


@pytest.mark.parametrize("suffix", ["items", "state", "decisions"])
def test_nothing_is_committed_with_a_topic_that_was_recreated_unnoticed(used, suffix):
    worker = used.worker(fault="no_watch").wait_until_ready()
    used.wait_until_caught_up()
    worker.signal(signal.SIGSTOP)
    used.delete_topic(suffix)
    used.create(ONE).send(ITEMS[100:])
    worker.signal(signal.SIGCONT)
    # It either stops at its next restore, or waits for a topic that will never come back.
    worker.wait_for(lambda: not worker.is_running or "was deleted" in worker.log, "it has noticed")
    assert [d["id"] for d in used.decisions()] == [
        item["id"] for item in ITEMS[: 0 if suffix == "decisions" else 100]
    ]


@pytest.mark.parametrize("suffix", ["decisions", "rejected"])
def test_a_deleted_topic_of_outcomes_stops_the_worker_and_verifies_once_accepted(used, suffix):
    running = used.worker()
    used.send([b"bad"])
    used.wait_until_caught_up()
    used.delete_topic(suffix)
    assert running.exit_code() == 1
    assert re.search(f"committed to .*{suffix}.* are gone.*--accept-data-loss", refusal(used))
    finish(used, "--accept-data-loss").stop()
    assert [d["seq"] for d in used.decisions()][-100:] == list(range(101, 201))
    findings = used.verify()
    assert (findings["decisions"], "a loss was accepted" in findings["limits"][0]) == (100, True)
    used.worker().wait_until_ready()

    # What follows the loss is still checked in full.
    used.send([json.dumps(used.decisions()[-1]).encode()], "decisions")
    assert "second outcome" in used.verify(code=1)["first_break"]


def test_a_refusal_lists_every_loss_of_every_partition_and_what_accepting_does(app):
    worker = app.create(ONE, partitions=2).worker()
    for partition in (0, 1):
        app.send([b"bad"] * 10, partition=partition)
    app.wait_until_caught_up()
    worker.stop()
    app.delete_topic("rejected")
    for partition in (0, 1):
        app.send([b"bad"] * 5, partition=partition)
        app.delete_records("items", partition, before=12 + partition)
    lines = [line for line in refusal(app).splitlines() if line.startswith("- ")]
    expected = [
        "rejected, partition 0, are gone.* does not write them again",
        "Offsets 10 to 11 .*partition 0.* goes on from offset 12, and those items are never",
        "rejected, partition 1, are gone.* does not write them again",
        "Offsets 10 to 12 .*partition 1.* goes on from offset 13, and those items are never",
    ]
    assert all(re.search(*pair) for pair in zip(expected, lines, strict=True))


def test_verify_reports_items_that_an_accepted_loss_had_decided_again(used):
    progress = json.loads({r.key(): r.value() for r in used.stream("state")}[b"progress"])
    used.send([progress | {"items_topic_id": str(uuid.uuid4())}], "state", key="progress")
    assert "an item that was sent to both topics is decided twice" in refusal(used)
    finish(used, "--accept-data-loss")
    assert len(used.decisions()) == 300
    assert "the item at offset 0 was decided twice" in used.verify(code=1)["first_break"]


def test_the_same_items_sent_again_to_a_recreated_topic_are_not_taken_for_repeats(used):
    used.delete_topic("items")
    used.create(ONE).send(ITEMS[:100])
    finish(used, "--accept-data-loss")
    assert used.verify()["decisions"] == 200
