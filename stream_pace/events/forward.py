"""Forwarded items: the original record, with one header that says where it has been."""

import msgspec

from stream_pace.events.records import Headers, Outgoing, Record
from stream_pace.events.topic_ids import is_recreated

HEADER = "stream-pace-origin"


class Origin(msgspec.Struct, omit_defaults=True, gc=False):
    #: The items topic's id, so that a record copied in from another app counts as new.
    topic_id: str
    #: Where and when the producer's record first landed.
    partition: int
    offset: int
    time_ms: int
    #: Where this copy was made from. An item is forwarded at most twice.
    from_partition: int
    from_offset: int
    #: Set when the item names no market and the sender has settled which one it belongs to.
    market: str | None = None


_decode, _encode = msgspec.json.Decoder(Origin).decode, msgspec.json.Encoder().encode


def read_origin(headers: Headers, topic_id: str) -> Origin | None:
    """Where a forwarded copy comes from, or None for a record that a producer sent.

    Our header is a copy's last. In a reject of release 0.1.0 that is sent again, others follow it.
    """
    if not headers or headers[-1][0] != HEADER:
        return None
    try:
        origin = _decode(headers[-1][1] or b"")
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    is_ours = origin.topic_id == topic_id or not is_recreated(origin.topic_id, topic_id)
    return origin if is_ours else None


def encode_forward(record: Record, origin: Origin) -> Outgoing:
    headers: Headers = [(HEADER, _encode(origin))]
    if record.headers:
        headers[:0] = [header for header in record.headers if header[0] != HEADER]
    return record.key, record.value, headers
