"""``verify`` on logs that the real processor wrote, and that were then tampered with."""

import json
from contextlib import nullcontext

import pytest

from stream_pace.kafka.topics import Admin
from stream_pace.monitoring.audit.audit import audit
from tests.harness.memory import MemoryApp
from tests.harness.records import Partition, defined
from tests.harness.reference import AGENTS, make_items

ONE = {"m": {"agents": AGENTS}}


@pytest.fixture(params=["memory", "app"])
def either(request):
    """The checks are plain logic, and give the same with and without a broker."""
    return request.getfixturevalue(request.param)


def altered(suffix, at, **changes):
    def tamper(logs):
        key, value, headers = logs[suffix][at]
        logs[suffix][at] = key, json.dumps(json.loads(value) | changes).encode(), headers

    return tamper


def publish(app, tamper=lambda logs: None, epochs=(ONE,)):
    """Items 0 to 99 are decided; item 100 is rejected."""
    items = [json.dumps(item).encode() for item in make_items(100)] + [b"bad"]
    app.create(ONE)
    is_in_memory = isinstance(app, MemoryApp)
    with nullcontext(app) if is_in_memory else Admin(app.connection) as admin:
        topics = admin.topics()
    partition = Partition(epochs[0], topic_ids=(topics["items"].id, topics["state"].id))
    partition.apply(*items[:50])
    partition.processor.adopt(defined(epochs[-1]))
    writes = partition.feed(*items[50:])
    logs = {
        "items": [(None, item, []) for item in items],
        "decisions": [(b"m", decision, []) for decision in writes.decisions],
        "rejected": writes.rejects,
        "state": writes.state,
    }
    tamper(logs)
    if is_in_memory:
        for suffix, records in logs.items():
            app.append(suffix, 0, records)
        return
    producer = app.producer()
    for suffix, records in logs.items():
        for key, value, headers in records:
            producer.produce(app.topic(suffix), value, key, headers=headers)
    assert producer.flush(30) == 0


def another_winner(logs):
    winner = json.loads(logs["decisions"][40][1])["winner"]
    altered("decisions", 40, winner=next(agent for agent in AGENTS if agent != winner))(logs)


TAMPERING = {
    "dropped": (lambda logs: logs["decisions"].pop(40), "offset 40 has no outcome"),
    "dropped last": (lambda logs: logs["decisions"].pop(), "offset 99 has no outcome"),
    "doubled": (lambda logs: logs["decisions"].insert(40, logs["decisions"][40]), "second outcome"),
    "winner": (another_winner, "seq 41 went to"),
    "price": (altered("decisions", 40, price=9), "seq 41 has price 9"),
    "seq": (altered("decisions", 40, seq=42), "seq 42 follows seq 40: a gap"),
    "values": (altered("decisions", 40, values={"like": 7}), "differs in its values"),
    "id": (altered("decisions", 40, id="other"), "differs in its id"),
    "reject dropped": (lambda logs: logs["rejected"].pop(), "offset 100 has no outcome"),
    "reject doubled": (lambda logs: logs["rejected"].extend(logs["rejected"]), "second outcome"),
    "stored count": (altered("state", -2, items=99), "is stored with 99 items"),
    "stored utility": (altered("state", -3, accounts=[[1, 1, 1, 1]] * 3), "but its decisions give"),
    "stored offset": (altered("state", -1, next_offset=100), "only at offset 100"),
}


def test_untouched_logs_pass(app):
    publish(app)
    assert app.run("verify").stdout.startswith("OK: 101 items, 100 decisions, 1 rejects")


@pytest.mark.parametrize("kind", TAMPERING)
def test_tampering_is_caught_and_named(either, kind):
    tamper, words = TAMPERING[kind]
    publish(either, tamper)
    assert words in audit(either.connection).first_break


ADAPTIVE = [
    {"m": {"agents": AGENTS | change, "policy": "adaptive", "half_life_items": 60, "epoch": epoch}}
    for epoch, change in [(1, {}), (2, {"like": 5})]
]


def state_altered(key, change):
    def tamper(logs):
        (at,) = [at for at, record in enumerate(logs["state"]) if record[0] == key]
        altered("state", at, **change(json.loads(logs["state"][at][1])))(logs)

    return tamper


def more_paced_utility(page):
    return {
        "accounts": [[*row[:4], row[4] * 1.000_000_000_1, *row[5:]] for row in page["accounts"]]
    }


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda logs: None, "OK: 101 items"),
        (another_winner, "seq 41 went to"),
        (state_altered(b"accounts/2/0/m", more_paced_utility), "epoch 2, stores"),
        (state_altered(b"accounts/1/0/m", more_paced_utility), "but epoch 1 leaves"),
        (state_altered(b"opening/2/0/m", more_paced_utility), "epoch 2, opened with"),
        (state_altered(b"totals/2/m", lambda _: {"shared": [0, 1, 2, 3]}), "(clock, active_weight"),
        (state_altered(b"definition/2/m", lambda _: {"max_value": 0.9}), "max_value of 0.9"),
    ],
)
def test_an_adaptive_markets_state_and_its_opening_are_checked(either, tamper, words):
    publish(either, tamper, ADAPTIVE)
    assert words in audit(either.connection).describe()


def test_a_break_exits_1(app):
    publish(app, another_winner)
    assert app.run("verify", code=1).stdout.startswith('BROKEN: partition 0: market "m"')


def test_after_retention_it_says_what_it_could_check_and_still_finds_a_gap(app, new_app):
    damaged = new_app(app.bootstrap)
    for each, tamper in [(app, lambda logs: None), (damaged, TAMPERING["dropped"][0])]:
        publish(each, tamper)
        each.delete_records("items", 0, before=10)
        each.delete_records("decisions", 0, before=20)
    findings = audit(app.connection)
    assert (findings.ok, findings.decisions, findings.winners_checked) == (True, 80, 0)
    for words in ("before offset 10 are gone", "not recomputed", "10 items before offset 20"):
        assert words in findings.describe()
    assert "offset 40 has no outcome" in audit(damaged.connection).first_break


def changed_row(change):
    def tamper(logs):
        rows = [json.loads(value)["winners"] for _, value, _ in logs["decisions"]]
        at = next(at for at, row in enumerate(rows) if at > 10 and len(row) == 2)
        altered("decisions", at, winners=change(*rows[at]))(logs)

    return tamper


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda first, second: [second, first], "slot 1, went to"),
        (lambda first, second: [first, first], "slot 2, went to"),
        (lambda first, second: [first, second | {"price": 9}], "slot 2, has price 9"),
        (lambda first, second: [first, second | {"value": 9}], "slot 2, has value 9"),
        (lambda first, second: [first], "does not list the winners"),
        (lambda first, second: None, "does not list the winners"),
    ],
)
def test_tampering_with_any_slot_is_caught(either, change, words):
    publish(either, changed_row(change), epochs=[{"m": {"agents": AGENTS, "slots": 2}}])
    assert words in audit(either.connection).first_break
