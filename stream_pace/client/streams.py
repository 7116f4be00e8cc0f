"""Following the decisions or the rejects, for one loop. Each has its own thread and connections."""

import asyncio
import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from stream_pace.client.background import Background, ClosedError
from stream_pace.client.reply import Reply
from stream_pace.errors import ClusterError
from stream_pace.events.records import Record
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.fetcher import Fetched, Fetcher
from stream_pace.kafka.wire.link import Link, NoTopicError
from stream_pace.kafka.wire.offsets import EARLIEST, LATEST

_POLL_SECONDS = 0.25
#: A wait that would end as idle goes on this much longer for a broker, as through an election.
_IDLE_GRACE_SECONDS = 20


@dataclass(frozen=True)
class Reading:
    """What a stream is to read, and for how long."""

    connection: Connection
    suffix: str
    market: str | None
    from_start: bool
    idle_seconds: float | None
    timeout_seconds: float


@dataclass
class Progress:
    """How far the caller's loop has got with the partitions that it has at present."""

    #: By partition, the first offset that has not been handled.
    handled: dict[int, int] = field(default_factory=dict)
    is_revoked: bool = False
    #: Whether the caller's loop is at work on a record.
    is_handling: bool = False


@dataclass(frozen=True)
class Delivery:
    progress: Progress
    #: Each chunk, with those of its records that were asked for.
    chunks: list[tuple[Fetched, list[Record]]]

    def __iter__(self) -> Iterator[Record]:
        """On the caller's thread. A record counts as handled when the next one is asked for."""
        progress = self.progress
        handled = self.progress.handled
        for chunk, records in self.chunks:
            for record in records:
                # Before the check, so that a rebalance sees one of them.
                progress.is_handling = True
                if progress.is_revoked:
                    progress.is_handling = False
                    return
                yield record
                handled[chunk.partition] = record.offset + 1
            handled[chunk.partition] = chunk.end
        progress.is_handling = False


def with_key(records: Sequence[Record], market: str | None) -> list[Record]:
    if market is None:
        return list(records)
    key = market.encode()
    return [record for record in records if record.key == key]


class Stream:
    """Reads every partition, and keeps no offsets."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._topic = reading.connection.topic(reading.suffix)
        self._progress = Progress()
        self._link: Link | None = None
        self._is_closing = False
        self._waiting = asyncio.Lock()
        self.background = Background(self._close)
        #: By partition, where to start if nothing else says. None until that has been asked.
        self._starts: dict[int, int] | None = None
        #: Done once "now" has been found, if the stream is to start from there.
        self.opened = self.background.submit(self._open())

    def next(self) -> Reply[Delivery | None]:
        """The next records, or None at the end. Wait for ``opened`` first."""
        try:
            return self.background.submit(self._next())
        except ClosedError:
            if self.background.is_inherited:
                raise
            ended = Reply[Delivery | None]()
            ended.give(None)
            return ended

    async def _open(self) -> None:
        self._link = Link(self._reading.connection)
        self._fetcher = Fetcher(self._link, self._topic, _POLL_SECONDS, skip_deleted=True)
        if not self._reading.from_start:
            async with self._waiting:
                # If there is no topic yet, all that it will hold comes after this moment.
                with contextlib.suppress(NoTopicError):
                    self._starts = await self._offsets(LATEST)

    async def _offsets(self, which: int) -> dict[int, int]:
        assert self._link is not None
        partitions = await self._link.find(self._topic)
        async with self._link.deadline(self._reading.timeout_seconds, f"Opening {self._topic}"):
            return await self._link.retry(lambda: self._fetcher.offsets(partitions, which))

    async def _next(self) -> Delivery | None:
        async with self._waiting:
            if self._starts is None:
                self._starts = await self._offsets(EARLIEST)
            return await self._wait_for_records()

    def _start_of(self, partition: int) -> int:
        """A partition that was added later is read from its beginning."""
        return (self._starts or {}).get(partition, 0)

    async def _wait_for_records(self) -> Delivery | None:
        began = time.monotonic()
        idle_seconds = self._reading.idle_seconds
        limit_seconds = self._reading.timeout_seconds
        if idle_seconds is not None:
            limit_seconds = min(limit_seconds, idle_seconds + _IDLE_GRACE_SECONDS)
        #: By partition, when its broker last said that there is no more to read.
        drained_at: dict[int, float] = {}
        while not self._is_closing:
            await self._keep_up()
            chunks = await self._fetcher.poll(_POLL_SECONDS)
            wanted = [(chunk, with_key(chunk.records, self._reading.market)) for chunk in chunks]
            if any(records for _, records in wanted):
                return Delivery(self._progress, wanted)
            now = time.monotonic()
            for chunk in chunks:
                self._progress.handled[chunk.partition] = chunk.end
                if chunk.end >= chunk.stable_end:
                    drained_at[chunk.partition] = chunk.answered_at
            heard_at = self._heard_at()
            if idle_seconds is not None:
                confirmed = [drained_at.get(partition, 0) for partition in self._fetcher.positions]
                if min([heard_at, *confirmed]) >= began + idle_seconds:
                    return None
            if now - max(heard_at, began) > limit_seconds:
                raise ClusterError(
                    f"Reading {self._topic} has had no answer for {limit_seconds:g} s. "
                    f"{self._trouble_since(began)}"
                )
        return None

    async def _keep_up(self) -> None:
        """Read each partition that the topic has by now."""
        assert self._link is not None
        for partition in self._link.cluster.partitions_for_topic(self._topic) or ():
            if partition not in self._fetcher.positions:
                self._fetcher.seek(partition, self._start_of(partition))

    def _heard_at(self) -> float:
        return self._fetcher.heard_at

    def _trouble_since(self, moment: float) -> str:
        assert self._link is not None
        return self._link.trouble_since(moment)

    async def _close(self) -> None:
        self._is_closing = True
        async with self._waiting:  # So that a loop on another thread ends, and is not cancelled.
            pass
        if self._link:
            await self._fetcher.close()
            await self._link.disconnect()
