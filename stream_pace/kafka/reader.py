"""Reading committed records from chosen offsets, outside any group, from blocking code."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Self

from stream_pace.errors import ClusterError
from stream_pace.events.records import Record
from stream_pace.kafka.blocking import BlockingLink
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.topics import Admin
from stream_pace.kafka.wire.fetcher import Fetched, Fetcher
from stream_pace.kafka.wire.offsets import has_record_from

#: Longer than a dead worker's transaction stays open.
_STALL_SECONDS = 60
#: How long a broker must go on saying that there is nothing before a log's end.
_EMPTY_SECONDS = 1


class Reader:
    """Reads one of an app's topics.

    With ``skip_deleted``, an offset that is out of the log moves to the log's start.
    """

    def __init__(
        self,
        connection: Connection,
        suffix: str,
        skip_deleted: bool = False,
        through: Admin | None = None,
    ) -> None:
        """``through`` lends its connections, and with them all that it knows of the leaders."""
        #: The partitions whose logs a scan found to end past their last records.
        self.empty_tails: set[int] = set()
        self._topic = connection.topic(suffix)
        self._is_lent = through is not None
        self._blocking = through.blocking if through else BlockingLink(connection)
        self._link = self._blocking.link
        self._fetcher = Fetcher(self._link, self._topic, 0.1, skip_deleted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._blocking.run(self._fetcher.close())
        if not self._is_lent:
            self._blocking.close()

    @property
    def positions(self) -> dict[int, int]:
        """The next offset of each partition, past all that ``poll`` has returned."""
        return dict(self._fetcher.positions)

    def seek(self, positions: Mapping[int, int]) -> None:
        """Read these partitions, and no others, from these offsets."""
        for partition in {*self._fetcher.positions, *positions}:
            self._fetcher.seek(partition, positions.get(partition))

    def poll(self, timeout_seconds: float) -> list[Fetched]:
        return self._blocking.run(self._fetcher.poll(timeout_seconds))

    def scan(
        self, starts: Mapping[int, int], ends: Mapping[int, int], as_snapshot: bool = False
    ) -> Iterator[tuple[int, list[Record]]]:
        """Each partition's records from its start up to its end, a chunk at a time.

        ``as_snapshot`` is for a compacted topic. It reads on as far as it takes for the last value
        of each key to be what the log held between two transactions.
        """
        scans = {p: _Scan(ends[p], as_snapshot) for p, start in starts.items() if start < ends[p]}
        self.seek({partition: starts[partition] for partition in scans})
        moved_at = time.monotonic()
        while scans:
            for chunk in self.poll(1):
                scan = scans[chunk.partition]
                position = chunk.end
                scan.observe(chunk)
                if as_snapshot and scan.seems_tail_empty(chunk) and self._is_tail_empty(chunk):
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
                raise self._stalled(*next(iter(scans.items())), moved_at)

    def _is_tail_empty(self, chunk: Fetched) -> bool:
        """A slow broker sends nothing too, so the log's index must agree that there is nothing."""
        return not self._blocking.retry(
            lambda: has_record_from(self._link, self._topic, chunk.partition, chunk.end),
            f"Searching {self._topic}",
        )

    def _stalled(self, partition: int, scan: "_Scan", since: float) -> ClusterError:
        if time.monotonic() - self._fetcher.heard_at > _STALL_SECONDS / 2:
            cause = self._link.trouble_since(since)
        elif scan.stable_end > self._fetcher.positions[partition]:
            cause = (
                "The broker has more, and sends nothing. With tiered storage, check the remote "
                "store, and raise the brokers' remote.fetch.max.wait.ms."
            )
        else:
            cause = "A transaction is open there. kafka-transactions.sh shows whose it is."
        return ClusterError(
            f"Reading {self._topic}, partition {partition}, has stood at offset "
            f"{self._fetcher.positions[partition]} for {_STALL_SECONDS} s. {cause}"
        )


class _Scan:
    """Where the scan of one partition may stop."""

    def __init__(self, end: int, as_snapshot: bool) -> None:
        self.end = end
        self.is_end_final = not as_snapshot
        self._as_snapshot = as_snapshot
        self.stable_end = 0
        self._empty_since: float | None = None

    def observe(self, chunk: Fetched) -> None:
        self.stable_end = chunk.stable_end
        # A stable end never lies inside a transaction, as the end that was asked for may. A gap
        # may be a value that compaction removed for a newer one, which lies before the stable end.
        if self._as_snapshot and (chunk.has_gaps or not self.is_end_final):
            self.is_end_final |= chunk.stable_end >= self.end
            self.end = max(self.end, chunk.stable_end if self.is_end_final else chunk.end)

    def seems_tail_empty(self, chunk: Fetched) -> bool:
        """Whether the broker has long sent nothing, although its log's stable end is further on.

        Some brokers' compaction removes a log's last transaction marker. An open transaction is
        not mistaken for that, since the stable end stays at its start.
        """
        if not chunk.found_nothing or chunk.end >= chunk.stable_end:
            self._empty_since = None
            return False
        self._empty_since = self._empty_since or time.monotonic()
        if time.monotonic() - self._empty_since < _EMPTY_SECONDS:
            return False
        self._empty_since = None
        return True
