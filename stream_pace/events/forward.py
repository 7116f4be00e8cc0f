"""Forwarded items: the original record, with one header that says where it has been."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_pace.events.attempts import attempt_each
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


_decode = msgspec.json.Decoder(Origin | None).decode
_encode = msgspec.json.Encoder().encode
_HEADERS = attrgetter("headers")
_TOPIC_ID = attrgetter("topic_id")


def read_origins(records: Iterable[Record], topic_id: str) -> list[Origin | None]:
    """Where each forwarded copy comes from, or None for a record that a producer sent.

    Our header is a copy's last. In a reject of release 0.1.0 that is sent again, others follow it.
    """
    headers = list(map(_HEADERS, records))
    if not any(headers):
        return [None] * len(headers)
    texts = [each[-1][1] if each and each[-1][0] == HEADER else None for each in headers]
    unreadable = msgspec.DecodeError, UnicodeError, RecursionError
    origins, _ = attempt_each(_decode, [text or b"null" for text in texts], ignoring=unreadable)
    ids = set(map(_TOPIC_ID, filter(None, origins)))
    if foreign := {id for id in ids if is_recreated(id, topic_id)}:
        return [origin if origin and origin.topic_id not in foreign else None for origin in origins]
    return origins


@dataclass
class Copies:
    """Records to forward, by column. Each keeps its key, value and own headers, and gains ours."""

    keys: list[bytes | None] = field(default_factory=list)
    values: list[bytes | None] = field(default_factory=list)
    headers: list[Headers] = field(default_factory=list)
    #: For each record, the value of our header.
    origins: list[bytes] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.origins)

    def sizes(self) -> Offsets:
        """``record_bytes`` of each. An item's value is never null."""
        values: list[Any] = self.values
        sizes = (
            lengths(values) + lengths(self.origins) + record_bytes((None, None, [(HEADER, b"")]))
        )
        if any(self.keys):
            sizes += lengths([key or b"" for key in self.keys])
        if any(self.headers):
            sizes += np.fromiter(map(header_bytes, self.headers), np.int64, len(self))
        return sizes

    def extend(self, more: "Copies", is_wanted: NDArray[np.bool_]) -> None:
        selectors = None if is_wanted.all() else is_wanted.tolist()
        for name, column in vars(more).items():
            getattr(self, name).extend(column if selectors is None else compress(column, selectors))


def encode_forwards(
    records: Sequence[Record],
    earlier: Sequence[Origin | None],
    markets: Iterable[str | None],
    topic_id: str,
    partition: int,
) -> Copies:
    """Copies of one partition's records. ``earlier`` has the origins of those that are copies."""
    offsets = [record.offset for record in records]
    headers = list(map(_HEADERS, records))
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
    if any(headers):
        headers = [[header for header in each if header[0] != HEADER] for each in headers]
        for origin, first in zip(origins, earlier, strict=True):
            if first:
                origin.partition = first.partition
                origin.offset = first.offset
                origin.time_ms = first.time_ms
                origin.market = origin.market or first.market
    return Copies(
        keys=[record.key for record in records],
        values=[record.value for record in records],
        headers=headers,
        origins=list(map(_encode, origins)),
    )
