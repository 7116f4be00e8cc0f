"""Avro items, turned into the JSON that a producer would have sent, so that one rule reads both."""

import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from io import BytesIO
from typing import Any

import fastavro
import msgspec
from fastavro.read import LOGICAL_READERS

from stream_pace.errors import Rejected, quoted
from stream_pace.events.items.avro_limits import Limits
from stream_pace.events.items.framing import BARE, HEAD_BYTES, Avro, Schema, Unreadable
from stream_pace.events.items.item import MAX_ITEM_BYTES, checked_bid, too_large
from stream_pace.events.items.producers import ENVELOPES, as_object
from stream_pace.events.items.times import unreadable_ts
from stream_pace.events.reject import Reason

_PER_SECOND = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}
_encode = msgspec.json.Encoder(decimal_format="number").encode
#: Starts the names of our own logical types, so that fastavro's stay as they are for other code.
_LENIENT = "stream-pace-"


def _leniently(read: Callable[..., object], count: int, *schemas: Any) -> object:
    """A time that Python cannot hold, such as Long.MAX_VALUE for "never", stays a count."""
    try:
        return read(count, *schemas)
    except (OverflowError, ValueError):
        return count


for _name, _read in list(LOGICAL_READERS.items()):
    _kind, _, _logical = _name.partition("-")
    if _kind in ("int", "long"):
        LOGICAL_READERS[f"{_kind}-{_LENIENT}{_logical}"] = partial(_leniently, _read)


def avro_schema(id: int, texts: Sequence[str]) -> Schema:
    named: dict[str, Any] = {}
    try:
        *referenced, schema = (json.loads(text, object_hook=_with_our_types) for text in texts)
        for each in referenced:
            fastavro.parse_schema(each, named)
        ts_per_second = _take_ts_unit(schema)
        if not isinstance(schema, dict):
            # fastavro keeps the names that a schema refers to only with a record.
            field = {"name": BARE, "type": schema}
            schema = {"type": "record", "name": "_StreamPaceBare", "fields": [field]}
        schema = fastavro.parse_schema(schema, named)
        limits = Limits(schema, named)
    except Exception as error:  # fastavro raises many kinds.
        return Unreadable(
            Reason.BAD_AVRO,
            f"Schema {id} is not an Avro schema that can be used: {quoted(str(error), 200)}.",
        )
    check = limits.check if limits.are_needed else None
    return Avro(
        as_json=partial(_as_json, id, schema, check, ts_per_second),
        layout=None if check else schema,
        named=named,
        ts_per_second=ts_per_second,
    )


def _as_json(
    id: int,
    schema: Any,
    check: Callable[[bytes], None] | None,
    ts_per_second: int | None,
    content: bytes,
) -> bytes:
    if len(content) > MAX_ITEM_BYTES:
        raise too_large(len(content), MAX_ITEM_BYTES)
    body = content[HEAD_BYTES:]
    try:
        if check:
            check(body)
        stream = BytesIO(body)
        item: Any = fastavro.schemaless_reader(stream, schema, None)
        if stream.tell() != len(body):
            raise ValueError("bytes are left over after the record")
        if type(item) is dict:
            item = item.get(BARE, item)
        if type(item) is dict and ts_per_second and item.get("ts") is not None:
            item["ts"] /= ts_per_second
        text = _encode(item)
    except Rejected:
        raise
    except Exception as error:
        cause = "it ends too soon" if isinstance(error, EOFError) else quoted(str(error), 100)
        raise Rejected(
            Reason.BAD_AVRO,
            f"The value does not match its Avro schema, {id}: {cause}. Check its serialiser.",
        ) from None
    if type(item) is dict and b"null" in text:
        _refuse_non_finite(item)
    return text


def _refuse_non_finite(item: dict[str, Any]) -> None:
    """msgspec writes them as null, which would pass for no interest, or for no time."""
    if "values" not in item:
        for name in ENVELOPES:
            if type(item.get(name)) is dict:
                _refuse_non_finite(item[name])
                return
    values = item.get("values")
    if type(values) is list:
        values = as_object(values)
    ts = item.get("ts")
    if type(values) is dict:
        for name, value in values.items():
            if type(value) is float and not math.isfinite(value):
                checked_bid(name, value, None)
    if type(ts) is float and not math.isfinite(ts):
        raise unreadable_ts(ts)


def _with_our_types(part: dict[str, Any]) -> dict[str, Any]:
    """A UUID stays the string that it is, which is quicker, and keeps its spelling."""
    if part.get("logicalType") == "uuid" and part.get("type") == "string":
        del part["logicalType"]
    elif "logicalType" in part and part.get("type") in ("int", "long"):
        part["logicalType"] = f"{_LENIENT}{part['logicalType']}"
    return part


def _take_ts_unit(schema: Any) -> int | None:
    """If ``ts`` is a timestamp, have it read as a plain count. Returns the counts per second.

    That is quicker than making a datetime, and fastavro does not know of nanoseconds.
    """
    if not isinstance(schema, dict):
        return None
    for field in schema.get("fields", ()):
        branches = field["type"] if isinstance(field["type"], list) else [field["type"]]
        kinds = [branch for branch in branches if branch != "null"]
        if field["name"] == "ts" and len(kinds) == 1 and isinstance(kinds[0], dict):
            logical, _, unit = str(kinds[0].get("logicalType")).rpartition("-")
            if logical.endswith("timestamp") and unit in _PER_SECOND and kinds[0]["type"] == "long":
                del kinds[0]["logicalType"]
                return _PER_SECOND[unit]
    return None
