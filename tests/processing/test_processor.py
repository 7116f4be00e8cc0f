"""One partition's rules, with no Kafka."""

import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.partitioner import murmur2

from stream_pace.errors import ConfigError, StateError
from stream_pace.events.homes import home
from stream_pace.events.records import Chunk, record_bytes
from stream_pace.events.state.snapshot import assemble
from tests.harness.needs import ROOT
from tests.harness.records import Partition, Record, decided, defined, forwarded, reasons
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}
LIKE = {"values": {"like": 1}}
HERE, THERE = (next(n for n in "abcdefgh" if home(n, 2) == p) for p in (0, 1))
TWO = {HERE: {"agents": AGENTS}, THERE: {"agents": AGENTS}}


def test_homes_are_where_javas_partitioner_puts_the_name():
    # The hashes are those of Apache Kafka's own test of murmur2.
    hashes = {"21": -973932308, "foobar": -790332482, "abc": 479470107}
    assert [home(name, 1_000) for name in hashes] == [
        (h & 0x7FFFFFFF) % 1_000 for h in hashes.values()
    ]


@given(st.text(), st.integers(1, 10_000))
def test_homes_agree_with_kafka_pythons_partitioner(name, homes):
    assert home(name, homes) == (murmur2(name.encode()) & 0x7FFFFFFF) % homes


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 20), st.booleans())))
def test_chunks_that_repeat_overlap_or_skip_decide_each_item_once(fetches):
    items = make_items(40)
    partition = Partition(ONE)
    decisions = []
    log = [Record(offset, json.dumps(item).encode()) for offset, item in enumerate(items)]
    for start, length, is_committed in [*fetches, (0, 40, True)]:
        partition.processor.apply(Chunk(0, start, min(start + length, 40), log[start:][:length]))
        if is_committed:
            decisions += decided(partition.commit())
        partition.restart(ONE)
    assert_decided_once(decisions, items)


def test_a_range_of_only_markers_moves_the_stored_offset():
    partition = Partition(ONE)
    partition.processor.apply(Chunk(0, 0, 7, []))
    assert partition.commit().next_offset == assemble(partition.state).progress.next_offset == 7


def test_market_falls_back_to_the_key_and_then_to_the_only_market():
    both = {"m": {"agents": AGENTS}, "n": {"agents": AGENTS}}
    assert decided(Partition(both).feed(LIKE, key=b"n"))[0]["market"] == "n"
    assert decided(Partition(both).feed(LIKE | {"market": "m"}, key=b"n"))[0]["market"] == "m"
    assert decided(Partition(ONE).feed(LIKE, key=b"user-7"))[0]["market"] == "m"
    assert reasons(Partition(both).feed(LIKE, key=b"user-7")) == ["unknown_market"]


def test_a_forwarded_item_keeps_its_origin_for_its_id_time_and_reject():
    writes = Partition(TWO, 0, 2).feed(LIKE, {"values": {"x": 1}}, key=THERE.encode(), timestamp=9)
    assert not [*writes.decisions, *writes.rejects]
    at_home = Partition(TWO, 1, 2)
    at_home.feed(b"", b"", b"")
    good, bad = (at_home.feed(v, key=key, headers=h) for key, v, h in forwarded(writes, 1))
    (decision,) = decided(good)
    facts = dict(bad.rejects[0][2])
    assert [decision[k] for k in ("id", "ts", "partition", "home_offset")] == ["0-0", 0.009, 0, 3]
    assert (facts["partition"], facts["offset"], facts["home_offset"]) == (b"0", b"1", b"4")


def test_copies_for_one_partition_keep_the_order_of_the_log_however_their_market_was_found():
    named = LIKE | {"market": THERE}
    writes = Partition({THERE: {"agents": AGENTS}}, 0, 2).feed(named, LIKE, named, LIKE)
    origins = [json.loads(headers[-1][1]) for _, _, headers in forwarded(writes, 1)]
    assert [(o["offset"], o.get("market")) for o in origins] == [
        (0, None),
        (1, THERE),
        (2, None),
        (3, THERE),
    ]


def test_deciding_opens_no_file_or_socket_and_starts_no_process():
    program = """
import sys
from tests.harness.records import BAD, Partition
from tests.harness.reference import AGENTS, make_items

def decide():
    partition = Partition({name: {"agents": AGENTS} for name in "abcm"}, 0, 2)
    partition.feed(*(bad[0] for bad in BAD.values()))
    partition.feed(*(item for name in "abcm" for item in make_items(9, name)))

decide()  # The first time loads code.
events = set()
sys.addaudithook(lambda event, _: events.add(event.partition(".")[0]))
decide()
assert not events & {"open", "socket", "subprocess", "os", "time"}, events
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


@pytest.mark.parametrize("key", [None, b"", b"k" * 300])
def test_a_copy_keeps_its_key_value_and_own_headers(key):
    headers = [("trace", b"t" * 200), ("é", None), ("stream-pace-origin", b"junk"), ("", b"")]
    value = json.dumps(LIKE | {"market": THERE}).encode()
    writes = Partition(TWO, 0, 2).feed(value, key=key, headers=headers)
    ((found_key, found_value, (*own, ours)),) = forwarded(writes, 1)
    assert (found_key, found_value, own) == (key, value, [*headers[:2], headers[3]])
    assert (ours[0], json.loads(ours[1])["from_offset"]) == ("stream-pace-origin", 0)


def test_a_worker_with_an_older_file_forwards_what_it_does_not_know():
    older = Partition({HERE: {"agents": AGENTS}}, 0, 2)
    writes = older.feed({"market": THERE, "values": {"newcomer": 1}})
    assert (len(forwarded(writes, 1)), writes.rejects) == (1, [])


def test_a_new_epoch_starts_afresh_and_an_older_file_does_not_undo_it():
    partition = Partition(ONE)
    newer = {"m": {"agents": AGENTS | {"new": 1}, "epoch": 2}}
    partition.feed(*make_items(50))
    partition.processor.adopt(defined(newer))
    items = make_items(40, agents=newer["m"]["agents"], start=50)
    decisions = decided(partition.feed(*items[:20]))
    partition.restart(ONE)
    decisions += decided(partition.feed(*items[20:]))
    assert_decided_once(decisions, items, newer["m"]["agents"])
    epochs = assemble(partition.state).epochs["m"]
    assert [(m.definition.epoch, m.items) for m in epochs] == [(1, 50), (2, 40)]


@pytest.mark.parametrize(
    ("changed", "difference"),
    [
        ({"agents": AGENTS | {"like": 3}}, r"agents.like: 1.0 -> 3.0"),
        ({"agents": AGENTS, "policy": "greedy"}, "policy: pace -> greedy"),
        ({"agents": dict(reversed(AGENTS.items()))}, "order of agents"),
    ],
)
def test_a_change_within_an_epoch_is_refused_with_the_difference(changed, difference):
    partition = Partition(ONE)
    partition.feed(LIKE)
    with pytest.raises(ConfigError, match=f"(?s){difference}.*Set epoch = 2"):
        partition.restart({"m": changed})


@given(st.integers(1, 300), st.lists(st.lists(st.integers(0, 400), max_size=200), max_size=5))
def test_duplicates_are_those_among_the_last_n_decided(capacity, batches):
    markets = {"m": {"agents": AGENTS, "dedupe_items": capacity}}
    partition = Partition(markets)
    kept = []
    found = []
    for ids in batches:
        found += [d["id"] for d in decided(partition.feed(*(LIKE | {"id": id} for id in ids)))]
        partition.restart(markets)
        for id in ids:
            kept += [] if id in kept[-capacity:] else [id]
    assert found == kept
    assert sum(key.startswith(b"ids/") for key in partition.state) <= capacity // 128 + 2


def test_a_large_market_has_small_records_and_rewrites_only_what_changed():
    agents = {f"{number:0200}": 1 for number in range(10_000)}
    partition = Partition({"m": {"agents": agents}})
    assert max(map(record_bytes, partition.commit().state)) < 100_000
    first, last = f"{0:0200}", f"{9_999:0200}"
    changed = [b"accounts/1/39/m", b"totals/1/m", b"progress"]
    assert [key for key, _, _ in partition.feed({"values": {last: 0.1}}).state] == changed
    partition.feed({"values": {first: 9}})
    partition.restart({"m": {"agents": agents}})
    with_a_loser = partition.feed({"values": {first: 1, last: 1}})
    assert [key for key, _, _ in with_a_loser.state] == changed


def test_whatever_its_size_a_record_gives_only_writes_that_fit():
    for size in range(4_000, 10_000, 37):
        for market in TWO:
            item = LIKE | {"market": market, "meta": "x" * size}
            writes = Partition(TWO, 0, 2, max_bytes=10_000).feed(item)
            decisions = [(market.encode(), decision, []) for decision in writes.decisions]
            (written,) = [*decisions, *writes.rejects, *forwarded(writes, 1)]
            assert record_bytes(written) <= 10_000


def test_a_missing_state_record_is_reported_and_not_taken_for_zero():
    partition = Partition(ONE)
    partition.feed(LIKE)
    del partition.state[b"accounts/1/0/m"]
    with pytest.raises(StateError, match='market "m", epoch 1, is damaged'):
        partition.restart(ONE)


def test_a_refused_change_names_its_market():
    partition = Partition({"reminders": {"agents": AGENTS}})
    with pytest.raises(ConfigError, match="reminders"):
        partition.processor.adopt(defined({"reminders": {"agents": {"a": 1}}}))
