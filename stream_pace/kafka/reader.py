"""Reading committed records from chosen offsets, outside any group, from blocking code."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Self

from stream_pace.errors import ClusterError
from stream_pace.events.records import Record
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.driver.link import Link
from stream_pace.kafka.fetcher import Fetched, Fetcher

#: Longer than a dead worker's transaction stays open.
_STALL_SECONDS = 60
#: How long a broker must go on saying that there is nothing before a log's end.
_EMPTY_SECONDS = 1


class Reader:
    """Reads one of an app's topics.

    With ``skip_deleted``, an offset that is out of the log moves to the log's start.
    """

    def __init__(self, connection: Connection, suffix: str, skip_deleted: bool = False) -> None:
        #: The partitions whose logs a scan found to end past their last records.
        self.empty_tails: set[int] = set()
        self._topic, self._loop = connection.topic(suffix), asyncio.new_event_loop()

        async def make() -> Link:
            return Link(connection)

        self._link = self._loop.run_until_complete(make())
        self._fetcher = Fetcher(self._link, self._topic, 0.1, skip_deleted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._loop.run_until_complete(self._fetcher.close())
        self._loop.run_until_complete(self._link.disconnect())
        self._loop.close()

    @property
    def positions(self) -> dict[int, int]:
        """The next offset of each partition, past all that ``poll`` has returned."""
        return dict(self._fetcher.positions)

    def seek(self, positions: Mapping[int, int]) -> None:
        """Read these partitions, and no others, from these offsets."""
        for partition in {*self._fetcher.positions, *positions}:
            self._fetcher.seek(partition, positions.get(partition))

    def poll(self, timeout_seconds: float) -> list[Fetched]:
        return self._loop.run_until_complete(self._fetcher.poll(timeout_seconds))

    def scan(
        self, starts: Mapping[int, int], ends: Mapping[int, int], as_snapshot: bool = False
    ) -> Iterator[tuple[int, list[Record]]]:
        """Each partition's records from its start up to its end, a chunk at a time.

        ``as_snapshot`` reads on as far as it takes for the last value of each key to be what the
        log held between two transactions.
        """
        scans = {p: _Scan(ends[p], as_snapshot) for p, start in starts.items() if start < ends[p]}
        self.seek({partition: starts[partition] for partition in scans})
        moved_at = time.monotonic()
        while scans:
            for chunk in self.poll(1):
                scan, position = scans[chunk.partition], chunk.end
                scan.observe(chunk)
                if scan.is_tail_empty(chunk):
                    position = chunk.stable_end
                    self._fetcher.seek(chunk.partition, position)
                    self.empty_tails.add(chunk.partition)
                records = list(chunk.records)
                if scan.is_end_final and position >= scan.end:
                    del records[bisect_left(records, scan.end, key=attrgetter("offset")) :]
                    del scans[chunk.partition]
                    self._fetcher.seek(chunk.partition, None)
                if records:
                    yield chunk.partition, records
                if position > chunk.start:
                    moved_at = time.monotonic()
            if scans and time.monotonic() - moved_at > _STALL_SECONDS:
                raise self._stalled(next(iter(scans)), moved_at)

    def _stalled(self, partition: int, since: float) -> ClusterError:
        cause = self._link.trouble_since(since)
        if time.monotonic() - self._fetcher.heard_at < _STALL_SECONDS / 2:
            cause = "A transaction is open there. kafka-transactions.sh shows whose it is."
        return ClusterError(
            f"Reading {self._topic}, partition {partition}, has stood at offset "
            f"{self._fetcher.positions[partition]} for {_STALL_SECONDS} s. {cause}"
        )


class _Scan:
    """Where the scan of one partition may stop."""

    def __init__(self, end: int, as_snapshot: bool) -> None:
        self.end, self.is_end_final, self._as_snapshot = end, not as_snapshot, as_snapshot
        self._empty_since: float | None = None

    def observe(self, chunk: Fetched) -> None:
        # A stable end never lies inside a transaction, as the end that was asked for may. A gap
        # may be a value that compaction removed for a newer one, which lies before the stable end.
        if self._as_snapshot and (chunk.has_gaps or not self.is_end_final):
            self.is_end_final |= chunk.stable_end >= self.end
            self.end = max(self.end, chunk.stable_end if self.is_end_final else chunk.end)

    def is_tail_empty(self, chunk: Fetched) -> bool:
        """Whether the log has no record left before its stable end.

        Some brokers' compaction removes a log's last transaction marker. An open transaction is
        not mistaken for that, since the stable end stays at its start.
        """
        if not chunk.found_nothing or chunk.end >= chunk.stable_end:
            self._empty_since = None
            return False
        self._empty_since = self._empty_since or time.monotonic()
        return time.monotonic() - self._empty_since >= _EMPTY_SECONDS
