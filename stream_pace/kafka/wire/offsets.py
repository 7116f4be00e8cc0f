"""Where logs and groups stand. Each function makes one attempt, and may raise ``TransientError``.

Every request to a leader names the leader epoch that we know, so that a broker which is behind or
ahead of us refuses it (KIP-320).
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from kafka.protocol.consumer import (
    ListOffsetsRequest,
    OffsetCommitRequest,
    OffsetFetchRequest,
    OffsetForLeaderEpochRequest,
)

from stream_pace.kafka.wire.link import Link

EARLIEST = -2
LATEST = -1
#: In epoch milliseconds, it is after the year 2500.
_END_OF_TIME = 2**44


async def list_offsets(
    link: Link, topic: str, partitions: Collection[int], which: int, committed: bool = True
) -> dict[int, int]:
    """Where each log starts (``EARLIEST``) or ends (``LATEST``), or first has a given time.

    ``committed`` stops at the first open transaction. The offset of a time may be -1, for none.
    """
    kind = ListOffsetsRequest.ListOffsetsTopic

    def request_for(epochs: Mapping[int, int]) -> Any:
        wanted = [
            kind.ListOffsetsPartition(partition_index=p, current_leader_epoch=at, timestamp=which)
            for p, at in epochs.items()
        ]
        return ListOffsetsRequest(
            replica_id=-1,
            isolation_level=int(committed),
            topics=[kind(name=topic, partitions=wanted)],
            max_version=6,
        )

    if not partitions:
        return {}
    parts = await link.ask_leaders(topic, partitions, request_for)
    found = {part.partition_index: part.offset for part in parts if part.offset >= 0 or which >= 0}
    link.check_whole(found, partitions, topic)
    return found


async def has_record_from(link: Link, topic: str, partition: int, offset: int) -> bool:
    """Whether the log's newest record, by its time, is at or after this offset.

    It is found by halving, since brokers before Kafka 3.0 cannot be asked for it.
    """
    low = 0
    high = _END_OF_TIME
    while low < high:
        middle = (low + high) // 2
        first = (await list_offsets(link, topic, [partition], middle))[partition]
        if first >= offset:
            return True
        if first < 0:
            high = middle
        else:
            low = middle + 1
    return False


async def truncations(
    link: Link, topic: str, positions: Mapping[int, tuple[int, int]]
) -> dict[int, int]:
    """For each log that has lost records which were read from it, the offset of the first.

    ``positions`` has each partition's next offset, and the leader epoch of the batch before it.
    """
    kind = OffsetForLeaderEpochRequest.OffsetForLeaderTopic

    def request_for(epochs: Mapping[int, int]) -> Any:
        wanted = [
            kind.OffsetForLeaderPartition(
                partition=p, current_leader_epoch=current, leader_epoch=positions[p][1]
            )
            for p, current in epochs.items()
        ]
        return OffsetForLeaderEpochRequest(
            replica_id=-1, topics=[kind(topic=topic, partitions=wanted)], max_version=4
        )

    if not positions:
        return {}
    parts = await link.ask_leaders(topic, positions, request_for)
    ends = {part.partition: part.end_offset for part in parts}
    link.check_whole(ends, positions, topic)
    return {p: ends[p] for p, (offset, _) in positions.items() if 0 <= ends[p] < offset}


async def group_offsets(
    link: Link, group: str, topic: str, partitions: Collection[int]
) -> dict[int, tuple[int, str]]:
    """The group's offset and its note, for each of these partitions that has one."""

    def codes_of(response: Any) -> Iterator[tuple[int, str]]:
        yield response.error_code, group
        yield from partition_codes(link, response, partitions, group)

    wanted = OffsetFetchRequest.OffsetFetchRequestTopic(name=topic, partition_indexes=[*partitions])
    request = OffsetFetchRequest(group_id=group, topics=[wanted], min_version=2, max_version=7)
    response = await link.coordinate(group, True, request, codes_of)
    return {
        part.partition_index: (part.committed_offset, part.metadata or "")
        for each in response.topics
        for part in each.partitions
        if part.committed_offset >= 0
    }


async def commit_offsets(
    link: Link,
    group: str,
    member: tuple[int, str],
    topic: str,
    offsets: Mapping[int, int],
    note: str,
) -> None:
    """``member`` is the sender's generation and member id."""
    kind = OffsetCommitRequest.OffsetCommitRequestTopic
    parts = [
        kind.OffsetCommitRequestPartition(
            partition_index=partition, committed_offset=offset, committed_metadata=note
        )
        for partition, offset in offsets.items()
    ]
    request = OffsetCommitRequest(
        group_id=group,
        generation_id_or_member_epoch=member[0],
        member_id=member[1],
        topics=[kind(name=topic, partitions=parts)],
        max_version=8,
    )
    await link.coordinate(
        group, True, request, lambda response: partition_codes(link, response, offsets, group)
    )


def partition_codes(
    link: Link, response: Any, asked: Collection[int], group: str
) -> Iterator[tuple[int, str]]:
    """The error codes in a coordinator's answer about one topic's partitions."""
    parts = [part for topic in response.topics for part in topic.partitions]
    for part in parts:
        yield part.error_code, group
    link.check_whole([part.partition_index for part in parts], asked, group)
