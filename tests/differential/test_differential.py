"""A short run of each comparison. ``make differential`` is the long one."""

import json
import random
from collections import Counter
from itertools import product

import pytest

from benchmarks.traffic import KINDS
from stream_pace.buffers.texts import Texts
from stream_pace.events.columns import bids, items, origins
from stream_pace.events.columns.avro import avro_as_json
from stream_pace.events.items.formats import schema_of
from stream_pace.processing import admission
from tests.differential.batches import compare_batches
from tests.differential.inputs import AvroItems
from tests.differential.items import compare_avro, compare_json, compare_records
from tests.events.test_avro import HEAD, written
from tests.harness.records import Partition, Record, decided, forwarded, reasons
from tests.harness.registry import avro_record
from tests.processing.test_processor import THERE


@pytest.mark.parametrize(
    ("compare", "common_outcomes"),
    [
        (compare_json, ["decided", "not_json", "not_utf8", "bad_value", "bad_ts", "too_deep"]),
        (compare_avro, ["decided", "bad_avro", "bad_value", "unknown_schema"]),
        (compare_batches, ["read", "refused"]),
    ],
)
def test_the_compiled_loops_agree_with_the_plain_parser(compare, common_outcomes):
    outcomes = sum((compare(random.Random(seed)) for seed in range(12)), Counter())
    assert min(outcomes[name] for name in common_outcomes) > 100


def edge_strings():
    """Each side of every bound in UTF-8 and in JSON's escapes."""
    units = [0, 0xD7FF, 0xD800, 0xDBFF, 0xDC00, 0xDFFF, 0xE000, 0xFFFF]
    escapes = [b"", *(rb"\u%04x" % unit for unit in units)]
    yield from map(b"".join, product(escapes, repeat=2))
    for byte in range(256):
        yield from (each % byte for each in (b"%c", b"\\%c", rb"\u%c000", rb"\u000%c"))
    firsts = b"\xc1\xc2\xdf\xe0\xe1\xec\xed\xee\xef\xf0\xf1\xf3\xf4\xf5"
    seconds = b"\x7f\x80\x8f\x90\x9f\xa0\xbf\xc0"
    for length in range(3):
        yield from map(bytes, product(firsts, seconds, *[b"\x7f\x80\xbf\xc0"] * length))


def test_they_agree_on_each_side_of_every_bound_in_a_string():
    contents = [b'{"values": {}, "meta": "%s"}' % text for text in edge_strings()]
    records = [Record(offset, content, b"m") for offset, content in enumerate(contents)]
    outcomes = compare_records(random.Random(0), records)
    assert min(outcomes[name] for name in ("decided", "not_json", "not_utf8")) > 100


def test_most_sound_avro_of_any_schema_is_recognised_as_the_plain_parsers_very_bytes():
    recognised = 0
    for seed in range(100):
        source = AvroItems(random.Random(seed), 1, ["m"])
        schema = schema_of(1, "AVRO", [json.dumps(source.schema)])
        contents = [source.record() for _ in range(20)]
        found = avro_as_json(Texts.of([content[5:] for content in contents]), schema)
        for content, text in zip(contents, found, strict=True):
            if text is not None and b"\x01" not in text:
                assert text == schema(content)
                recognised += 1
    assert recognised > 1_200


class OneSchema:
    def avro(self, schema):
        self.find = {7: schema_of(7, "AVRO", [json.dumps(schema)])}.get
        return lambda item: HEAD + written(schema, item)


@pytest.fixture
def no_plain_parser(monkeypatch):
    def refuse(*arguments):
        raise AssertionError(f"{arguments} went to the plain parser")

    monkeypatch.setattr(items, "parse_item", refuse)
    monkeypatch.setattr(bids, "normalise_values", refuse)
    monkeypatch.setattr(admission, "seconds_of", refuse)
    monkeypatch.setattr(origins, "read_origin", refuse)


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if not kind.bad_every])
def test_no_usual_kind_of_traffic_needs_the_plain_parser(name, no_plain_parser):
    kind = KINDS[name]
    registry = OneSchema()
    values = [value for _, value in kind.items(50, registry)]
    find = getattr(registry, "find", None)
    writes = Partition(kind.market_table()).feed(*values, key=b"m0", find_schema=find)
    assert len(writes.decisions) == 50


def test_a_forwarded_copy_needs_no_plain_parser(no_plain_parser):
    markets = {THERE: {"agents": {"a": 1}}}
    writes = Partition(markets, 0, 2).feed({"values": {"a": 1}}, headers=[("trace", b"t")])
    ((_, value, headers),) = forwarded(writes, 1)
    (decision,) = decided(Partition(markets, 1, 2).feed(value, headers=headers))
    assert (decision["market"], decision["id"], decision["home_offset"]) == (THERE, "0-0", 0)


@pytest.mark.parametrize("depth", [3, 40])
def test_an_avro_record_that_swells_as_json_is_still_decided(depth):
    """With the deeper types, the schema's program would have 2**40 steps."""
    kind = avro_record("T0", **{"n" * 60: "boolean"})
    for level in range(1, depth):
        kind = avro_record(f"T{level}", left=["null", kind], right=["null", f"T{level - 1}"])
    flags = {"type": "array", "items": avro_record("Flag", **{"f" * 60: "boolean"})}
    schema = avro_record("Item", values={"type": "map", "values": "double"}, other=kind, meta=flags)
    registry = OneSchema()
    encode = registry.avro(schema)
    metas = [[{"f" * 60: True}] * count for count in (1, 5_000, 2)]
    contents = [encode({"values": {"a": 1.0}, "other": {}, "meta": meta}) for meta in metas]
    writes = Partition({"m": {"agents": {"a": 1}}}).feed(*contents, find_schema=registry.find)
    assert [decision["meta"] for decision in decided(writes)] == metas


def test_wherever_a_swelling_record_runs_out_of_room_it_is_left_to_the_plain_parser():
    counts = {"type": "array", "items": avro_record("Count", **{"n" * 60: "long"})}
    record = avro_record("Item", meta=counts)
    schema = schema_of(7, "AVRO", [json.dumps(record)])
    outcomes = Counter()
    for length in range(200):
        body = written(record, {"meta": [{"n" * 60: -64}] * length})
        (text,) = avro_as_json(Texts.of([body]), schema)
        assert text in (None, schema(HEAD + body))
        outcomes[text is None] += 1
    assert outcomes[True] > outcomes[False] > 0


@pytest.mark.parametrize(
    ("sent", "spelled"), [(b"-0", b"0"), (rb'"\u0061"', b'"a"'), (b"-7", b"-7")]
)
def test_an_id_is_spelled_one_way_however_it_was_sent(sent, spelled):
    partition = Partition({"m": {"agents": {"a": 1}}})
    (decision,) = partition.feed(b'{"values": {}, "id": %s}' % sent).decisions
    assert b'"id":%s,' % spelled in decision


def test_a_schema_whose_names_are_not_text_rejects_its_items_and_stops_nothing():
    schema = avro_record("Item", **{"values": {"type": "map", "values": "double"}, "\ud800": "int"})
    find = {7: schema_of(7, "AVRO", [json.dumps(schema)])}.get
    writes = Partition({"m": {"agents": {"a": 1}}}).feed(HEAD + b"\0\0", find_schema=find)
    assert reasons(writes) == ["bad_avro"]
