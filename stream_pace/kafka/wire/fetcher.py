"""Fetching one topic's committed records from chosen offsets, with where each log stands."""

import asyncio
import contextlib
import logging
import random
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka import errors
from kafka.protocol.consumer import FetchRequest

from stream_pace.errors import ClusterError
from stream_pace.events.records import Chunk
from stream_pace.events.topic_ids import UNKNOWN_ID, is_recreated
from stream_pace.kafka.wire.batches.objects import RecordObjects
from stream_pace.kafka.wire.batches.unpacker import Gatherer, Unpacker
from stream_pace.kafka.wire.failures import TransientError
from stream_pace.kafka.wire.leaders import Leader
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.offsets import EARLIEST, list_offsets, truncations
from stream_pace.kafka.wire.spacing import Spacing

log = logging.getLogger(__name__)

_READ_COMMITTED = 1
_MAX_PARTITION_BYTES = 4 * 2**20
_MAX_RESPONSE_BYTES = 8 * 2**20
#: In one poll. The limits above count bytes before they are decompressed.
_MAX_UNPACKED_BYTES = 8 * 2**20
#: How long a broker may hold a request that leaves out a partition, which may soon want more.
_SHORT_WAIT_SECONDS = 0.01
_RETRY_SECONDS = 0.1
#: A former leader that is cut off from the controller answers that it has nothing new, for ever.
_METADATA_SECONDS = 2
#: From version 13 on, a fetch names its topic by id.
_LAST_VERSION_BY_NAME = 12
_VERSION_BY_ID = 13


@dataclass(frozen=True)
class Fetched(Chunk):
    """A chunk, which may be empty, and what the broker said of the log when it sent it."""

    #: The offset of the first open transaction or, with none, the end of the log.
    stable_end: int
    log_end: int
    #: Whether some offset that this response has covered so far has no record in the log.
    has_gaps: bool
    #: The broker had room for records from here on, and had none to send.
    found_nothing: bool
    #: When the response arrived, on the monotonic clock.
    answered_at: float


class OutOfRangeError(ClusterError):
    """The next offset is not in the log. The partition is no longer being read."""

    def __init__(self, topic: str, partition: int) -> None:
        super().__init__(
            f"Records of {topic}, partition {partition}, were deleted or lost while they were "
            "being read. Try again."
        )
        self.partition = partition


@dataclass(frozen=True)
class _Answer:
    unpacker: Unpacker
    stable_end: int
    log_end: int
    found_nothing: bool
    topic_id: str
    at: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class _Source:
    """Where the last batch that was read from a partition came from."""

    topic_id: str
    leader_epoch: int


@dataclass(frozen=True)
class _Request:
    offsets: dict[int, int]
    is_long: bool
    task: asyncio.Task[None]


class Fetcher:
    """Holds at most one response for each partition, and asks for the next once that is taken.

    After a change of leader, it checks that the new one has all that has been read. With
    ``skip_deleted`` it goes on from where the logs part, or from the start if the offset is out of
    the log. Otherwise it raises ``OutOfRangeError``.
    """

    def __init__(
        self,
        link: Link,
        topic: str,
        wait_seconds: float,
        skip_deleted: bool = False,
        gatherer: type[Gatherer] = RecordObjects,
        is_spaced: bool = False,
    ) -> None:
        #: Once this is set, no record of a later topic of the same name is ever returned.
        self.topic_id = UNKNOWN_ID
        #: The next offset of each partition that is being read. Change it with ``seek``.
        self.positions: dict[int, int] = {}
        self._link = link
        self._topic = topic
        self._wait_seconds = wait_seconds
        self._skip_deleted = skip_deleted
        self._gatherer = gatherer
        self._is_spaced = is_spaced
        #: By broker.
        self._spacings: dict[int, Spacing] = defaultdict(Spacing)
        self._answers: dict[int, _Answer] = {}
        self._heard_at: dict[int, float] = {}
        self._sources: dict[int, _Source] = {}
        #: By partition, the leader epoch in which its position was last found to be sound.
        self._checked_in: dict[int, int] = {}
        self._paused: set[int] = set()
        #: By broker, and by which of its two connections the request is on.
        self._requests: dict[tuple[int | None, int], _Request] = {}
        self._failures: list[Exception] = []
        self._has_news = asyncio.Event()

    @property
    def heard_at(self) -> float:
        """Since when, on the monotonic clock, the quietest partition's broker has not answered."""
        awaited = self.positions.keys() - self._answers.keys()
        return min((self._heard_at[partition] for partition in awaited), default=time.monotonic())

    def seek(self, partition: int, offset: int | None, leader_epoch: int = -1) -> None:
        """Go on from this offset or, given None, stop reading the partition.

        ``leader_epoch`` is that of the batch before the offset, if it is known.
        """
        self._answers.pop(partition, None)
        self._checked_in.pop(partition, None)
        self._sources[partition] = _Source(self.topic_id, leader_epoch)
        if offset is None:
            self.positions.pop(partition, None)
        else:
            self.positions[partition] = offset
            self._heard_at[partition] = time.monotonic()
        self._has_news.set()

    def pause(self, partition: int) -> None:
        self._paused.add(partition)

    def resume(self, partition: int) -> None:
        self._paused.discard(partition)
        if partition in self._answers:
            self._has_news.set()

    async def poll(self, timeout_seconds: float) -> list[Fetched]:
        """The next chunks, or none at the time-out. Nothing is lost if this is cancelled."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_seconds):
                while True:
                    self._has_news.clear()
                    if self._failures:
                        raise self._failures.pop(0)
                    chunks = self._take()
                    self._request_more()
                    if chunks:
                        return chunks
                    await self._has_news.wait()
        return []

    async def offsets(self, partitions: Collection[int], which: int) -> dict[int, int]:
        """Where committed records start (``EARLIEST``) or end (``LATEST``). One attempt."""
        return await list_offsets(self._link, self._topic, partitions, which)

    async def close(self) -> None:
        requests = [request.task for request in self._requests.values()]
        for request in requests:
            request.cancel()
        await asyncio.gather(*requests, return_exceptions=True)

    def _take(self) -> list[Fetched]:
        chunks = []
        room_bytes = _MAX_UNPACKED_BYTES
        for partition in [p for p in self._answers if p not in self._paused]:
            answer = self._answers.pop(partition)
            unpacker = answer.unpacker
            start = self.positions[partition]
            records, unpacked_bytes = unpacker.take(room_bytes)
            self.positions[partition] = unpacker.next_offset
            self._heard_at[partition] = time.monotonic()
            if unpacker.next_offset > start:
                self._sources[partition] = _Source(answer.topic_id, unpacker.leader_epoch)
            if not unpacker.is_done:
                self._answers[partition] = answer  # Now last in turn.
            chunks.append(
                Fetched(
                    partition=partition,
                    start=start,
                    end=unpacker.next_offset,
                    records=records,
                    leader_epoch=unpacker.leader_epoch,
                    stable_end=answer.stable_end,
                    log_end=answer.log_end,
                    has_gaps=unpacker.has_gaps,
                    found_nothing=answer.found_nothing,
                    answered_at=answer.at,
                )
            )
            room_bytes -= unpacked_bytes
            if room_bytes <= 0:
                break
        return chunks

    def _request_more(self) -> None:
        by_leader: dict[int | None, list[int]] = defaultdict(list)
        for partition in self.positions:
            try:
                by_leader[self._link.leader_of(self._topic, partition).node].append(partition)
            except TransientError:
                by_leader[None].append(partition)
        for node, partitions in by_leader.items():
            first = self._requests.get((node, 0))
            second = self._requests.get((node, 1))
            # A broker may hold a long request for its whole wait. A partition that joins meanwhile
            # is asked for on a second connection.
            if first and (second or not first.is_long):
                continue
            other = first or second
            asked = other.offsets if other else {}
            offsets = {
                partition: self.positions[partition]
                for partition in partitions
                if partition not in self._answers
                and asked.get(partition) != self.positions[partition]
            }
            if offsets:
                lane = 1 if first else 0
                is_long = not first and len(offsets) == len(partitions)
                wait = self._wait_seconds if is_long else _SHORT_WAIT_SECONDS
                task = asyncio.create_task(self._request(node, lane, offsets, wait))
                self._requests[node, lane] = _Request(offsets, is_long, task)

    async def _request(
        self, node: int | None, lane: int, offsets: dict[int, int], wait: float
    ) -> None:
        try:
            if node is None:
                await self._link.partitions_of(self._topic)
                for partition in offsets:
                    self._link.leader_of(self._topic, partition)
            else:
                await self._fetch(node, lane, offsets, wait)
        except TransientError as error:
            self._link.note(str(error))
            await asyncio.sleep(_RETRY_SECONDS)
        except Exception as error:
            self._failures.append(error)
        finally:
            del self._requests[node, lane]
            self._has_news.set()

    async def _fetch(self, node: int, lane: int, offsets: dict[int, int], wait: float) -> None:
        link = self._link
        # The second connection is for a partition that has just joined.
        spacing = self._spacings[node] if self._is_spaced and lane == 0 else None
        if spacing:
            await spacing.wait()
        leaders = {partition: link.leader_of(self._topic, partition) for partition in offsets}
        topic_id = link.view.topics[self._topic].id
        if not await self._are_sound(offsets, leaders, topic_id):
            return
        response = await link.ask(node, self._message(offsets, leaders, wait), (self._topic, lane))
        link.check(response.error_code, self._topic)
        parts = {p.partition_index: p for topic in response.responses for p in topic.partitions}
        has_records = any(part.records for part in parts.values())
        if spacing:
            spacing.answered([len(part.records) for part in parts.values() if part.records])
        for partition, part in parts.items():
            is_told = not part.error_code and part.last_stable_offset >= 0
            if is_told and self._is_awaited(partition, offsets[partition]):
                aborted = [(t.producer_id, t.first_offset) for t in part.aborted_transactions or ()]
                content = bytes(part.records or b"")
                self._answers[partition] = _Answer(
                    unpacker=Unpacker(content, offsets[partition], aborted, self._gatherer),
                    stable_end=part.last_stable_offset,
                    log_end=part.high_watermark,
                    found_nothing=not has_records and not response.throttle_time_ms,
                    topic_id=topic_id,
                )
        self._has_news.set()
        if not all(part.records for part in parts.values()):
            link.refresh_if_older(_METADATA_SECONDS)
        for partition, part in parts.items():
            if part.error_code == errors.OffsetOutOfRangeError.errno:
                await self._on_out_of_range(partition, offsets[partition], leaders[partition])
            else:
                link.check(part.error_code, self._topic)
        if response.throttle_time_ms:
            link.note("A quota is throttling fetches. Raise consumer_byte_rate.")
            await asyncio.sleep(response.throttle_time_ms / 1_000)
        else:
            link.check_whole(parts, offsets, self._topic)

    def _is_awaited(self, partition: int, offset: int) -> bool:
        return self.positions.get(partition) == offset and partition not in self._answers

    async def _are_sound(
        self, offsets: Mapping[int, int], leaders: Mapping[int, Leader], topic_id: str
    ) -> bool:
        """Whether these leaders have all that has been read. Any that has not is dealt with."""
        in_doubt = {}
        for partition, offset in offsets.items():
            source = self._sources[partition]
            if self._skip_deleted and is_recreated(source.topic_id, topic_id):
                await self._start_again(partition, offset)
                return False
            sure_in = source.leader_epoch, self._checked_in.get(partition)
            if source.leader_epoch >= 0 and leaders[partition].epoch not in sure_in:
                in_doubt[partition] = offset, source.leader_epoch
        lost_from = await truncations(self._link, self._topic, in_doubt)
        for partition, (offset, _) in in_doubt.items():
            if partition in lost_from:
                self._go_on_from(partition, offset, lost_from[partition])
            elif self._is_awaited(partition, offset):
                self._checked_in[partition] = leaders[partition].epoch
        return not lost_from

    async def _on_out_of_range(self, partition: int, offset: int, leader: Leader) -> None:
        """A former leader says this of every offset that was written since it was replaced."""
        await self._link.confirm_leaders([(self._topic, partition)])
        if self._link.leader_of(self._topic, partition).epoch == leader.epoch:
            await self._start_again(partition, offset)

    async def _start_again(self, partition: int, offset: int) -> None:
        starts = await self.offsets([partition], EARLIEST)
        self._go_on_from(partition, offset, starts[partition])

    def _go_on_from(self, partition: int, lost: int, offset: int) -> None:
        if not self._is_awaited(partition, lost):
            return
        if not self._skip_deleted:
            self.seek(partition, None)
            self._failures.append(OutOfRangeError(self._topic, partition))
            return
        self.seek(partition, offset)
        if lost > 0:
            log.warning(
                f"{self._topic}, partition {partition}, no longer has offset {lost} as it was. "
                f"Reading goes on from offset {offset}."
            )

    def _message(
        self, offsets: Mapping[int, int], leaders: Mapping[int, Leader], wait_seconds: float
    ) -> Any:
        partitions = [
            FetchRequest.FetchTopic.FetchPartition(
                partition=partition,
                current_leader_epoch=leaders[partition].epoch,
                fetch_offset=offset,
                partition_max_bytes=_MAX_PARTITION_BYTES,
            )
            for partition, offset in offsets.items()
        ]
        random.shuffle(partitions)  # A response is filled in this order.
        topic_id = None if self.topic_id == UNKNOWN_ID else uuid.UUID(self.topic_id)
        return FetchRequest(
            replica_id=-1,
            max_wait_ms=int(wait_seconds * 1_000),
            min_bytes=1,
            max_bytes=_MAX_RESPONSE_BYTES,
            isolation_level=_READ_COMMITTED,
            topics=[
                FetchRequest.FetchTopic(topic=self._topic, topic_id=topic_id, partitions=partitions)
            ],
            forgotten_topics_data=[],
            max_version=_LAST_VERSION_BY_NAME if topic_id is None else _VERSION_BY_ID,
        )
