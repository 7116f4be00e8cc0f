"""Records as Debezium, Kafka Connect, ksqlDB, CloudEvents and Apicurio write them."""

import base64
import json
import math

import pytest

from stream_pace.events.items.framing import no_such_schema
from tests.events.test_avro import MAP, outcome, written
from tests.harness.records import Partition, decided, reasons
from tests.harness.reference import AGENTS
from tests.harness.registry import avro_record

VALUES = {"like": 0.25, "digest": None}
ITEM = {"id": "x", "values": VALUES, "meta": {"user": 1}}
ENTRIES = [{"key": name, "value": value} for name, value in VALUES.items()]
ENTRY = avro_record("Entry", key=["null", "string"], value=["null", "double"])


def change(op, after):
    return {"before": None, "after": after, "source": {"table": "t"}, "op": op, "ts_ms": 1}


def event(content):
    return {"specversion": "1.0", "id": "e", "data_base64": base64.b64encode(content).decode()}


def fed(record, **options):
    content = record if isinstance(record, bytes) else json.dumps(record).encode()
    writes = Partition({"m": {"agents": AGENTS}}).feed(content, **options)
    for _, _, headers in writes.rejects:
        return reasons(writes)[0], dict(headers)["message"].decode()
    return decided(writes)[0]


@pytest.mark.parametrize(
    "record",
    [
        change("c", ITEM),
        change("r", ITEM | {"values": json.dumps(VALUES)}),
        {"schema": {}, "payload": change("c", ITEM)},
        {"specversion": "1.0", "data": {"schema": {}, "payload": change("c", ITEM)}},
        ITEM | {"values": f" {json.dumps(VALUES)}"},
        ITEM | {"values": ENTRIES},
        event(json.dumps(ITEM).encode()),
        event(json.dumps(ITEM).encode()) | {"data": None},
    ],
)
def test_a_form_that_is_read_gives_the_plain_items_decision(record):
    assert fed(record) == fed(ITEM)
    assert fed(record)["values"] == {"like": 0.25}


@pytest.mark.parametrize(
    ("record", "reason", "words"),
    [
        (change("u", ITEM), "not_an_item", "Debezium's event for an update"),
        ({"payload": change("d", None)}, "not_an_item", "skipped.operations"),
        (change("c", json.dumps(ITEM)), "not_an_item", "after is a string with JSON"),
        ({"values": '{"like": 1'}, "not_json", "values is a string, and the JSON in it"),
        ({"values": '{"like": NaN}'}, "bad_value", "NaN"),
        ({"values": '{"like":' + "[" * 100_000}, "too_deep", "64 levels"),
        ({"values": [{"key": None, "value": 1}]}, "not_an_item", "not an object"),
        ({"values": [{"key": "like", "value": -1}]}, "bad_value", "negative"),
        ({"ID": "x", "VALUES": {"LIKE": 1}}, "not_an_item", "ksqlDB writes names in upper case"),
        ({"Values": VALUES}, "not_an_item", "field names are lower case"),
        ({"values": {"LIKE": 1}}, "unknown_agent", "backquotes"),
        ({"values": {"like": "GQ=="}}, "bad_value", "decimal.format=NUMERIC"),
        ({"values": {"like": "D3J5"}}, "bad_value", "decimal.format=NUMERIC"),
        ({"values": {"like": {"scale": 2, "value": "GQ=="}}}, "bad_value", "decimal.handling.mode"),
        (event(b"\x08\x01"), "not_an_item", "data_base64 is not a JSON object"),
        ({"data_base64": "é!"}, "not_an_item", "data_base64 is not a JSON object"),
        (b"\0" + (7).to_bytes(8) + b"\0", "binary_format", "as-confluent=true"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_form_that_is_not_read_is_named_with_its_remedy(record, reason, words):
    found, message = fed(record)
    assert found == reason
    assert words in message


def test_apicurios_long_id_is_named_when_the_registry_has_no_schema_0():
    reason, message = fed(b"\0" + (7).to_bytes(8) + b"\0", find_schema=no_such_schema)
    assert reason == "unknown_schema"
    assert "8-byte schema id" in message


def test_ksqldbs_and_debeziums_avro_is_read_and_hides_no_nan():
    entries = {"values": ["null", {"type": "array", "items": ENTRY}]}
    assert outcome(entries, {"values": ENTRIES})["values"] == {"like": 0.25}
    assert outcome(entries, {"values": []})["winner"] is None
    assert outcome(entries, {"values": [{"key": "like", "value": math.nan}]})[0] == "bad_value"
    row = {"after": ["null", avro_record("Row", values=["string", MAP])], "op": "string"}
    assert outcome(row, {"after": {"values": json.dumps(VALUES)}, "op": "c"})["winner"] == "like"
    assert outcome(row, {"after": {"values": {"like": math.nan}}, "op": "c"})[0] == "bad_value"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("kind", "logical"),
    [
        ("long", "timestamp-millis"),
        ("long", "timestamp-micros"),
        ("long", "local-timestamp-millis"),
        ("long", "time-micros"),
        ("int", "time-millis"),
        ("int", "date"),
    ],
)
def test_a_time_that_python_cannot_hold_rejects_no_item(kind, logical, sign):
    count = sign * (2 ** (63 if kind == "long" else 31) - 1)
    time = {"type": kind, "logicalType": logical}
    body = written(kind, count) * 2 + written(MAP, {"like": 1})
    decision = outcome({"expires": time, "meta": time, "values": MAP}, body)
    assert (decision["winner"], decision["meta"]) == ("like", count)


@pytest.mark.parametrize(("characters", "has_hint"), [(96, True), (100, False)])
def test_long_base64_is_not_taken_for_a_decimal(characters, has_hint):
    _, message = fed({"values": {"like": "Q" * characters}})
    assert ("decimal.format" in message) == has_hint
