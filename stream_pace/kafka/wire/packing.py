"""Record batches of decisions and of forwarded copies, packed from columns by a compiled loop.

The layout is version 2 of Kafka's message format. aiokafka's builder packs all other records.
"""

import struct
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from operator import add
from typing import Any, NamedTuple

import numpy as np
from crc32c import crc32c

from stream_pace.events.forward import HEADER, Copies
from stream_pace.events.records import Headers, Lines
from stream_pace.kafka.wire.batches import CHECKED_START, CRC_START, LENGTH_END, Batch
from stream_pace.numeric.compiled import compiled_without_allocation, inlined
from stream_pace.numeric.values import Bytes, Offsets, lengths

_HEADER = struct.Struct(">qiibIhiqqqhii")
_HEADER_BYTES = _HEADER.size
_TRANSACTIONAL = 0x10
_MAGIC = 2
#: More than a record takes besides its key, value and headers.
_RECORD_OVERHEAD_BYTES = 24


class _Column(NamedTuple):
    """One part of each of many records. A size of -1 is null."""

    text: Bytes
    starts: Offsets
    sizes: Offsets

    def between(self, first: int, last: int) -> tuple[Bytes, Offsets, Offsets]:
        return self.text, self.starts[first:last], self.sizes[first:last]


def pack_lines(keys: list[bytes], values: Lines, max_bytes: int) -> Iterator[Batch]:
    """Records with no headers, for a transaction. Only a batch of one can be over ``max_bytes``."""
    text, starts = values.joined()
    zeros = np.zeros(len(keys), np.int64)
    no_headers = _Column(np.frombuffer(_varint(0), np.uint8), zeros, zeros + 1)
    lines = _Column(text, starts[:-1], np.diff(starts) - 1)
    return _pack(_column(keys), lines, no_headers, max_bytes)


def pack_copies(copies: Copies, max_bytes: int) -> Iterator[Batch]:
    """As ``pack_lines``, for forwarded records."""
    name = _with_size(HEADER.encode())
    sizes = list(map(len, copies.origins))
    if any(copies.headers):
        pairs = zip(copies.headers, copies.origins, strict=True)
        headers = [_encoded([*own, (HEADER, origin)]) for own, origin in pairs]
    else:
        openings = {size: _varint(1) + name + _varint(size) for size in set(sizes)}
        headers = list(map(add, map(openings.__getitem__, sizes), copies.origins))
    return _pack(_column(copies.keys), _column(copies.values), _column(headers), max_bytes)


def _column(parts: Sequence[Any]) -> _Column:
    if not any(parts) and parts.count(None) == len(parts):
        nowhere = np.zeros(len(parts), np.int64)
        return _Column(np.frombuffer(b"", np.uint8), nowhere, nowhere - 1)
    nulls = [] if all(parts) else [row for row, part in enumerate(parts) if part is None]
    if nulls:
        parts = [part or b"" for part in parts]
    sizes = lengths(parts)
    starts = np.cumsum(sizes) - sizes
    sizes[nulls] = -1
    return _Column(np.frombuffer(b"".join(parts), np.uint8), starts, sizes)


def _encoded(headers: Headers) -> bytes:
    pairs = [_with_size(name.encode()) + _with_size(value) for name, value in headers]
    return _varint(len(headers)) + b"".join(pairs)


def _with_size(part: bytes | None) -> bytes:
    return _varint(-1) if part is None else _varint(len(part)) + part


@lru_cache(maxsize=1_024)
def _varint(number: int) -> bytes:
    encoded: Any = bytearray(10)
    return bytes(encoded[: _put_varint(number, encoded, 0)])


def _pack(keys: _Column, values: _Column, headers: _Column, max_bytes: int) -> Iterator[Batch]:
    each = keys.sizes + values.sizes + headers.sizes + _RECORD_OVERHEAD_BYTES
    before = np.concatenate([[0], np.cumsum(each)])
    first = 0
    while first < len(each):
        fitting = np.searchsorted(before, before[first] + max_bytes - _HEADER_BYTES, "right") - 1
        last = max(int(fitting), first + 1)
        content = bytearray(_HEADER_BYTES + int(before[last] - before[first]))
        size = _write_records(
            keys.between(first, last),
            values.between(first, last),
            headers.between(first, last),
            np.frombuffer(content, np.uint8),
        )
        del content[size:]
        yield Batch(partial(_sealed, content, last - first), last - first, len(content))
        first = last


def _sealed(
    content: bytearray, count: int, producer_id: int, epoch: int, sequence: int
) -> bytearray:
    now_ms = int(time.time() * 1_000)
    fields = {
        "base offset": 0,
        "length": len(content) - LENGTH_END,
        "leader epoch": -1,
        "magic": _MAGIC,
        "checksum": 0,
        "attributes": _TRANSACTIONAL,
        "last offset delta": count - 1,
        "first timestamp": now_ms,
        "last timestamp": now_ms,
        "producer id": producer_id,
        "producer epoch": epoch,
        "first sequence": sequence,
        "record count": count,
    }
    _HEADER.pack_into(content, 0, *fields.values())
    content[CRC_START:CHECKED_START] = crc32c(memoryview(content)[CHECKED_START:]).to_bytes(4)
    return content


@inlined
def _zigzag(number: int) -> int:
    return (number << 1) ^ (number >> 63)


@inlined
def _varint_bytes(number: int) -> int:
    size = 1
    rest = _zigzag(number) >> 7
    while rest:
        size += 1
        rest >>= 7
    return size


@inlined
def _put_varint(number: int, to: Bytes, at: int) -> int:
    rest = _zigzag(number)
    while rest >= 0x80:
        to[at] = rest & 0x7F | 0x80
        at += 1
        rest >>= 7
    to[at] = rest
    return at + 1


@inlined
def _put_part(column: Any, row: int, to: Bytes, at: int) -> int:
    text, starts, sizes = column
    source = np.uint64(starts[row])
    target = np.uint64(at)
    size = max(sizes[row], 0)
    for step in range(np.uint64(size)):
        to[target + step] = text[source + step]
    return int(at + size)


@compiled_without_allocation
def _write_records(keys: Any, values: Any, headers: Any, to: Bytes) -> int:
    at = _HEADER_BYTES
    for row in range(len(keys[2])):
        key_size = keys[2][row]
        value_size = values[2][row]
        size = 2 + _varint_bytes(row) + _varint_bytes(key_size) + _varint_bytes(value_size)
        at = _put_varint(size + max(key_size, 0) + max(value_size, 0) + headers[2][row], to, at)
        # The attributes and the timestamp's delta are 0, as the buffer is.
        at = _put_varint(row, to, at + 2)
        at = _put_part(keys, row, to, _put_varint(key_size, to, at))
        at = _put_part(values, row, to, _put_varint(value_size, to, at))
        at = _put_part(headers, row, to, at)
    return at
