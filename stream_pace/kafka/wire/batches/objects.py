"""A batch's records as objects, read by aiokafka.

Its compiled reader relies on the broker's checks, and a malformed batch can crash it. Its reader
in Python is slow, and safe.
"""

from collections.abc import Sequence
from typing import Any

from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.legacy_records import _LegacyRecordBatchPy
from aiokafka.record.util import decode_varint_py

from stream_pace.errors import ClusterError, quoted
from stream_pace.events.records import PlainRecord, Record
from stream_pace.kafka.wire.batches.layout import MAGIC, MAGIC_AT

_LONGS = range(-(2**63), 2**63)


class RecordObjects:
    """Gathers batches' records, with an object for each."""

    def __init__(self, content: bytes) -> None:
        self.count = 0
        self.unpacked_bytes = 0
        self._content = content
        self._records: list[Record] = []

    def add(self, batch: Any, start: int, end: int, from_offset: int) -> None:
        found = self._read(batch, start, end, from_offset)
        if getattr(batch, "compression_type", True):  # The old formats do not say.
            self.unpacked_bytes += value_bytes(found)
        self._records += found
        self.count += len(found)

    def records(self) -> Sequence[Record]:
        return self._records

    def _read(self, batch: Any, start: int, end: int, from_offset: int) -> list[Record]:
        try:
            found = list(batch)
        except Exception:  # As for a header whose name is not UTF-8, which a broker takes.
            return read_safely(self._content[start:end], from_offset)
        if found and found[0].offset < from_offset:
            return [record for record in found if record.offset >= from_offset]
        return found


def value_bytes(records: list[Record]) -> int:
    return sum([len(record.value or b"") for record in records])


def read_safely(batch: bytes, from_offset: int) -> list[Record]:
    """A batch's records from an offset on, or a ``ClusterError`` that says what is wrong."""
    magic = batch[MAGIC_AT]
    try:
        read = _LenientBatch(batch) if magic >= MAGIC else _LegacyRecordBatchPy(batch, magic)
        return [_plain(record) for record in read if record.offset >= from_offset]
    except Exception as error:  # The codecs raise many kinds.
        raise ClusterError(
            f"The batch at offset {from_offset} cannot be read: {quoted(str(error), 100)}. "
            "Check the producer that wrote it, and the broker's disk."
        ) from None


def _plain(record: Any) -> Record:
    if record.offset not in _LONGS or (record.timestamp or 0) not in _LONGS:
        raise ValueError("an offset or a timestamp exceeds 64 bits")
    timestamp = None if record.timestamp == -1 else record.timestamp
    return PlainRecord(record.offset, record.value, record.key, timestamp, list(record.headers))


class _LenientBytes(bytearray):
    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        return _LenientBytes(found) if isinstance(at, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    """With U+FFFD for bad bytes in headers' names."""

    _buffer: bytearray

    def __iter__(self) -> Any:
        super().__iter__()  # Decompresses.
        self._buffer = _LenientBytes(self._buffer)
        return self

    def _read_msg(self) -> Any:
        return super()._read_msg(decode_varint_py)
