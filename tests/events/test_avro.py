"""Framed values, through the processor. fastavro's writer makes them, or else they are by hand."""

import io
import json
import math
from datetime import UTC, datetime
from decimal import Decimal

import fastavro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_pace import Rejected
from stream_pace.events.items.formats import schema_of
from stream_pace.events.items.item import parse_item
from tests.harness.records import Partition, decided, reasons
from tests.harness.reference import AGENTS
from tests.harness.registry import avro_record

HEAD = b"\0\0\0\0\x07"
MAP = {"type": "map", "values": "double"}
MOMENT = datetime(1971, 2, 3, 4, 5, 6, 789_000, UTC)
NESTED = avro_record("Node", next=["null", "Node"])
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}


def written(schema, datum):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, datum)
    return stream.getvalue()


def outcome(fields, item):
    """The decision or the reject. ``item`` is a dict, or a record's bytes."""
    schema = avro_record("Item", **fields)
    content = HEAD + (item if isinstance(item, bytes) else written(schema, item))
    found = {7: schema_of(7, "AVRO", [json.dumps(schema)])}.get
    writes = Partition({"m": {"agents": AGENTS}}).feed(content, find_schema=found)
    for _, value, headers in writes.rejects:
        assert value == content
        return reasons(writes)[0], dict(headers)["message"].decode()
    return decided(writes)[0]


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (MAP, {"like": 0.25}),
        (["null", MAP], {"like": 0.25}),
        ({"type": "map", "values": ["null", "float", "long"]}, {"like": 0.25, "digest": None}),
        ({"type": "map", "values": "string"}, {"like": "0.25"}),
        ({"type": "map", "values": DECIMAL}, {"like": Decimal("0.25")}),
        (avro_record("V", like="double", digest=["null", "int"]), {"like": 0.25, "digest": None}),
        (["null", avro_record("V", like=["double", "null"])], {"like": 0.25}),
    ],
)
def test_values_may_be_a_map_or_a_record_of_any_kind_of_number(kind, values):
    decision = outcome({"values": kind}, {"values": values})
    assert (decision["winner"], decision["values"]) == ("like", {"like": 0.25})


@pytest.mark.parametrize("is_nullable", [False, True])
@pytest.mark.parametrize("prefix", ["", "local-"])
@pytest.mark.parametrize(("unit", "count"), [("millis", 1), ("micros", 10**3), ("nanos", 10**6)])
def test_a_timestamp_is_read_in_its_own_unit_however_early(unit, count, prefix, is_nullable):
    kind = {"type": "long", "logicalType": f"{prefix}timestamp-{unit}"}
    body = (
        b"\x02" * is_nullable + written("long", round(MOMENT.timestamp() * 1_000) * count) + b"\0"
    )
    decision = outcome({"ts": ["null", kind] if is_nullable else kind, "values": MAP}, body)
    assert decision["ts"] == MOMENT.timestamp()


def test_a_uuid_keeps_its_spelling():
    id = "6BA7B810-9DAD-11D1-80B4-00C04FD430C8"
    fields = {"id": {"type": "string", "logicalType": "uuid"}, "values": MAP}
    assert outcome(fields, {"id": id, "values": {}})["id"] == id


def test_a_uuid_type_that_is_written_on_the_field_itself_is_harmless():
    schema = avro_record("Item", id="string", values=MAP)
    schema["fields"][0]["logicalType"] = "uuid"
    assert parse_item(HEAD + b"\x02a\0", schema_of(7, "AVRO", [json.dumps(schema)])).id == "a"


def test_the_other_fields_may_be_null_and_meta_becomes_json():
    time = {"type": "long", "logicalType": "timestamp-millis"}
    meta = avro_record("Meta", at=time, raw="bytes", price=DECIMAL, chain=NESTED)
    fields = {"market": ["null", "string"], "id": ["null", "long"], "ts": ["null", time]}
    sent = {"at": MOMENT, "raw": b"\xff", "price": Decimal("1.50"), "chain": {"next": {}}}
    decision = outcome(fields | {"values": MAP, "meta": meta}, {"values": {}, "meta": sent})
    assert (decision["market"], decision["id"], decision["ts"]) == ("m", "0-0", 5.0)
    assert decision["meta"] == {
        "at": "1971-02-03T04:05:06.789000Z",
        "raw": "/w==",
        "price": 1.5,
        "chain": {"next": {"next": None}},
    }


HUGE = written("long", 2**60)
LONG = "x" * 100_000
NOTHING = avro_record("Nothing")
LAUGHS = NOTHING
for level in range(40):
    LAUGHS = avro_record(f"L{level}", one=LAUGHS, two=LAUGHS["name"])
#: By name: the fields, the item, the reason and words of the message.
BAD = {
    "NaN": ({"values": MAP}, {"values": {"like": math.nan}}, "bad_value", "NaN"),
    "infinite": ({"values": MAP}, {"values": {"like": math.inf}}, "bad_value", "too large"),
    "negative": ({"values": MAP}, {"values": {"like": -1}}, "bad_value", "negative"),
    "NaN ts": ({"values": MAP, "ts": "double"}, {"values": {}, "ts": math.nan}, "bad_ts", "nan"),
    "null values": ({"values": ["null", MAP]}, {}, "not_an_item", "values is null"),
    "no values": ({"value": MAP}, {"value": {}}, "not_an_item", '"values"'),
    "cut short": ({"values": MAP}, b"\x02\x08like\0\0", "bad_avro", "ends too soon"),
    "left over": ({"values": MAP}, b"\0\0", "bad_avro", "left over"),
    "no such branch": ({"values": ["null", MAP]}, b"\x08", "bad_avro", "schema, 7"),
    "not UTF-8": ({"id": "string"}, b"\x02\xff", "bad_avro", "utf-8"),
    "unusable schema": ({"values": "Undefined"}, b"", "bad_avro", "Undefined"),
    "huge string": ({"id": "string"}, HUGE, "bad_avro", "ends too soon"),
    "huge map": ({"values": MAP}, HUGE, "bad_avro", "ends too soon"),
    "many nulls": ({"meta": {"type": "array", "items": "null"}}, HUGE, "too_large", "parts"),
    "many nothings": ({"meta": {"type": "array", "items": NOTHING}}, HUGE, "too_large", "parts"),
    "a schema that doubles": ({"meta": LAUGHS}, b"", "too_large", "parts"),
    "long symbols": (
        {"meta": {"type": "array", "items": {"type": "enum", "name": "E", "symbols": [LONG]}}},
        written("long", 900_000) + bytes(900_001),
        "too_large",
        "parts",
    ),
    "long field names": (
        {"meta": {"type": "array", "items": avro_record("R", **{LONG: "int"})}},
        written("long", 900_000) + bytes(900_001),
        "too_large",
        "parts",
    ),
    "bottomless": ({"meta": NESTED}, b"\x02" * 900_000 + b"\0", "too_deep", "64 levels"),
    "long decimal": ({"meta": DECIMAL}, written("bytes", b"7" * 900_000), "too_large", "decimal"),
    "large": ({"meta": "bytes"}, {"meta": bytes(1_000_001)}, "too_large", "1,000,000"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_record_is_rejected_with_its_own_bytes(case):
    fields, item, reason, words = BAD[case]
    found, message = outcome(fields, item)
    assert found == reason
    assert words in message


SCHEMAS = [
    schema_of(7, "AVRO", [json.dumps(avro_record("Item", values=MAP, meta=kind))])
    for kind in (NESTED, DECIMAL, {"type": "array", "items": ["null", "string", MAP]})
]


@settings(max_examples=500)
@given(schema=st.sampled_from(SCHEMAS), body=st.binary(max_size=30), has_values=st.booleans())
def test_any_bytes_are_an_item_or_a_reject(schema, body, has_values):
    try:
        assert isinstance(
            json.loads(bytes(parse_item(HEAD + b"\0" * has_values + body, schema).values)), dict
        )
    except Rejected as error:
        assert error.reason in ("bad_avro", "bad_value", "too_large", "too_deep")


def test_a_schema_may_be_a_union_of_those_that_it_refers_to():
    parts = [avro_record("Other", id="long"), avro_record("Item", values=MAP)]
    schema = schema_of(7, "AVRO", list(map(json.dumps, [*parts, ["Other", "Item"]])))
    content = HEAD + written(parts, {"values": {"like": 0.5}})
    assert bytes(parse_item(content, schema).values) == b'{"like":0.5}'


def test_the_processor_stops_just_before_a_schema_that_it_lacks():
    partition = Partition({"m": {"agents": AGENTS}})
    item = b'{"values": {"like": 1}}'
    known = {7: schema_of(7, "JSON", [])}
    contents = [item, HEAD + item, b"\0\xff\0\0\0" + item, b"\0\0\0\0\x08" + item, item]
    assert partition.apply(*contents, find_schema=known.get) == 8
    writes = partition.commit()
    assert (len(writes.decisions), reasons(writes), writes.next_offset) == (
        2,
        ["unknown_schema"],
        3,
    )
    assert partition.apply(*contents[3:], find_schema=known.get) == 8
    assert not partition.processor.has_changes


def test_an_object_with_values_of_its_own_is_no_envelope():
    both = b'{"values": {"like": 1}, "payload": {"values": {}}, "data": {"values": {}}}'
    assert bytes(parse_item(both).values) == b'{"like": 1}'
    with pytest.raises(Rejected, match="id is"):
        parse_item(both[:-1] + b', "id": []}')


@pytest.mark.parametrize(("kind", "words"), [("PROTOBUF", "is Protobuf,"), ("XML", 'is "XML",')])
def test_a_schema_of_another_kind_is_named(kind, words):
    with pytest.raises(Rejected, match=f"Schema 7 {words}") as caught:
        parse_item(HEAD + b"{}", schema_of(7, kind, [""]))
    assert caught.value.reason == "binary_format"
