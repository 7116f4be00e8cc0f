"""Reading a partition's state, and where its logs stand."""

import contextlib
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stream_pace.errors import ClusterError, StateError
from stream_pace.events.state.records import Progress
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.kafka.connection import TOPICS, Connection
from stream_pace.kafka.stored import StateLog
from stream_pace.kafka.topics import Admin, Topic
from stream_pace.worker.group_offset import read_reached
from stream_pace.worker.losses import FLAG, Logs, Loss, needs_group_offset, refusal, resume

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Restored:
    snapshot: Snapshot
    progress: Progress
    losses: list[Loss]
    #: Where the partition's logs end, by topic suffix.
    ends: Mapping[str, int]
    state_read_to: int
    records_read: int


def restore(
    connection: Connection, partition: int, accept_loss: bool, fence: Callable[[], None]
) -> tuple[Restored, dict[str, int]]:
    """The partition's state, and each topic's ``max.message.bytes``.

    Most of the state is read before ``fence`` is called, while a former owner may still be at work.
    The rest is read after it, when that owner can commit no more.
    """
    with Admin(connection) as admin:
        topics = admin.existing_topics()
        for topic in topics.values():
            if partition >= topic.partitions:
                raise ClusterError(f"{topic.name} has no partition {partition}. Add it there too.")
        state = StateLog()
        state.catch_up(admin, [partition])
        fence()
        state_id = topics["state"].id
        topics = admin.existing_topics()
        state = state if topics["state"].id == state_id else StateLog()
        (restored,) = _read(admin, topics, [partition], settle=True, state=state)
        if restored.losses:
            # A former leader's logs are shorter than the true ones, which looks like a loss.
            admin.confirm_leaders([partition])
            topics = admin.existing_topics()
            (restored,) = _read(admin, topics, [partition], settle=True)
        if restored.losses and not accept_loss:
            raise refusal(_all_losses(admin, topics, partition, restored.losses))
        configs = admin.configs()
    for loss in restored.losses:
        log.warning("%s As %s allows, the worker %s.", loss.gone, FLAG, loss.consequence)
    return restored, {suffix: int(configs[suffix]["max.message.bytes"]) for suffix in TOPICS}


def _all_losses(
    admin: Admin, topics: Mapping[str, Topic], partition: int, own: list[Loss]
) -> list[Loss]:
    """The flag accepts the losses of every partition, so the refusal must show them all."""
    count = min(topic.partitions for topic in topics.values())
    others = [number for number in range(count) if number != partition]
    by_partition = {partition: own}
    with contextlib.suppress(StateError):  # The flag does not get past unreadable state.
        admin.confirm_leaders(others)
        found = _read(admin, topics, others, settle=False)
        by_partition |= {number: each.losses for number, each in zip(others, found, strict=True)}
    return [loss for number in sorted(by_partition) for loss in by_partition[number]]


def _read(
    admin: Admin,
    topics: Mapping[str, Topic],
    partitions: Sequence[int],
    settle: bool,
    state: StateLog | None = None,
) -> list[Restored]:
    # Starts before the state and ends after it, so that a live owner's work looks like no loss.
    starts = admin.starts("items", partitions)
    state = state or StateLog()
    state.catch_up(admin, partitions, settle)
    ends = {suffix: admin.ends(suffix, partitions, committed=False) for suffix in TOPICS}
    snapshots = state.snapshots()
    found = []
    positions = {
        partition: progress.position
        for partition, snapshot in snapshots.items()
        if (progress := snapshot.progress) and progress.position[1] >= 0
    }
    lost_from = admin.truncations("items", positions)
    in_doubt = [
        partition
        for partition, snapshot in snapshots.items()
        if needs_group_offset(snapshot.progress, topics["state"], partition in state.empty_tails)
    ]
    reached = read_reached(admin, topics, in_doubt)
    for partition, snapshot in snapshots.items():
        logs = Logs(
            partition=partition,
            topics=topics,
            items_start=starts[partition],
            ends={suffix: ends[suffix][partition] for suffix in TOPICS},
            items_lost_from=lost_from.get(partition),
            by_group=reached.get(partition),
            has_empty_tail=partition in state.empty_tails,
        )
        progress, losses = resume(snapshot, logs)
        restored = Restored(
            snapshot=snapshot,
            progress=progress,
            losses=losses,
            ends=logs.ends,
            state_read_to=state.read_to[partition],
            records_read=state.records_read,
        )
        found.append(restored)
    return found
