"""Record batches straight from a buffer of decisions, with no Python object for each.

The layout is version 2 of Kafka's message format. aiokafka's builder packs all other records.
"""

import struct
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from crc32c import crc32c

from stream_pace.events.records import Lines
from stream_pace.kafka.driver.batches import CHECKED_START, CRC_START, LENGTH_END, Batch
from stream_pace.numeric.compiled import compiled_without_allocation, inlined
from stream_pace.numeric.values import Bytes, Offsets, lengths

_HEADER = struct.Struct(">qiibIhiqqqhii")
_HEADER_BYTES, _TRANSACTIONAL, _MAGIC = _HEADER.size, 0x10, 2
#: More than a record takes besides its key and value.
_RECORD_OVERHEAD_BYTES = 20


def pack_lines(keys: list[bytes], values: Lines, max_bytes: int) -> Iterator[Batch]:
    """For a transaction. Only a batch of one record can be over ``max_bytes``."""
    key_text = np.frombuffer(b"".join(keys), np.uint8)
    key_starts = np.concatenate([[0], np.cumsum(lengths(keys))])
    text, starts = values.joined()
    # An upper bound on the size of all records before each.
    sizes = key_starts + starts + _RECORD_OVERHEAD_BYTES * np.arange(len(starts))
    first = 0
    while first < len(keys):
        fitting = np.searchsorted(sizes, sizes[first] + max_bytes - _HEADER_BYTES, "right") - 1
        last = max(int(fitting), first + 1)
        content = bytearray(_HEADER_BYTES + int(sizes[last] - sizes[first]))
        size = _write_records(
            key_text,
            key_starts[first : last + 1],
            text,
            starts[first : last + 1],
            np.frombuffer(content, np.uint8),
        )
        del content[size:]
        yield Batch(partial(_sealed, content, last - first), last - first, size)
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
def _varint_bytes(number: int) -> int:
    size, rest = 1, number >> 6
    while rest:
        size, rest = size + 1, rest >> 7
    return size


@inlined
def _put_varint(number: int, to: Bytes, at: int) -> int:
    """Kafka's varints are zigzag encoded, which doubles a number that is not negative."""
    rest = 2 * number
    while rest >= 0x80:
        to[at], at, rest = rest & 0x7F | 0x80, at + 1, rest >> 7
    to[at] = rest
    return at + 1


@inlined
def _put_bytes(text: Bytes, start: int, size: int, to: Bytes, at: int) -> int:
    at = _put_varint(size, to, at)
    source, target = np.uint64(start), np.uint64(at)
    for step in range(np.uint64(size)):
        to[target + step] = text[source + step]
    return at + size


@compiled_without_allocation
def _write_records(
    keys: Bytes, key_starts: Offsets, text: Bytes, starts: Offsets, to: Bytes
) -> int:
    at = _HEADER_BYTES
    for delta in range(len(starts) - 1):
        key_size = key_starts[delta + 1] - key_starts[delta]
        size = starts[delta + 1] - starts[delta] - 1  # Less the line's end.
        varints = _varint_bytes(delta) + _varint_bytes(key_size) + _varint_bytes(size)
        at = _put_varint(3 + varints + key_size + size, to, at)
        # The attributes and the timestamp's delta are 0, as the buffer is.
        at = _put_varint(delta, to, at + 2)
        at = _put_bytes(keys, key_starts[delta], key_size, to, at)
        at = _put_bytes(text, starts[delta], size, to, at) + 1  # And there are no headers.
    return at
