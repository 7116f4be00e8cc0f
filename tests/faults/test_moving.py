"""``move``, on topics that the test copies record by record, as a mirror does."""

import json

import pytest

from stream_pace.kafka.connection import TOPICS
from tests.harness.brokers import new_broker, running
from tests.harness.reference import AGENTS, assert_decided_once, make_items

pytestmark = pytest.mark.xdist_group("moving")

ONE = {"m": {"agents": AGENTS}}
ITEMS = make_items(400)


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    with running(new_broker(tmp_path_factory.mktemp("kafka"))) as local:
        yield local


@pytest.fixture
def old(app):
    """It has decided 200 items in two or more commits, and 100 wait."""
    worker = app.create(ONE).worker()
    upstream = app.producer(**{"transactional.id": app.name})
    upstream.init_transactions(30)
    for start in (0, 100, 200):
        if start == 200:
            app.wait_until_caught_up()
            worker.stop()
        upstream.begin_transaction()
        app.send(ITEMS[start : start + 100], producer=upstream)
        upstream.commit_transaction(30)
        if start == 0:
            app.wait_until_caught_up()
    return app


@pytest.fixture
def new(old, other, new_app):
    return new_app(other.address, name=old.name).create(ONE)


def copy(old, new, suffix, part=slice(None)):
    producer = new.producer()
    for each in list(old.stream(suffix))[part]:
        details = {"headers": each.headers() or [], "timestamp": each.timestamp()[1]}
        producer.produce(new.topic(suffix), each.value(), each.key(), 0, **details)
    assert producer.flush(30) == 0


def finish(app):
    app.send(ITEMS[300:])
    worker = app.worker()
    app.wait_until_caught_up()
    worker.stop()


def test_a_move_is_refused_until_the_copy_is_whole_and_then_goes_on_exactly(old, new):
    def refusal(*flags, code=1):
        return new.run("move", *flags, code=code).stderr

    for suffix in TOPICS:
        copy(old, new, suffix, slice(-1))
    for suffix in ("state", "decisions", "items"):
        assert f"{suffix}, partition 0, does not end as the original" in refusal(
            "--from", old.bootstrap
        )
        copy(old, new, suffix, slice(-1, None))
    assert "Give either --from" in refusal(code=2)
    assert "Give either --from" in refusal("--from", old.bootstrap, "--offsets", "end", code=2)
    assert "as in 0=120,1=98" in refusal("--offsets", "0:5", code=2)
    assert "run from 0 to 300" in refusal("--offsets", "0=301", code=2)
    assert "no offset for partition 0" in refusal("--offsets", "group", code=2)
    for flags in ([], ["--accept-data-loss"]):
        refused = new.worker(*flags)
        assert (refused.exit_code(), "Run stream-pace move" in refused.log) == (1, True)

    said = new.run("move", "--from", old.bootstrap).stdout
    assert said == "Partition 0 goes on from offset 200 of 300.\n"
    finish(new)
    assert "left as it is" in new.run("move", "--offsets", "start").stdout
    assert_decided_once(new.decisions(), ITEMS)
    findings = new.verify()
    assert (findings["winners_checked"], findings["limits"]) == (
        200,
        ["Partition 0: the app was moved here, and the check starts at offset 200."],
    )


def test_after_a_disaster_it_goes_on_from_the_last_whole_commit_and_the_stated_offset(old, new):
    records = [json.loads(record.value()) for record in old.stream("state")]
    last = max(at for at, record in enumerate(records) if record["kind"] == "accounts")
    *_, decided = [record["items"] for record in records[:last] if record["kind"] == "totals"]
    assert 0 < decided < 200
    copy(old, new, "state", slice(last + 1))
    copy(old, new, "items")
    copy(old, new, "decisions", slice(decided))
    new.run("move", "--offsets", f"0={decided}")
    finish(new)
    assert_decided_once(new.decisions(), ITEMS)
    assert new.verify()["decisions"] == 400 - decided


def test_a_copy_of_the_state_alone_is_a_loss_that_says_what_it_keeps(old):
    saved = list(old.stream("state"))
    old.delete_topic("state")
    old.create(ONE)
    for record in saved:
        old.send([record.value()], "state", key=record.key())
    refused = old.worker()
    assert refused.exit_code() == 1
    assert "goes on with that state from its offset" in refused.log
    assert "afresh" not in refused.log
