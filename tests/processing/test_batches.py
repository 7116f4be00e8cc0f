"""What a transaction holds besides its decisions: counts, state, and bounds on its size."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_pace.errors import StateError
from stream_pace.events.decision import decision_line, decision_origin, decode_decision
from stream_pace.events.records import Chunk, record_bytes
from stream_pace.events.reject import RejectRecord, decode_reject, reject_line
from stream_pace.events.state.changes import compare_all, refuse_conflicts
from stream_pace.events.state.snapshot import assemble
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.worker import PartitionStats, process_metrics, worker_metrics
from stream_pace.processing.slices import by_market
from tests.harness.records import (
    Partition,
    Record,
    decided,
    decision_keys,
    defined,
    forwarded,
    reasons,
)
from tests.harness.reference import AGENTS, POLICIES
from tests.processing.test_processor import HERE, LIKE, ONE, THERE, TWO

MIB = 2**20


def test_a_transaction_counts_what_it_holds_and_the_stored_totals_add_up():
    partition = Partition(TWO, 0, 2)
    items = [LIKE | {"market": HERE}, {"market": HERE, "values": {}}, LIKE | {"market": THERE}]
    for turn in (1, 2):
        partition.apply(*items, b"bad", timestamp=7)
        writes = partition.feed(b"worse", None, timestamp=9)
        counts = writes.counts
        assert (counts.decided, counts.unallocated, counts.forwarded) == ({HERE: 2}, {HERE: 1}, 1)
        assert (counts.rejected, counts.oldest_ms) == ({"not_json": 2, "tombstone": 1}, 7)
        assert (writes.records, writes.next_offset) == (6, 6 * turn)
        assert writes.examples["not_json"][0] == 6 * turn - 3
        assert "not JSON" in writes.examples["not_json"][1]
        assert decision_keys(writes) == [HERE.encode()] * 2
        sizes = [len(line) for line in writes.decisions] + [len(v) for _, v, _ in writes.state]
        sizes += map(record_bytes, writes.rejects + forwarded(writes, 1))
        assert writes.size_bytes == sum(sizes)
    progress = assemble(partition.state).progress
    assert progress.rejected == {"not_json": 4, "tombstone": 2}
    assert progress.least_ends == {"decisions": 4, "rejected": 6}


def test_there_is_something_to_commit_only_after_a_change():
    partition = Partition(ONE)
    processor = partition.processor
    for change in (
        lambda: None,
        lambda: partition.apply(LIKE),
        lambda: processor.adopt(defined({"m": ONE["m"] | {"epoch": 2}})),
    ):
        change()
        assert processor.has_changes is True
        partition.commit()
        processor.adopt(defined(ONE))
        assert processor.has_changes is False


def test_no_more_is_taken_once_8_mib_wait_to_be_committed():
    partition = Partition(ONE)
    large = LIKE | {"meta": "x" * (MIB // 2)}
    partition.apply(*[large] * 15)
    assert [partition.processor.room(limit) for limit in (100, 15, 3)] == [85, 0, 0]
    partition.apply(large)
    assert partition.processor.room(100) == 0
    partition.commit()
    assert partition.processor.room(100) == 100


def test_a_slice_of_a_market_that_lists_every_agent_stays_near_8_mib():
    agents = {f"{number:0100}": 1 for number in range(1_000)}
    partition = Partition({"m": {"agents": agents, "policy": "proportional"}})
    value = json.dumps({"values": {f"{0:0100}": 1}}).encode()
    partition.processor.apply(Chunk(0, 0, 500, [Record(offset, value) for offset in range(500)]))
    assert 8 * MIB < partition.commit().size_bytes < 8.5 * MIB


@pytest.mark.parametrize("policy", POLICIES)
def test_a_wide_market_stores_every_account_that_an_item_changes(policy):
    agents = {f"a{number}": 1 for number in range(700)}
    settings = {"total_values": agents} if policy == "set-aside" else POLICIES[policy]
    partition = Partition({"m": {"agents": agents, "policy": policy, **settings}})
    partition.commit()
    for bidders in (["a1", "a300"], ["a699", "a2"], [], ["a256", "a255", "a512"]):
        writes = partition.feed({"values": dict.fromkeys(bidders, 1)})
        assert assemble(partition.state).markets["m"].save() == writes.counts.markets["m"].save()
        assert writes.counts.unallocated["m"] == (not bidders)
        is_split = bidders and policy in ("set-aside", "proportional")
        assert len(decided(writes)[0].get("shares", [])) == (700 if is_split else 0)


@pytest.mark.parametrize(("topic_id", "id"), [("i", "0-0"), ("another topic", "1-0")])
def test_an_origin_header_counts_only_on_the_topic_that_it_names(topic_id, id):
    writes = Partition(TWO, 0, 2, topic_ids=(topic_id, "s")).feed(LIKE | {"market": THERE})
    ((_, value, headers),) = forwarded(writes, 1)
    assert decided(Partition(TWO, 1, 2).feed(value, headers=headers))[0]["id"] == id


def test_an_item_that_is_forwarded_twice_keeps_where_and_when_it_first_landed():
    only = {THERE: {"agents": AGENTS}}
    first = Partition(only, 1, 2)
    first.feed(b"")
    ((key, value, headers),) = forwarded(first.feed(LIKE, key=HERE.encode(), timestamp=9), 0)
    ((key, value, headers),) = forwarded(
        Partition(only, 0, 2).feed(value, key=key, headers=headers), 1
    )
    (decision,) = decided(first.feed(value, key=key, headers=headers))
    assert [decision[field] for field in ("market", "id", "ts", "home_offset")] == [
        THERE,
        "1-1",
        0.009,
        2,
    ]


@pytest.mark.parametrize("unknown_agents", ["reject", "ignore"])
def test_an_agents_name_counts_however_it_is_escaped(unknown_agents):
    partition = Partition({"m": {"agents": AGENTS, "unknown_agents": unknown_agents}})
    (decision,) = decided(partition.feed(b'{"values": {"lik\\u0065": 2}}'))
    assert (decision["winner"], decision["values"]) == ("like", {"like": 2})


def test_dedupe_remembers_into_a_new_epoch_and_says_what_it_found():
    partition = Partition({"m": {"agents": AGENTS, "dedupe_items": 5}})
    partition.feed(LIKE | {"id": 7}, LIKE, LIKE)
    partition.restart({"m": {"agents": AGENTS, "dedupe_items": 1_000, "epoch": 2}})
    writes = partition.feed(LIKE, LIKE | {"id": "7"})
    assert reasons(writes) == ["duplicate"]
    assert writes.examples["duplicate"][1].startswith('id "7" is among the market\'s last 1,000')


def test_a_reject_is_read_back_whole_or_as_it_was_cut():
    headers = [("trace", b"t"), ("reason", b"theirs"), ("stream-pace-origin", b"junk")]
    partition = Partition(ONE, max_bytes=5_000)
    writes = partition.feed(None, b"\xff" * 9_000, key=b"k", headers=headers)
    whole, cut = (Record(0, value, key, headers=h) for key, value, h in writes.rejects)
    message = writes.examples["tombstone"][1]
    facts = {"reason": "tombstone", "message": message, "partition": 0, "offset": 0}
    assert decode_reject(whole) == RejectRecord(**facts, key=b"k", value=None, headers=headers[:1])
    shown = facts | {"topic": "app.items", "key": "k", "value": None}
    assert json.loads(reject_line(whole)) == shown
    found = decode_reject(cut)
    assert (found.offset, found.truncated, found.value) == (1, 9_000, b"\xff" * 1_024)
    assert json.loads(reject_line(cut))["value"] == "\\xff" * 1_024
    with pytest.raises(StateError, match="offset 0 is not a reject"):
        decode_reject(replace(whole, headers=[]))


def test_a_decision_is_read_back_whatever_its_meta():
    meta = b'{"winners":\r\n [1e999, %s]}' % (b"9" * 5_000)
    (line,) = Partition(ONE).feed(b'{"values": {"like": 2}, "meta": %s}' % meta).decisions
    decision = decode_decision(line)
    assert (decision.winner, decision.winners) == ("like", None)
    assert decision.meta == {"winners": [float("inf")] * 2}
    assert decision_origin(line) == (0, 0)
    assert decision_line(Record(0, line)) == line.replace(b"\r\n", b"")
    assert decision_line(Record(0, None)) == b"null"
    for content in (None, b"{}", b"\xff"):
        with pytest.raises(StateError, match="not a decision"):
            decode_decision(content)


@pytest.mark.parametrize(
    ("key", "change", "words"),
    [
        (b"progress", {"format": 7}, 'record "progress" has format 7, .* up to format 6.*Upgrade'),
        (b"progress", {"kind": "other"}, "cannot be read.*Only stream-pace may write"),
        (b"definition/1/m", {"agent_count": 4}, "3 names for 4 agents"),
        (b"accounts/1/0/m", {"accounts": [[0] * 4]}, "1 accounts for 3 agents"),
    ],
)
def test_state_that_cannot_be_used_is_named(key, change, words):
    partition = Partition(ONE)
    partition.commit()
    partition.state[key] = json.dumps(json.loads(partition.state[key]) | change).encode()
    with pytest.raises(StateError, match=words):
        assemble(partition.state)


def test_each_kind_of_change_to_a_market_is_described():
    plain = {"agents": AGENTS}
    adaptive = {"agents": AGENTS, "policy": "adaptive"}
    stored = dict.fromkeys(["same", "gone", "reset", "edited"], plain)
    stored |= {"ahead": plain | {"epoch": 3}, "carried": adaptive}
    configured = dict.fromkeys(["same", "ahead", "added"], plain) | {
        "reset": {"agents": {"like": 1}, "epoch": 2},
        "edited": plain | {"dedupe_items": 5},
        "carried": adaptive | {"agents": AGENTS | {"like": 2}, "epoch": 2},
    }
    changes = compare_all(defined(configured), defined(stored))
    assert "\n".join(change.describe() for change in changes).splitlines() == [
        'Market "same" is unchanged, in epoch 1.',
        'Market "ahead" goes on in epoch 3; the file is older.',
        'Market "added" is new. It opens in epoch 1.',
        'Market "reset" goes from epoch 1 to epoch 2.',
        "  agents.comment: 1.0 -> absent",
        "  agents.digest: 2.0 -> absent",
        '  Starting afresh: "like".',
        '  Leaving: "comment", "digest".',
        'Market "edited" differs from the one running as epoch 1 (stored -> file):',
        "  dedupe_items: 0 -> 5",
        "Set epoch = 2 to make the change, or undo it.",
        'Market "carried" goes from epoch 1 to epoch 2.',
        "  agents.like: 1.0 -> 2.0",
        '  Keeping their state: "comment", "digest".',
        '  Starting afresh: "like".',
        'Market "gone" is not in the file. It goes on as it is stored.',
    ]
    refuse_conflicts(changes[:4])
    many = {"agents": dict.fromkeys("abcdefghijklmnopqrstuv", 1), "epoch": 2, "slots": 2}
    (change,) = compare_all(defined({"m": many}), defined(ONE))
    assert "\n  and 6 more\n" in change.describe()
    assert change.describe().endswith(
        "0.1.0 cannot run it. Upgrade every worker and monitor first."
    )


def test_a_workers_metrics_are_those_of_its_commits(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 5.3)
    table = {"agents": {"a": 1, "b": 1}, "policy": "adaptive", "epoch": 3}
    partition = Partition({HERE: table}, 0, 2)
    stats = PartitionStats()
    stats.restored(0)
    for items in ([{"a": 1}, {}], [{"a": 50}]):
        own = [{"market": HERE, "values": values} for values in items]
        writes = partition.feed(*own, LIKE | {"market": THERE}, None)
        stats.committed(writes.counts, writes.next_offset, 0.02)
    stats.end_offset = 12
    stats.held_back = 4
    found = {
        (sample.name.removeprefix("stream_pace_"), *sample.labels.values()): sample.value
        for metric in [*worker_metrics({0: stats}, Selection(9)), *process_metrics(8, True)]
        for sample in metric.samples
        if sample.value and sample.labels.get("le", "") in ("", "0.01", "0.025", "0.5", "+Inf")
    }
    market = (HERE, "3")
    a = (HERE, "3", "a")
    b = (HERE, "3", "b")
    assert found == pytest.approx(
        {
            ("items_decided_total", HERE): 3,
            ("items_unallocated_total", HERE): 1,
            ("market_epoch", HERE): 3,
            ("worker_partitions",): 1,
            ("items_rejected_total", "0", "tombstone"): 2,
            ("items_forwarded_total", "0"): 2,
            ("lag_offsets", "0"): 5,
            ("held_back_offsets", "0"): 4,
            ("restores_total", "0"): 1,
            **{
                ("transaction_duration_seconds_bucket", "0", b): 2 for b in ("0.025", "0.5", "+Inf")
            },
            ("transaction_duration_seconds_count", "0"): 2,
            ("transaction_duration_seconds_sum", "0"): 0.04,
            **{("decision_delay_seconds_bucket", "0", bound): 2 for bound in ("0.5", "+Inf")},
            ("decision_delay_seconds_count", "0"): 2,
            ("decision_delay_seconds_sum", "0"): 0.6,
            ("agent_wins_total", *a): 2,
            ("agent_utility", *a): 51,
            ("agent_multiplier", *a): 3 / 21,
            ("agent_multiplier", *b): float("inf"),
            ("agent_restarts_total", *a): 1,
            ("agent_capped_values_total", *a): 1,
            ("agent_idle", *b): 1,
            ("market_restarts_total", *market): 1,
            ("market_capped_values_total", *market): 1,
            ("market_idle_agents", *market): 1,
            ("kafka_last_contact_timestamp_seconds",): 8,
            ("markets_file_accepted",): 1,
        }
    )


@given(st.lists(st.integers(0, 5), min_size=1, max_size=60))
def test_each_market_has_one_group_of_items_which_keeps_their_order(markets):
    order, groups = by_market(np.array(markets))
    assert [(market, order[start:end].tolist()) for market, start, end in groups] == [
        (market, [at for at, each in enumerate(markets) if each == market])
        for market in sorted(set(markets))
    ]


def test_a_value_above_the_markets_limit_is_not_told_to_become_null():
    partition = Partition({"m": {"agents": {"a": 1}, "max_value": 1}})
    messages = [partition.feed({"values": {"a": v}}).examples["bad_value"][1] for v in (-1, 2)]
    assert messages[0].endswith("; use null for no interest.")
    assert messages[1].endswith("is too large. This market's max_value is 1.0.")
