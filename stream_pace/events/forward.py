"""Forwarded items: the original record, with one header that says where it has been."""

from collections.abc import Iterable, Sequence
from itertools import compress, repeat
from typing import Any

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


def encode_forwards(
    records: Sequence[Record],
    earlier: Sequence[Origin | None],
    markets: Sequence[str | None],
    topic_id: str,
    partition: int,
) -> list[Outgoing]:
    """Copies of one partition's records. ``earlier`` has the origins of those that are copies."""
    offsets = [record.offset for record in records]
    columns: dict[str, Iterable[Any]] = {
        "topic_id": repeat(topic_id),
        "partition": repeat(partition),
        "offset": offsets,
        "time_ms": [record.timestamp or 0 for record in records],
        "from_partition": repeat(partition),
        "from_offset": offsets,
        "market": markets,
    }
    origins = list(map(Origin, *(columns[name] for name in Origin.__struct_fields__)))
    for origin, first in compress(zip(origins, earlier, strict=True), earlier):
        if first:
            origin.partition, origin.offset = first.partition, first.offset
            origin.time_ms, origin.market = first.time_ms, origin.market or first.market
    return [
        (record.key, record.value, [*_theirs(record), ours] if record.headers else [ours])
        for record, ours in zip(records, zip(repeat(HEADER), map(_encode, origins)), strict=True)
    ]


def _theirs(record: Record) -> Headers:
    return [header for header in record.headers if header[0] != HEADER]
