"""Kafka records, as much of them as code without I/O needs to know."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

Headers: TypeAlias = list[tuple[str, bytes | None]]
#: A record to write: key, value, headers.
Outgoing: TypeAlias = tuple[bytes | None, bytes | None, Headers]


class Record(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Headers: ...


@dataclass(frozen=True)
class Chunk:
    """The committed records of one partition in the offsets ``[start, end)``.

    Records alone cannot show that none is missing, since transaction markers leave gaps too.
    """

    partition: int
    start: int
    end: int
    records: Sequence[Record]


def record_bytes(record: Outgoing) -> int:
    """An upper bound on the size of a batch that holds only this record."""
    key, value, headers = record
    size = len(key or b"") + len(value or b"") + 128
    for name, text in headers:
        size += len(name.encode()) + len(text or b"") + 10
    return size
