"""Reading items, through the processor that the worker uses."""

import codecs
import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stream_pace import Rejected
from stream_pace.events.decision import decode_decision
from stream_pace.events.items.item import parse_item
from tests.harness.records import BAD, GOOD, Partition, decided, decision_keys, reasons
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_record_is_rejected_unchanged_and_disturbs_nothing(kind):
    content, reason, words = BAD[kind]
    items = make_items(10)
    writes = Partition(ONE).feed(*items[:5], content, *items[5:], key=b"k", headers=[("x", b"y")])
    ((key, value, headers),) = writes.rejects
    facts = dict(headers)
    assert (key, value) == (b"k", content)
    assert words in facts.pop("message").decode()
    assert facts == {
        "x": b"y",
        "reason": reason.encode(),
        "topic": b"app.items",
        "partition": b"0",
        "offset": b"5",
    }
    assert_decided_once(decided(writes), items)


def test_more_agents_than_the_limit_are_refused_even_where_unknown_ones_are_ignored():
    partition = Partition({"m": {"agents": AGENTS, "unknown_agents": "ignore"}})
    pairs = b",".join(b'"%x":0' % number for number in range(100_001))
    assert reasons(partition.feed(b'{"values":{%s}}' % pairs)) == ["too_many_agents"]
    assert reasons(partition.feed(b'{"values":{%s}}' % pairs.partition(b",")[2])) == []


def nested(levels):
    """The item itself is one level."""
    return b'{"values":{},"meta":%s}' % (b"[" * (levels - 1) + b"]" * (levels - 1))


def with_id(id):
    return json.dumps({"values": {}, "id": id}).encode()


@pytest.mark.parametrize(
    ("last_accepted", "first_refused", "reason"),
    [
        (nested(64), nested(65), "too_deep"),
        (with_id("x" * 256), with_id("x" * 257), "bad_id"),
        (with_id(2**128 - 1), with_id(2**128), "bad_id"),
        (with_id(-(2**63)), with_id(-(2**63) - 1), "bad_id"),
        (with_id(1).ljust(1_000_000), with_id(1).ljust(1_000_001), "too_large"),
        (codecs.BOM_UTF8 + with_id(1), codecs.BOM_UTF8 * 2 + with_id(1), "not_json"),
    ],
    ids=range(6),
)
def test_each_limit_is_where_the_docs_put_it(last_accepted, first_refused, reason):
    parse_item(last_accepted)
    with pytest.raises(Rejected) as caught:
        parse_item(first_refused)
    assert caught.value.reason == reason


@pytest.mark.parametrize(
    ("content", "reason", "words"),
    [
        ('{"values":{}}'.encode("utf-16-le"), "not_utf8", "looks like UTF-16"),
        ('{"values":{}}'.encode("utf-16-be"), "not_json", "is not JSON"),
        (b'{"values":{},"id":"\xff"}', "not_utf8", "Byte 19 "),
        (b"\0\0\0\0\x07", "binary_format", "a schema id, 7,"),
        (b"\0\0\0\0", "not_utf8", "looks like UTF-16"),
        (b"Obj\x01", "binary_format", "Protobuf"),
        (b"\xc3\x01", "binary_format", "Protobuf"),
        (b"\x0a\x04like", "binary_format", "Protobuf"),
        (b"\n{", "not_json", "is not JSON"),
        (b"\n[", "not_json", "is not JSON"),
        (b"\n", "not_json", "is not JSON"),
        (b"a b", "not_json", "is not JSON"),
        (b'"{}"', "not_an_item", "The value is a string with JSON"),
        (b'{"payload":"{}"}', "not_an_item", "payload is a string with JSON"),
        (b'{"data":" {}"}', "not_an_item", "data is a string with JSON"),
        (b'{"values":{},"market":5}', "unknown_market", "market is 5"),
        (b'{"values":{},"id":[]}', "bad_id", "id is []"),
        (b'{"values":{},"ts":true}', "bad_ts", "ts: True"),
        (b'{"values":{"like":NaN}}', "bad_value", "NaN is not"),
    ],
)
def test_a_rejection_says_what_the_record_is(content, reason, words):
    with pytest.raises(Rejected) as caught:
        parse_item(content)
    assert (caught.value.reason, words in str(caught.value)) == (reason, True), caught.value


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"\xef\xbb\xbf" + GOOD + b"}", {"winner": "like"}),
        (GOOD + b', "extra": {"a": [1]}}', {"winner": "like"}),
        (b' {"values": {"like": " 0.5", "digest": null}}\r\n', {"values": {"like": 0.5}}),
        (b'{"values": {"l\\u0069ke": 1, "like": 2}}', {"value": 2}),
        (b'{"values": {"like": -0.0}}', {"winner": None}),
        (GOOD + b', "ts": 1671004801500}', {"ts": 1671004801.5}),
        (GOOD + b', "ts": "1671004801"}', {"ts": 1671004801}),
        (GOOD + b', "ts": "2022-12-14t09:00:01.25+01:00"}', {"ts": 1671004801.25}),
        (GOOD + b', "ts": "2022-12-14 08:00:01"}', {"ts": 1671004801}),
        (GOOD + b', "ts": 0, "id": 0}', {"ts": 0, "id": 0}),
        (GOOD + b', "ts": null, "id": null}', {"ts": 5, "id": "0-0"}),
        (GOOD + b', "id": 18446744073709551617}', {"id": 2**64 + 1}),
        (GOOD + b', "meta": "%s"}' % (b"[" * 200), {"meta": "[" * 200}),
    ],
)
def test_ordinary_variations_are_accepted(content, expected):
    (decision,) = decided(Partition(ONE).feed(content))
    assert {key: decision[key] for key in expected} == expected


def test_meta_is_passed_through_byte_for_byte():
    meta = b'{"n": 1.10, "big": 1e999, "s": "\\u00e9"}'
    broken = b'{"a":\n 1}'
    written = Partition(ONE).feed(*(GOOD + b', "meta": %s}' % text for text in (broken, meta)))
    assert [decision.partition(b'"meta":')[2] for decision in written.decisions] == [
        broken + b"}",
        meta + b"}",
    ]


anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)
near_items = st.fixed_dictionaries(
    {"values": st.dictionaries(st.sampled_from([*AGENTS, "x"]), st.floats(0, 2) | anything)},
    optional={"market": st.just("m") | anything, "id": anything, "ts": anything, "meta": anything},
).map(lambda item: json.dumps(item).encode())


plain = st.fixed_dictionaries(
    {
        "market": st.sampled_from("mmnd"),
        "values": st.dictionaries(st.sampled_from(list(AGENTS)), st.floats(0, 2)),
    },
    optional={
        "id": st.sampled_from([1, "é", 2**130]),
        "ts": st.sampled_from([5, 2e12, "2022-12-14"]),
        "meta": anything,
    },
).map(lambda item: json.dumps(item, ensure_ascii=False).encode(errors="replace"))


@st.composite
def damaged(draw):
    content = draw(near_items)
    at = draw(st.integers(0, len(content)))
    splice = st.binary(max_size=3) | st.sampled_from([b"\\ud800", b"9" * 5_000, b'"', b"e999"])
    return content[:at] + draw(splice) + content[at + draw(st.integers(0, 2)) :]


@pytest.mark.slow
@settings(max_examples=1_500)
@given(st.binary() | near_items | damaged())
@example(GOOD + b', "meta": [%s]}' % (b"9" * 5_000))
def test_any_bytes_have_one_outcome_that_readers_can_read(content):
    partition = Partition(ONE)
    writes = partition.feed(content, GOOD + b"}")
    assert len(writes.decisions) + len(writes.rejects) == 2
    seqs = [decode_decision(decision).seq for decision in writes.decisions]
    assert seqs == list(range(1, len(seqs) + 1))
    assert [value for _, value, _ in writes.rejects] in ([], [content])
    partition.restart(ONE)
    assert decided(partition.feed(GOOD + b"}"))[0]["seq"] == len(seqs) + 1


@pytest.mark.slow
@settings(max_examples=1_000)
@given(
    st.lists(
        near_items | damaged() | st.sampled_from([bad[0] for bad in BAD.values()]) | plain,
        max_size=5,
    )
)
def test_a_run_taken_at_once_has_the_outcomes_of_one_taken_record_by_record(contents):
    markets = ONE | {
        "n": {"agents": {"like": 1}, "epoch": 3},
        "d": {"agents": AGENTS, "dedupe_items": 2},
    }
    at_once = Partition(markets).feed(*contents)
    each = Partition(markets).feed(*contents, slice_records=1)
    assert decision_keys(at_once) == decision_keys(each)
    for part in ("decisions", "rejects"):
        assert list(getattr(at_once, part)) == list(getattr(each, part))
    assert sorted(at_once.state) == sorted(each.state)
