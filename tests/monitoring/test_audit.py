"""``verify`` across partitions, policies, retention and accepted losses, with no broker."""

import json
from dataclasses import replace

import msgspec
import pytest

from stream_pace.events.records import Chunk
from stream_pace.monitoring.audit.audit import audit
from stream_pace.monitoring.audit.findings import Findings
from stream_pace.pacing.definition import define
from tests.harness.reference import AGENTS, POLICIES, make_items, make_rough_items
from tests.processing.test_processor import HERE, ONE, THERE, TWO


def said(app):
    return audit(app.connection).describe()


@pytest.fixture
def crossing(memory):
    """All land on partition 0. Offsets 0 to 9 live there, 10 to 19 do not, and two are bad."""
    bad = [b"bad", {"market": THERE, "values": {"stranger": 1}}]
    items = make_items(10, HERE) + make_items(10, THERE)
    items[3]["meta"] = {"user": 1}
    return memory.create(TWO, partitions=2).send(items + bad).decide()


def test_every_record_is_counted_where_it_belongs(crossing):
    crossing.send(make_items(3, HERE))
    assert audit(crossing.connection) == Findings(
        items=22, decisions=20, rejects=2, forwarded=11, winners_checked=20, waiting=3
    )
    assert said(crossing) == (
        "OK: 22 items, 20 decisions, 2 rejects, 11 forwarded, 3 waiting; 20 winners recomputed."
    )


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_passes_through_several_epochs(memory, policy, slots):
    if slots > 1 and policy not in ("pace", "seeded", "adaptive"):
        slots = 1
    table = {"agents": AGENTS, "policy": policy, "slots": slots, **POLICIES[policy]}
    if policy == "adaptive":
        table["half_life_items"] = 3_000
    memory.create({"m": table})
    for epoch, weights in enumerate([AGENTS, dict.fromkeys(AGENTS, 1), AGENTS], 1):
        memory.define({"m": table | {"agents": weights, "epoch": epoch}})
        memory.send(make_rough_items(700 * (epoch % 2), AGENTS, start=epoch)).decide()
    assert said(memory).endswith("0 waiting; 1,400 winners recomputed.")


def test_an_epoch_of_0_2_0_is_checked_by_its_own_rule(memory):
    table = {"agents": AGENTS, "policy": "adaptive"}
    memory.create({}).workers[0].processor.adopt({"m": replace(define(**table), has_old_rule=True)})
    memory.send(make_items(100)).decide().define({"m": table | {"epoch": 2}})
    assert said(memory.send(make_items(100)).decide()).endswith("200 winners recomputed.")
    heads = [r.offset for r in memory.logs["state"][0] if r.key == b"definition/1/m"]
    memory.alter("state", 0, *heads, format=4)
    assert said(memory).startswith('BROKEN: partition 0: market "m", epoch 1, seq')


def test_a_forwarded_copy_that_is_lost_is_a_break(memory):
    memory.create(TWO, partitions=2).send(make_items(5, THERE), partition=0)
    memory.send(make_items(5, HERE), partition=1).decide(rounds=1)
    memory.remove("items", 0, 7)
    assert said(memory) == "BROKEN: partition 1: the item at offset 2 has no outcome."


def test_a_forwarded_copy_that_is_doubled_is_a_break(crossing):
    copy = crossing.logs["items"][1][4]
    crossing.append("items", 1, [(copy.key, copy.value, copy.headers)])
    wanted = "BROKEN: partition 0: the item at offset 14 has more than one outcome."
    assert said(crossing) == said(crossing.decide()) == wanted


@pytest.mark.parametrize(
    ("partition", "changes", "words"),
    [
        (0, {"meta": {"user": 2}}, "the decision at offset 3 differs in its meta from the item at"),
        (0, {"meta": None}, "differs in its meta"),
        (0, {"values": "none"}, "differs in its content"),
        (0, {"market": THERE}, "epoch 1, seq 4 has no stored definition on this partition"),
        (0, {"epoch": 2}, "epoch 2, seq 4 has no stored definition"),
        (0, {"seq": 3}, "seq 3 follows seq 3: a repeat"),
        (0, {"value": 7}, "seq 4 has value 7.0, which is not the winner's"),
        (0, {"price": None}, "seq 4 has price None"),
        (0, {"shares": {"like": 1}}, "has shares that its policy does not give"),
        (0, {"winners": []}, "does not list the winners"),
        (0, {"seq": "x"}, "the decision at offset 3 is unreadable"),
        (0, {"partition": 1}, "misstates where its item first landed, (0, 3)"),
        (1, {"offset": 3}, "partition 1: the decision at offset 3 misstates where its item"),
    ],
)
def test_a_changed_decision_is_a_break(crossing, partition, changes, words):
    crossing.alter("decisions", partition, 3, **changes)
    findings = audit(crossing.connection)
    assert (findings.ok, words in findings.first_break) == (False, True), findings.first_break


@pytest.mark.parametrize("policy", ["set-aside", "proportional"])
def test_wrong_shares_are_a_break(memory, policy):
    memory.create({"m": {"agents": AGENTS, "policy": policy, **POLICIES[policy]}})
    memory.send(make_items(9)).decide()
    for shares in (None, dict.fromkeys(AGENTS, 1 / 3)):
        memory.alter("decisions", 0, 5, shares=shares)
        assert "seq 6 has shares that its policy does not give" in said(memory)


def test_a_changed_item_or_reject_is_a_break(crossing):
    crossing.logs["rejected"][1][0].headers = []
    assert "partition 1: the reject at offset 0 does not say what it is of" in said(crossing)
    crossing.logs["rejected"][0][0].value = b"other"
    assert "reject at offset 0 differs in its bytes from the item at offset 20" in said(crossing)
    crossing.alter("items", 0, 5, market="other")
    assert "differs in its market" in said(crossing)
    crossing.logs["items"][0][4].value = b"bad"
    assert "differs in its content" in said(crossing)
    crossing.remove("items", 0, 2)
    assert "the decision at offset 2 is of offset 2, where there is no item" in said(crossing)


def test_items_that_the_worker_had_to_clean_or_cut_pass(memory):
    items = [
        {"values": {"like": "0.5", "digest": None, "other": 1}},
        b'{"values": {"lik\\u0065": " 1 "}}',
        b"x" * 2**20,
    ]
    memory.create({"m": {"agents": AGENTS, "unknown_agents": "ignore"}}).send(items).decide()
    assert said(memory).startswith("OK: 3 items")


def test_a_decision_of_an_earlier_epoch_may_not_follow_a_later_one(memory):
    memory.create(ONE).send(make_items(2)).decide().define({"m": ONE["m"] | {"epoch": 2}})
    memory.send(make_items(2)).decide().alter("decisions", 0, 3, epoch=1, seq=3)
    assert "epoch 1, seq 3 comes after a decision of a later epoch" in said(memory)


def test_after_retention_it_says_what_it_could_not_check(crossing):
    crossing.delete_records("items", 1, before=3)
    crossing.delete_records("decisions", 0, before=4)
    assert said(crossing).splitlines() == [
        "OK as far as could be checked: 22 items, 16 decisions, 2 rejects, 8 forwarded, 0 waiting; "
        "10 winners recomputed.",
        "Partition 1: items before offset 3 are gone.",
        f'The first decisions of market "{HERE}", epoch 1, are gone: its winners were not '
        "recomputed.",
        "Partition 0: the outcomes of 4 items before offset 4 may have been deleted, and were not "
        "looked for.",
        "The forwarded copies of 3 items may be among those that were not read.",
    ]
    crossing.delete_records("decisions", 0, before=10)
    assert "the outcomes of 21 items before offset 22" in said(crossing)


def test_items_that_were_deleted_unread_or_a_recreated_topic_are_a_break(crossing):
    crossing.send(make_items(3, HERE)).delete_records("items", 0, before=22)
    assert said(crossing).startswith("OK")
    crossing.delete_records("items", 0, before=24)
    assert "partition 0: offsets 22 to 23 of the items were deleted before" in said(crossing)
    crossing.ids["items"] = "another"
    assert said(crossing) == "BROKEN: app.items was deleted and recreated."


def test_items_behind_an_open_transaction_are_named(crossing):
    crossing.send(make_items(5, HERE)).open_at[0] = 24
    findings = audit(crossing.connection)
    assert (findings.ok, findings.waiting) == (True, 2)
    assert findings.limits[0].startswith("Partition 0: 3 offsets are held back")


def test_a_transaction_that_ends_in_a_moment_is_waited_for(crossing, monkeypatch):
    crossing.send(make_items(5, HERE)).open_at[0] = 24
    pauses = []

    def end_it(seconds):
        pauses.append(seconds)
        del crossing.open_at[0]

    monkeypatch.setattr("stream_pace.monitoring.audit.audit._OPEN_SECONDS", 5)
    monkeypatch.setattr("time.sleep", end_it)
    findings = audit(crossing.connection)
    assert (findings.waiting, findings.limits, len(pauses)) == (5, [], 1)


def test_state_is_read_past_a_transaction_whose_commit_has_not_reached_it(crossing, monkeypatch):
    whole = audit(crossing.connection)
    ends = crossing.ends

    def open_on_state(suffix, partitions, committed=True):
        is_held = suffix == "state" and committed
        return dict.fromkeys(partitions, 0) if is_held else ends(suffix, partitions, committed)

    monkeypatch.setattr(crossing, "ends", open_on_state)
    assert audit(crossing.connection) == whole


def test_an_item_with_no_values_is_under_any_max_value(memory):
    memory.create({"m": {"agents": AGENTS, "max_value": 1}}).send([{"values": {}}]).decide()
    assert said(memory).startswith("OK: 1 item")


def test_a_commit_that_comes_while_the_logs_are_read_is_no_break(crossing, monkeypatch):
    ends = crossing.ends

    def ends_after_a_commit(suffix, *arguments, **options):
        if suffix == "items" and len(crossing.logs["items"][0]) == 22:
            crossing.send(make_items(3, HERE, start=10)).decide()
        return ends(suffix, *arguments, **options)

    monkeypatch.setattr(crossing, "ends", ends_after_a_commit)
    assert said(crossing).startswith("OK: 22 items, 20 decisions, 2 rejects, 11 forwarded, 3 wait")


def test_decisions_whose_schemas_cannot_be_had_are_counted_as_unchecked(memory):
    memory.create(ONE).send(make_items(3)).decide()
    memory.logs["items"][0][1].value = b"\0\0\0\0\x07" + memory.logs["items"][0][1].value
    assert "Partition 0: 1 decisions were not compared with their items" in said(memory)


def accept_loss(app, offset):
    """As a worker does that has lost its state, and goes on from this offset."""
    worker = app.workers[0]
    worker.state = {}
    app.logs["state"][0] = []
    worker.restart(ONE)
    worker.processor.apply(Chunk(0, 0, offset, []))
    since = {suffix: len(app.logs[suffix][0]) for suffix in ("decisions", "rejected")}
    app.decide().alter("state", 0, -1, since=since | {"items": offset})


@pytest.mark.parametrize(
    ("offset", "words"),
    [
        (10, "a loss was accepted, and the check starts at offset 10."),
        (9, "the item at offset 9 was decided twice: it has the reject at offset 0, and"),
        (4, "the item at offset 4 was decided twice: it has the decision at offset 4, and"),
    ],
)
def test_it_looks_behind_an_accepted_loss_for_items_decided_twice(memory, offset, words):
    memory.create(ONE).send([*make_items(9), b"bad"]).decide().send(make_items(5, start=9))
    accept_loss(memory, offset)
    assert words in said(memory)


@pytest.mark.parametrize("change", [{"timestamp": 5_001}, {"value": b'{"values": {}}'}])
def test_another_item_at_the_same_offset_is_no_repeat(memory, change):
    memory.create(ONE).send(make_items(5)).decide()
    memory.logs["items"][0] = [replace(record, **change) for record in memory.logs["items"][0]]
    accept_loss(memory, 0)
    findings = json.loads(msgspec.json.encode(audit(memory.connection)))
    assert (findings["ok"], findings["decisions"], findings["winners_checked"]) == (True, 5, 5)


@pytest.mark.parametrize("moved", ["exact", "stated"])
def test_after_an_exact_move_winners_are_checked_on_from_the_copied_decisions(memory, moved):
    memory.create(ONE).send(make_items(5)).decide().send(make_items(4, start=5)).decide()
    memory.alter("state", 0, -1, since={"items": 5, "decisions": 5, "rejected": 0}, moved=moved)
    findings = audit(memory.connection)
    assert (findings.ok, findings.decisions) == (True, 4)
    assert findings.winners_checked == (4 if moved == "exact" else 0)
    assert "the app was moved here, and the check starts at offset 5" in findings.limits[0]
