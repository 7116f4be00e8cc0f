"""Forwarded items: the original record, with one header that says where it has been."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, repeat
from typing import Any

import msgspec
import numpy as np

from stream_pace.events.records import Headers, Record, header_bytes, record_bytes
from stream_pace.events.topic_ids import is_recreated
from stream_pace.numeric.values import Offsets, lengths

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


def read_origins(records: Iterable[Record], topic_id: str) -> list[Origin | None]:
    """Where each forwarded copy comes from, or None for a record that a producer sent.

    Our header is a copy's last. In a reject of release 0.1.0 that is sent again, others follow it.
    """
    origins = []
    for record in records:
        origin = None
        if (headers := record.headers) and headers[-1][0] == HEADER:
            try:
                origin = _decode(headers[-1][1] or b"")
                if origin.topic_id != topic_id and is_recreated(origin.topic_id, topic_id):
                    origin = None
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                pass
        origins.append(origin)
    return origins


@dataclass
class Copies:
    """Records to forward. Each keeps its key, its value and its own headers, and gains ours."""

    records: list[Record] = field(default_factory=list)
    #: For each record, the value of our header.
    origins: list[bytes] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.records)

    def sizes(self) -> Offsets:
        """``record_bytes`` of each."""
        own = [
            len(record.value or b"")
            + (len(record.key) if record.key else 0)
            + (header_bytes(own_headers(record)) if record.headers else 0)
            for record in self.records
        ]
        sizes = np.fromiter(own, np.int64, len(own)) + lengths(self.origins)
        return sizes + record_bytes((None, None, [(HEADER, b"")]))

    def extend(self, more: "Copies", is_wanted: Sequence[bool]) -> None:
        self.records += compress(more.records, is_wanted)
        self.origins += compress(more.origins, is_wanted)


def encode_forwards(
    records: list[Record],
    earlier: Sequence[Origin | None],
    markets: Sequence[str | None],
    topic_id: str,
    partition: int,
) -> Copies:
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
    return Copies(records, list(map(_encode, origins)))


def own_headers(record: Record) -> Headers:
    return [header for header in record.headers if header[0] != HEADER]
