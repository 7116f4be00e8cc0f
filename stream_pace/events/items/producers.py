"""What other systems make of an item: envelopes, other forms of ``values``, and near misses."""

import base64
import json
import re
from typing import Any

import msgspec
from msgspec import Raw

from stream_pace.errors import Rejected, quoted
from stream_pace.events.reject import Reason

#: The fields in which Kafka Connect, a CloudEvent and Debezium hold the item.
ENVELOPES = ("payload", "data", "after")
#: What an id of 0 usually is.
EIGHT_BYTE_ID = (
    "That looks like the start of an 8-byte schema id, which is not read. For Apicurio's "
    "serialiser, set apicurio.registry.as-confluent=true, apicurio.registry.headers.enabled=false "
    "and apicurio.registry.use-id=contentId."
)
_KSQL = "ksqlDB writes names in upper case unless they are in backquotes, as in"
_ABSENT = Raw()
_BASE64 = re.compile(r"([\w+/]{4})*[\w+/]{2}(==|[\w+/]=|[\w+/]{2})", re.ASCII)
_MAX_DECIMAL_CHARACTERS = 100
_OTHER_CHANGES = {b'"u"': "an update", b'"d"': "a delete", b'"t"': "a truncation"}


class _Envelope(msgspec.Struct, gc=False):
    values: Raw = _ABSENT
    payload: Raw = _ABSENT
    data: Raw = _ABSENT
    after: Raw = _ABSENT
    data_base64: Raw = _ABSENT
    op: Raw = _ABSENT


_decode_envelope = msgspec.json.Decoder(_Envelope).decode


def unwrapped(content: bytes) -> bytes | None:
    """What is inside an envelope, or None if this is not one."""
    try:
        outer = _decode_envelope(content)
        content.decode()
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    if outer.values:
        return None
    if outer.after and (change := _OTHER_CHANGES.get(bytes(outer.op))):
        raise Rejected(
            Reason.NOT_AN_ITEM,
            f"The record is Debezium's event for {change}, and only a new row is an item. "
            "Set skipped.operations=u,d,t on the connector.",
        )
    for name in ENVELOPES:
        inner = bytes(getattr(outer, name))
        if inner.startswith(b"{"):
            return inner
    if bytes(outer.data_base64).startswith(b'"'):
        return _from_base64(outer.data_base64)
    return None


def _from_base64(text: Raw) -> bytes:
    try:
        inner = base64.b64decode(msgspec.json.decode(text), validate=True)
    except ValueError:
        inner = b""
    if not inner.lstrip().startswith(b"{"):
        raise Rejected(
            Reason.NOT_AN_ITEM,
            "The CloudEvent's data_base64 is not a JSON object in Base64. Send the item as JSON, "
            "with datacontenttype application/json.",
        )
    return inner


def is_json_object(value: object) -> bool:
    """Whether it is a string that starts like one."""
    return isinstance(value, str) and value.lstrip().startswith("{")


def as_object(values: Any) -> Any:
    """``values`` from the string of a JSON column, or from a map that is written as its entries.

    Anything else is returned as it is. Check a string's depth first.
    """
    if is_json_object(values):
        try:
            return json.loads(values, parse_int=float)
        except json.JSONDecodeError as error:
            message = f"values is a string, and the JSON in it is not valid: {error}."
            raise Rejected(Reason.NOT_JSON, message) from None
    if isinstance(values, list) and all(map(_is_entry, values)):
        return {entry["key"]: entry["value"] for entry in values}
    return values


def _is_entry(entry: object) -> bool:
    if not isinstance(entry, dict) or entry.keys() != {"key", "value"}:
        return False
    return isinstance(entry["key"], str)


def refuse_other_case(document: dict[str, Any]) -> None:
    """Reading it would not do: the agents' names are likely to have changed case too."""
    for name in document:
        if name.lower() == "values":
            remedy = "Have the serialiser write them so."
            if name.isupper():
                remedy = f"{_KSQL} AS `values`. Quote `market`, `id`, `ts` and `meta` too."
            raise Rejected(
                Reason.NOT_AN_ITEM,
                f"The JSON has {quoted(name)}, but an item's field names are lower case. {remedy}",
            )


def agent_hint(name: str) -> str:
    """To follow the sentence that an agent is unknown."""
    return f" {_KSQL} STRUCT(`like` := ...)." if name.isupper() else ""


def decimal_hint(value: object) -> str:
    """To follow the sentence that a value is not a number."""
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        return " It is Debezium's decimal of variable scale. Set decimal.handling.mode=double."
    if isinstance(value, str) and len(value) < _MAX_DECIMAL_CHARACTERS and _BASE64.fullmatch(value):
        return (
            " If it is a decimal that Kafka Connect wrote in Base64, set "
            "value.converter.decimal.format=NUMERIC, or Debezium's decimal.handling.mode=double."
        )
    return ""
