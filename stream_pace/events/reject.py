"""Rejected records: the original key and value, with the reason in headers."""

import json
from enum import StrEnum

import msgspec

from stream_pace.errors import Rejected, StateError
from stream_pace.events import forward
from stream_pace.events.records import Headers, Outgoing, Record, record_bytes

_OURS = ("reason", "message", "topic", "partition", "offset", "home_offset", "truncated")
_KEPT_WHEN_TRUNCATED_BYTES = 1_024


class Reason(StrEnum):
    TOMBSTONE = "tombstone"
    BINARY_FORMAT = "binary_format"
    UNKNOWN_SCHEMA = "unknown_schema"
    BAD_AVRO = "bad_avro"
    NOT_UTF8 = "not_utf8"
    NOT_JSON = "not_json"
    NOT_AN_ITEM = "not_an_item"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    TOO_MANY_AGENTS = "too_many_agents"
    BAD_ID = "bad_id"
    BAD_TS = "bad_ts"
    BAD_VALUE = "bad_value"
    UNKNOWN_MARKET = "unknown_market"
    UNKNOWN_AGENT = "unknown_agent"
    DUPLICATE = "duplicate"


#: Its name in release 0.1.0, whose ``Client.send`` raised it.
Rejection = Rejected


class RejectRecord(msgspec.Struct, frozen=True, kw_only=True):
    """A committed reject: the record as it was sent, and why it was not decided.

    Attributes:
        reason: One of the reasons that the reference lists.
        message: What is wrong, and how to put it right.
        partition: The partition on which the producer's record first landed.
        offset: Its offset there.
        key: The record's key.
        value: The record's value.
        headers: The producer's own headers.
        home_offset: For a forwarded record, the offset of its copy where it was rejected.
        truncated: If the key and value were cut to fit the topic, the size that the value had.

    Examples:
        >>> from stream_pace import Client
        >>> with Client() as client:
        ...     rejects = client.rejects(from_start=False)
        ...     client.send({"nobody": 1})
        ...     print(next(rejects).reason)
        unknown_agent
    """

    reason: str
    message: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Headers
    home_offset: int | None = None
    truncated: int | None = None


def encode_reject(
    record: Record,
    rejection: Rejected,
    topic: str,
    origin: tuple[int, int] | None,
    partition: int,
    max_bytes: int,
) -> Outgoing:
    """``origin`` is where a forwarded record first landed; ``partition`` is where it is now."""
    first_partition, first_offset = origin or (partition, record.offset)
    facts = [rejection.reason, rejection, topic, first_partition, first_offset]
    if origin:
        facts.append(record.offset)
    ours: Headers = [
        (name, str(fact).encode(errors="replace")) for name, fact in zip(_OURS, facts, strict=False)
    ]
    # With the forwarding header, a reject that is sent again would pass for the same item.
    theirs = [header for header in record.headers if header[0] not in (*_OURS, forward.HEADER)]
    whole = record.key, record.value, theirs + ours
    if record_bytes(whole) <= max_bytes:
        return whole
    # The rejected topic cannot take it, and waiting would block the partition for good.
    key = None if record.key is None else record.key[:_KEPT_WHEN_TRUNCATED_BYTES]
    value = None if record.value is None else record.value[:_KEPT_WHEN_TRUNCATED_BYTES]
    return key, value, [*ours, ("truncated", str(len(record.value or b"")).encode())]


def reject_facts(headers: Headers) -> dict[str, str]:
    """Our headers of a rejected record, as text."""
    return {name: (text or b"").decode(errors="replace") for name, text in headers if name in _OURS}


def decode_reject(record: Record) -> RejectRecord:
    facts = reject_facts(record.headers)
    try:
        return RejectRecord(
            reason=facts["reason"],
            message=facts["message"],
            key=record.key,
            value=record.value,
            headers=[header for header in record.headers if header[0] not in _OURS],
            **{name: int(facts[name]) for name in ("partition", "offset")},
            **{name: int(facts[name]) for name in ("home_offset", "truncated") if name in facts},
        )
    except (KeyError, ValueError):
        raise StateError(f"The record at offset {record.offset} is not a reject.") from None


def reject_line(record: Record) -> bytes:
    """A reject as one line of ASCII JSON, with bytes that are not UTF-8 written as escapes."""
    shown: dict[str, object] = {
        name: int(fact) if name not in ("message", "topic") and fact.isdecimal() else fact
        for name, fact in reject_facts(record.headers).items()
    }
    for name, part in (("key", record.key), ("value", record.value)):
        shown[name] = None if part is None else part.decode(errors="backslashreplace")
    return json.dumps(shown).encode()
