"""The worker's record batches, unpacked into columns by a compiled loop.

    record = size attributes time-delta offset-delta size key size value headers

If the loop declines a batch, as it does one in an old format or a damaged one, ``read_safely``
reads it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from aiokafka import codec

from stream_pace.buffers.access import FAILED, after_bytes, constant, part, read_varint
from stream_pace.buffers.texts import Texts
from stream_pace.events.columns.headers import after_headers, sized
from stream_pace.events.columns.records import Records
from stream_pace.events.records import Record
from stream_pace.kafka.wire.batches.layout import BATCH_HEADER, MAGIC, MAGIC_AT
from stream_pace.kafka.wire.batches.objects import read_safely, value_bytes
from stream_pace.numeric.compiled import compiled_checked, inlined_checked
from stream_pace.numeric.values import Bytes, Offsets

#: By the lowest three bits of a batch's attributes.
_DECOMPRESSORS: dict[int, Callable[[bytes], bytes]] = {
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}
_CODEC_BITS = 0x07
_HAS_APPEND_TIME = 0x08
_LEAST_RECORD_BYTES = 7
#: The sum of two such numbers cannot overflow.
_MODERATE = 2**61
#: The columns of a table of batches. With the broker's append time, records' own deltas count 0.
_START, _SIZE, _COUNT, _BASE_OFFSET, _FROM_OFFSET, _BASE_TIME, _DELTA_FACTOR = range(7)
#: The rows of a table of records. Each of the last three is a start, and is followed by a size.
_OFFSET = 0
_TIME = 1
_KEY, _VALUE, _HEADERS, _ROWS = range(2, 10, 2)
_NO_NUMBERS = np.empty(0, np.int64)
_NO_TEXTS = Texts.of([])
_NO_RECORDS = Records(_NO_NUMBERS, _NO_NUMBERS, _NO_TEXTS, _NO_TEXTS, _NO_TEXTS)


class RecordColumns:
    """Gathers batches' records as ``RecordObjects`` does, into ``Records``."""

    def __init__(self, content: bytes) -> None:
        self.count = 0
        self.unpacked_bytes = 0
        self._content = content
        self._added: list[tuple[int, int, int]] = []
        self._bodies: list[bytes | memoryview] = []
        self._table: list[tuple[int, ...]] = []
        self._declined: dict[int, list[Record]] = {}

    def add(self, batch: Any, start: int, end: int, from_offset: int) -> None:
        self._added.append((start, end, from_offset))
        if not self._add_body(start, end, from_offset):
            found = read_safely(self._content[start:end], from_offset)
            self._declined[start] = found
            self.count += len(found)
            self.unpacked_bytes += value_bytes(found)

    def records(self) -> Records:
        if not self._added:  # As for most partitions in a fetch, at a low rate.
            return _NO_RECORDS
        recognised = None if self._declined else self._recognised()
        if recognised is not None:
            return recognised
        plain = []
        for start, end, from_offset in self._added:
            plain += self._declined.get(start) or read_safely(self._content[start:end], from_offset)
        return Records.of(plain)

    def _add_body(self, start: int, end: int, from_offset: int) -> bool:
        if self._content[start + MAGIC_AT] != MAGIC:
            return False
        header = BATCH_HEADER.unpack_from(self._content, start)
        base_offset, _, _, _, _, attributes, _, first_ms, last_ms, _, _, _, count = header
        start += BATCH_HEADER.size
        body: bytes | memoryview = memoryview(self._content)[start:end]
        if attributes & _CODEC_BITS:
            try:
                body = _DECOMPRESSORS[attributes & _CODEC_BITS](bytes(body))
            except Exception:  # The codecs raise many kinds.
                return False
            self.unpacked_bytes += len(body)
        if max(abs(base_offset), abs(first_ms), from_offset) > _MODERATE:
            return False
        if not 0 <= count <= len(body) // _LEAST_RECORD_BYTES:
            return False
        time = (last_ms, 0) if attributes & _HAS_APPEND_TIME else (first_ms, 1)
        self._table.append((start, len(body), count, base_offset, from_offset, *time))
        self._bodies.append(body)
        self.count += count
        return True

    def _recognised(self) -> Records | None:
        batches = np.array(self._table, np.int64).reshape(-1, _DELTA_FACTOR + 1)
        buffer = constant(self._content)
        if any(isinstance(body, bytes) for body in self._bodies):
            buffer = constant(b"".join(self._bodies))
            batches[:, _START] = batches[:, _SIZE].cumsum() - batches[:, _SIZE]
        rows = np.empty((_ROWS, self.count), np.int64)
        count = _recognise_batches(buffer, batches, rows)
        if count == FAILED:
            return None
        keys, values, headers = (
            Texts(buffer, rows[row, :count], rows[row + 1, :count])
            for row in (_KEY, _VALUE, _HEADERS)
        )
        return Records(rows[_OFFSET, :count], rows[_TIME, :count], keys, values, headers)


@compiled_checked
def _recognise_batches(buffer: Bytes, batches: Offsets, rows: Offsets) -> int:
    """Returns the number of records that are kept."""
    count = 0
    for number in range(len(batches)):
        batch = batches[number]
        body = part(buffer, batch[_START], batch[_SIZE])
        at = 0
        for _ in range(batch[_COUNT]):
            at = _record(body, at, batch, rows, np.uint64(count))
            if at == FAILED:
                return FAILED
            if rows[_OFFSET, count] >= batch[_FROM_OFFSET]:
                count += 1
        if at != len(body):
            return FAILED
    return count


@inlined_checked
def _record(body: Bytes, at: int, batch: Offsets, rows: Offsets, record: np.uint64) -> int:
    size, at = read_varint(body, at)
    end = after_bytes(body, at, size)
    _, at = read_varint(body, at)
    time_delta, at = read_varint(body, at)
    offset_delta, at = read_varint(body, at)
    rows[_TIME, record] = batch[_BASE_TIME] + time_delta * batch[_DELTA_FACTOR]
    rows[_OFFSET, record] = batch[_BASE_OFFSET] + offset_delta
    for row in (_KEY, _VALUE):
        start, rows[row + 1, record], at = sized(body, at)
        rows[row, record] = batch[_START] + start
    rows[_HEADERS, record] = batch[_START] + at
    rows[_HEADERS + 1, record] = end - at
    is_moderate = -_MODERATE < time_delta < _MODERATE and -_MODERATE < offset_delta < _MODERATE
    return end if is_moderate and after_headers(body, at) == end else FAILED
