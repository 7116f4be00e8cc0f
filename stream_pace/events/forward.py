"""Forwarded items: the original record, with one header that says where it has been."""

from typing import Annotated

import msgspec

from stream_pace.events.records import Record
from stream_pace.events.topic_ids import is_recreated

HEADER = "stream-pace-origin"

_Long = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


class Origin(msgspec.Struct, gc=False):
    #: The items topic's id, so that a record copied in from another app counts as new.
    topic_id: str
    #: Where and when the producer's record first landed.
    partition: _Long
    offset: _Long
    time_ms: _Long
    #: Where this copy was made from. An item may be forwarded more than once.
    from_partition: int
    from_offset: int
    #: Set when the item names no market and the sender has settled which one it belongs to.
    market: str | None = None


_decode = msgspec.json.Decoder(Origin | None).decode


def origin_of(record: Record, topic_id: str) -> Origin | None:
    """Where a forwarded copy comes from, or None for a record that a producer sent.

    Our header is a copy's last. In a reject of release 0.1.0 that is sent again, others follow it.
    """
    if record.headers and record.headers[-1][0] == HEADER:
        return read_origin(record.headers[-1][1], topic_id)
    return None


def read_origin(text: bytes | None, topic_id: str) -> Origin | None:
    """None if the header's value cannot be read, or is of another topic."""
    try:
        origin: Origin | None = _decode(text or b"null")
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return None if origin is None or is_recreated(origin.topic_id, topic_id) else origin
