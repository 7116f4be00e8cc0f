"""Kafka records, as much of them as code without I/O needs to know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from stream_pace.numeric.values import Bytes, Offsets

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


@dataclass(frozen=True, slots=True)
class PlainRecord:
    """A record that does not come from Kafka."""

    offset: int
    value: bytes | None
    key: bytes | None = None
    timestamp: int | None = None
    headers: Headers = field(default_factory=list)


@dataclass(frozen=True)
class Chunk:
    """The committed records of one partition in the offsets ``[start, end)``.

    Records alone cannot show that none is missing, since transaction markers leave gaps too.
    """

    partition: int
    start: int
    end: int
    records: Sequence[Record]
    #: The epoch of the partition's leader that wrote these offsets, or -1 if it is not known.
    leader_epoch: int = field(default=-1, kw_only=True)


class Lines:
    """Many records' values in a few buffers. Each value is followed by a line feed."""

    def __init__(self) -> None:
        self.count = 0
        self.size_bytes = 0
        self._texts: list[bytes] = []
        self._starts: list[Offsets] = [np.zeros(1, np.int64)]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[bytes]:
        text, starts = self.joined()
        return (text[start : end - 1].tobytes() for start, end in pairwise(starts.tolist()))

    def add(self, text: bytes, ends: Offsets) -> None:
        """``ends`` are just past each value's line feed. A value may hold others."""
        self._texts.append(text)
        self._starts.append(ends + self.size_bytes)
        self.count = self.count + len(ends)
        self.size_bytes = self.size_bytes + len(text)

    def joined(self) -> tuple[Bytes, Offsets]:
        """All the text, and where each value starts and the last one ends."""
        return np.frombuffer(b"".join(self._texts), np.uint8), np.concatenate(self._starts)


def record_bytes(record: Outgoing) -> int:
    """An upper bound on the size of a batch that holds only this record."""
    key, value, headers = record
    return len(key or b"") + len(value or b"") + header_bytes(headers) + 128


def header_bytes(headers: Headers) -> int:
    return sum(len(name.encode()) + len(text or b"") + 10 for name, text in headers)
