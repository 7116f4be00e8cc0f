"""Items, and the reason why a record is not one. This is the plain parser, for one at a time."""

import codecs
import json
import re
from collections.abc import Container
from typing import Annotated, Any, NoReturn

import msgspec
import numpy as np
from msgspec import Raw

from stream_pace.errors import Rejected, quoted, suggestion
from stream_pace.events.items import producers
from stream_pace.events.items.framing import Schema, schema_id
from stream_pace.events.items.times import NUMBER, unreadable_ts
from stream_pace.events.reject import Reason
from stream_pace.numeric.values import MAX_VALUE, value_fault
from stream_pace.pacing.definition import MAX_AGENTS, Definition

MAX_ITEM_BYTES = 1_000_000
MAX_DEPTH = 64
MAX_ID_CHARACTERS = 256
_TOO_LARGE_ID = 2**128
NULL = Raw(b"null")

_SHAPE = 'An item is a JSON object such as {"values": {"like": 0.6}}.'
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")] = 1
_NESTING[list(b"]}")] = -1

PlainValue = Annotated[float, msgspec.Meta(ge=0, le=MAX_VALUE)]
_Id = (
    Annotated[str, msgspec.Meta(max_length=MAX_ID_CHARACTERS)]
    | Annotated[int, msgspec.Meta(ge=-(2**63))]
)


class Item(msgspec.Struct, gc=False):
    """``values`` and ``meta`` stay as they were written, to be copied into the decision."""

    values: Raw
    market: str | None = None
    id: _Id | None = None
    ts: float | str | None = None
    meta: Raw = NULL


_decode_item = msgspec.json.Decoder(Item).decode
#: Reads plain numbers, as a decision has, and raises ``msgspec.DecodeError`` on other values.
decode_plain_values = msgspec.json.Decoder(dict[str, PlainValue]).decode


def parse_item(content: bytes | None, schema: Schema | None = None) -> Item:
    """Read all of an item that does not depend on its market, or raise ``Rejected``.

    ``schema`` is that of a value in a schema registry's framing.
    """
    if content is None:
        raise Rejected(Reason.TOMBSTONE, f"The record has no value: it is a tombstone. {_SHAPE}")
    if schema is not None:
        content = schema(content)
    size = len(content)
    if size > MAX_ITEM_BYTES:
        raise too_large(size, MAX_ITEM_BYTES)
    try:
        item = _decode_item(content)
        if not content.isascii():
            content.decode()  # Raw parts are not checked as they are decoded.
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        if content.startswith(codecs.BOM_UTF8) and not content.startswith(codecs.BOM_UTF8, 3):
            return parse_item(content[3:])
        if (inner := producers.unwrapped(content)) is not None:
            _check_depth(content)  # Which also bounds how many envelopes there can be.
            return parse_item(inner)
        _explain(content, error)
    # A level takes two bytes. Values are checked when they are read, and a string cannot nest.
    id = item.id
    if size - len(item.values) - (len(id) if type(id) is str else 0) > 2 * MAX_DEPTH:
        _check_depth(content)
    if type(id) is int and id >= _TOO_LARGE_ID:
        raise _bad_id(id)
    return item


def normalise_values(raw: Raw | bytes, market: Definition | None) -> dict[str, float]:
    """One item's values as plain numbers, however they are written; or raise ``Rejected``.

    With no ``market``, every agent is known.
    """
    content = bytes(raw)
    _check_depth(content)
    values = json.loads(content, parse_int=float)
    if producers.is_json_object(values):
        _check_depth(values.encode(errors="replace"))
    values = producers.as_object(values)
    if not isinstance(values, dict):
        _refuse_encoded_twice("values", values)
        raise Rejected(Reason.NOT_AN_ITEM, f"values is {_shown(values)}, not an object. {_SHAPE}")
    check_agent_count(len(values))
    known: Container[str] = values if market is None else market.index
    numbers = {}
    for name, value in values.items():
        if market is not None and name not in known:
            if market.unknown_agents == "ignore":
                continue
            raise Rejected(
                Reason.UNKNOWN_AGENT,
                f"values: {quoted(name)} is not an agent of this market. "
                f"{suggestion(name, market.names)}{producers.agent_hint(name)} "
                'To add it, raise the epoch; to pass over it, set unknown_agents = "ignore".',
            )
        if value is not None:
            numbers[name] = checked_bid(name, value, market.max_value if market else None)
    return numbers


def check_agent_count(count: int) -> None:
    if count > MAX_AGENTS:
        raise Rejected(
            Reason.TOO_MANY_AGENTS, f"values names {count:,} agents. The limit is {MAX_AGENTS:,}."
        )


def too_large(size_bytes: int, limit_bytes: int) -> Rejected:
    return Rejected(
        Reason.TOO_LARGE,
        f"The item takes {size_bytes:,} bytes, and there is room for {max(limit_bytes, 0):,}. "
        "Keep large data elsewhere and put a reference to it in meta.",
    )


def too_deep() -> Rejected:
    return Rejected(Reason.TOO_DEEP, f"The item nests deeper than {MAX_DEPTH} levels. Flatten it.")


def checked_bid(name: str, value: Any, max_value: float | None) -> float:
    if isinstance(value, str) and NUMBER.fullmatch(value):
        value = float(value)
    if fault := value_fault(value, max_value):
        remedy = "; use null for no interest" if value_fault(value) else ""
        hint = producers.decimal_hint(value)
        raise Rejected(Reason.BAD_VALUE, f"values[{quoted(name)}]: {fault}{remedy}.{hint}")
    return float(value)


def _check_depth(content: bytes) -> None:
    if content.count(b"[") + content.count(b"{") > MAX_DEPTH:
        outside_strings = np.frombuffer(_STRINGS.sub(b"", content), np.uint8)
        if np.cumsum(_NESTING[outside_strings]).max(initial=0) > MAX_DEPTH:
            raise too_deep()


def _refuse_encoded_twice(name: str, value: object) -> None:
    if isinstance(value, str) and re.match(r'[\s"\\]*\{', value):
        raise Rejected(
            Reason.NOT_AN_ITEM,
            f"{name} is a string with JSON in it, so it was JSON-encoded twice. Give the "
            "serialiser an object, or send the text with a plain string serialiser.",
        )


def _explain(content: bytes, error: Exception) -> NoReturn:
    """Raise the rejection that best says why the typed decode failed."""
    if (id := schema_id(content)) is not None:
        hint = "" if id else f" {producers.EIGHT_BYTE_ID}"
        raise Rejected(
            Reason.BINARY_FORMAT,
            f"The value starts with a schema id, {id}, as in a schema registry's framing. "
            f"Give the workers schema.registry.url, or send plain UTF-8 JSON.{hint}",
        )
    if _looks_binary(content):
        raise Rejected(
            Reason.BINARY_FORMAT,
            "The value looks like Protobuf, or Avro with no schema id. Send UTF-8 JSON, "
            "or Avro through a schema registry's serialiser.",
        )
    try:
        text = content.decode()
    except UnicodeDecodeError as fault:
        message = f"Byte {fault.start} of the value is not UTF-8. Encode the JSON as UTF-8."
        raise Rejected(Reason.NOT_UTF8, message) from None
    if text[1:2] == "\0":
        raise Rejected(Reason.NOT_UTF8, "The value looks like UTF-16. Encode the JSON as UTF-8.")
    _check_depth(content)
    try:
        document = json.loads(text, parse_constant=_refuse_constant, parse_int=float)
    except json.JSONDecodeError as fault:
        raise Rejected(Reason.NOT_JSON, f"The value is not JSON: {fault}. {_SHAPE}") from None
    if not isinstance(document, dict) or "values" not in document:
        _refuse_encoded_twice("The value", document)
        if isinstance(document, dict):
            producers.refuse_other_case(document)
            for name in producers.ENVELOPES:
                _refuse_encoded_twice(name, document.get(name))
        raise Rejected(Reason.NOT_AN_ITEM, f'The JSON has no "values". {_SHAPE}')
    if str(error).endswith("`$.market`"):
        message = f"market is {_shown(document['market'])}. It must be a market's name, in quotes."
        raise Rejected(Reason.UNKNOWN_MARKET, message)
    if str(error).endswith("`$.id`"):
        raise _bad_id(document["id"])
    if str(error).endswith("`$.ts`"):
        raise unreadable_ts(document["ts"])
    raise Rejected(Reason.NOT_JSON, f"The value is not valid JSON: {str(error)[:200]}.")


def _looks_binary(content: bytes) -> bool:
    """An Avro file or single object, or a Protobuf field tag."""
    if content.startswith((b"Obj\x01", b"\xc3\x01")):
        return True
    if content[:1] == b"\0":
        return len(content) >= 5 and content[1:2] != b"{"
    starts_as_json = content.lstrip()[:1] in (b"{", b"[", b"")
    return not starts_as_json and min(content[:2]) < 0x20 and content[1:2] != b"\0"


def _refuse_constant(name: str) -> NoReturn:
    raise Rejected(
        Reason.BAD_VALUE,
        f"{name} is not a JSON number. Values must be finite; use null for no interest.",
    )


def _bad_id(value: object) -> Rejected:
    return Rejected(
        Reason.BAD_ID,
        f"id is {_shown(value)}. It must be an integer, or a string of at most "
        f"{MAX_ID_CHARACTERS} characters.",
    )


def _shown(value: object) -> str:
    return "null" if value is None else quoted(value)
