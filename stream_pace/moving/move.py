"""Tie the copied state to the copied topics. All is checked before anything is written."""

import asyncio
from collections.abc import Iterator, Mapping
from typing import Literal

from stream_pace.events.state.records import OUTPUTS, Progress
from stream_pace.events.state.snapshot import assemble
from stream_pace.events.topic_ids import UNKNOWN_ID
from stream_pace.kafka.connection import TOPICS, Connection
from stream_pace.kafka.layout import check_topics
from stream_pace.kafka.topics import Admin, Topic
from stream_pace.moving.copied_state import CopiedState, read_states
from stream_pace.moving.positions import exact_positions, stated_positions
from stream_pace.processing.batch import TransactionBatch
from stream_pace.worker.transaction import Writer

_TIMEOUT_SECONDS = 12


def move(connection: Connection, source: Connection | str) -> Iterator[str]:
    """``source`` is the original app, or else the stated offsets. Yields a line per partition."""
    with Admin(connection) as admin:
        topics = admin.existing_topics()
        check_topics(admin, topics)
        partitions = range(topics["state"].partitions)
        admin.confirm_leaders(partitions)
        states = read_states(admin, partitions)
        stored = {partition: assemble(states[partition].whole).progress for partition in partitions}
        copied = {p: states[p] for p in partitions if not _is_of(stored[p], topics["state"])}
        how: Literal["exact", "stated"]
        if isinstance(source, str):
            how = "stated"
            positions = stated_positions(admin, list(copied), source)
        else:
            how = "exact"
            with Admin(source) as original:
                positions = exact_positions(original, admin, copied)
        ends = {suffix: admin.ends(suffix, copied, committed=False) for suffix in TOPICS}
        configs = admin.configs()
    max_bytes = {suffix: int(configs[suffix]["max.message.bytes"]) for suffix in TOPICS}

    for partition in partitions:
        if partition not in copied:
            yield f"Partition {partition} already runs on this cluster, and is left as it is."
            continue
        offset = positions[partition]
        own_ends = {suffix: ends[suffix][partition] for suffix in TOPICS}
        output_ends = {suffix: own_ends[suffix] for suffix in OUTPUTS}
        earlier = stored[partition]
        progress = Progress(
            next_offset=offset,
            items_topic_id=topics["items"].id,
            state_topic_id=topics["state"].id,
            rejected=earlier.rejected if earlier else {},
            since={"items": offset, **output_ends},
            output_ids={suffix: topics[suffix].id for suffix in OUTPUTS},
            least_ends=output_ends,
            moved=how,
        )
        asyncio.run(_store(connection, partition, copied[partition], progress, own_ends, max_bytes))
        yield f"Partition {partition} goes on from offset {offset:,} of {own_ends['items']:,}."


def _is_of(progress: Progress | None, state: Topic) -> bool:
    return progress is not None and progress.state_topic_id == state.id != UNKNOWN_ID


async def _store(
    connection: Connection,
    partition: int,
    state: CopiedState,
    progress: Progress,
    ends: Mapping[str, int],
    max_bytes: Mapping[str, int],
) -> None:
    """It commits nothing if a mirror has written more state since it was read."""
    writer = Writer(connection, partition, _TIMEOUT_SECONDS)
    records = [*state.undoing(), progress.encode()]
    try:
        await writer.fence()
        writer.expect_ends(ends, state.end)
        await writer.commit(TransactionBatch(progress.next_offset, state=records), max_bytes)
    finally:
        await writer.close()
