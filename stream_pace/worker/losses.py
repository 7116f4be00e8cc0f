"""Whether anything that a partition's stored progress relies on is gone, and how to go on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from stream_pace.errors import DataLossError
from stream_pace.events.state.records import OUTPUTS, Progress
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.events.topic_ids import UNKNOWN_ID, best_known, is_recreated
from stream_pace.kafka.topics import Topic
from stream_pace.worker.group_offset import Reached

FLAG = "--accept-data-loss"
_DOUBT = ", and as the last outcomes are gone too, some items before that may never be decided"


@dataclass(frozen=True)
class Logs:
    """Where one partition's logs stand."""

    partition: int
    topics: Mapping[str, Topic]
    items_start: int
    #: By topic suffix.
    ends: Mapping[str, int]
    #: If the items log no longer has all that the stored progress covers, where the two part.
    items_lost_from: int | None
    #: Asked for only where the stored progress is in doubt: see ``needs_group_offset``.
    by_group: Reached | None
    #: The state log ends past its last record.
    has_empty_tail: bool


@dataclass(frozen=True)
class Loss:
    #: A sentence.
    gone: str
    #: What the worker does if the loss is accepted, to follow "the worker".
    consequence: str


def refusal(losses: Iterable[Loss]) -> DataLossError:
    lines = [f"- {loss.gone} With {FLAG}, the worker {loss.consequence}." for loss in losses]
    return DataLossError(
        "\n".join(["Data is lost, and the worker will not go on until that is accepted.", *lines])
        + f"\nTo accept all of the above, start one worker once with {FLAG}."
    )


def needs_group_offset(stored: Progress | None, state: Topic, has_empty_tail: bool) -> bool:
    return has_empty_tail or _is_state_gone(stored, state)


def resume(snapshot: Snapshot, logs: Logs) -> tuple[Progress, list[Loss]]:
    """The progress to go on from, and each loss on the way to it."""
    stored = snapshot.progress
    items = logs.topics["items"]
    state = logs.topics["state"]
    if stored is not None and is_copy(stored, logs.topics):
        raise DataLossError(
            f"The state in {state.name} was written for other topics, so this app is a copy, as "
            "from another cluster. Its stored offsets mean nothing here. Run stream-pace move, "
            "which keeps the pacing state and sets where each partition goes on."
        )
    offset, losses = _state_losses(stored, logs)
    losses += _output_losses(snapshot, logs)
    at = f"partition {logs.partition}"
    items_end = logs.ends["items"]
    # Items that retention took leave the other logs agreeing as far as they go.
    is_new_start = bool(losses)

    if stored is not None and is_recreated(stored.items_topic_id, items.id):
        offset = logs.items_start
        is_new_start = True
        losses.append(
            Loss(
                f"{items.name} was deleted and recreated: whatever {at} held from offset "
                f"{stored.next_offset} on is gone.",
                f"keeps the pacing state and decides the new topic from offset {offset} (it ends "
                f"at {items_end}), so an item that was sent to both topics is decided twice",
            )
        )
    elif logs.items_lost_from is not None:
        gone = f"{items.name}, {at}, was truncated at offset {logs.items_lost_from} after it had"
        gone += f" been read up to {offset}, as by an unclean leader election."
        offset = max(logs.items_lost_from, logs.items_start)
        is_new_start = True
        losses.append(
            Loss(
                f"{gone} Items that were decided are gone, and any that were waiting.",
                f"keeps the pacing state and decides what the log now holds from offset {offset}, "
                "so an item that was sent again is decided twice",
            )
        )
    elif offset > items_end:
        gone = f"{items.name}, {at}, ends at offset {items_end}, but was read up to {offset}."
        offset = items_end
        is_new_start = True
        losses.append(
            Loss(
                f"{gone} Its last records are gone.",
                f"keeps the pacing state and goes on from offset {offset}, deciding none before it",
            )
        )
    elif offset < logs.items_start:
        gone = f"Offsets {offset} to {logs.items_start - 1} of {items.name}, {at}, were deleted"
        offset = logs.items_start
        losses.append(
            Loss(
                f"{gone} before they were read.",
                f"goes on from offset {offset}, and those items are never decided",
            )
        )

    output_ends = {suffix: logs.ends[suffix] for suffix in OUTPUTS}
    earlier = stored or Progress(0, UNKNOWN_ID, UNKNOWN_ID)
    progress = Progress(
        next_offset=offset,
        items_topic_id=best_known(earlier.items_topic_id, items.id),
        state_topic_id=best_known(earlier.state_topic_id, state.id),
        rejected=earlier.rejected,
        since={"items": offset, **output_ends} if is_new_start else earlier.since,
        output_ids={
            suffix: best_known(earlier.output_ids.get(suffix, UNKNOWN_ID), logs.topics[suffix].id)
            for suffix in OUTPUTS
        },
        least_ends=output_ends,
    )
    if not is_new_start:
        progress.moved = earlier.moved
    if not losses:
        progress.items_leader_epoch = earlier.items_leader_epoch
    return progress, losses


def is_copy(stored: Progress, topics: Mapping[str, Topic]) -> bool:
    """Whether both the state and the items are in other topics than when it was stored."""
    is_state_new = is_recreated(stored.state_topic_id, topics["state"].id)
    return is_state_new and is_recreated(stored.items_topic_id, topics["items"].id)


def _is_state_gone(stored: Progress | None, state: Topic) -> bool:
    return stored is None or is_recreated(stored.state_topic_id, state.id)


def _state_losses(stored: Progress | None, logs: Logs) -> tuple[int, list[Loss]]:
    """The next offset, as far as the state topic can say, and what that topic has lost."""
    state = logs.topics["state"]
    at = f"partition {logs.partition}"
    in_group = logs.by_group.offset if logs.by_group else None
    doubt = "" if logs.by_group is None or logs.by_group.is_exact else _DOUBT
    if stored is None:
        # An owner stores its progress before it writes anything else, so output implies progress.
        if in_group is None and not any(logs.ends[suffix] for suffix in OUTPUTS):
            return logs.items_start, []
        # With no offset to go by, any item in the log may have been decided already.
        offset = logs.ends["items"] if in_group is None else in_group
        place = "the end of the items, as the group has none" if in_group is None else "the group's"
    elif is_recreated(stored.state_topic_id, state.id):
        return stored.next_offset, [
            Loss(
                f"{state.name} was recreated, and holds a copy of the pacing state of {at}, which "
                "may be older than the last decisions.",
                f"goes on with that state from its offset, {stored.next_offset}, so any item that "
                "was decided after the copy was made is decided twice",
            )
        ]
    elif logs.has_empty_tail and in_group is not None and in_group > stored.next_offset:
        return in_group, [
            Loss(
                f"The last records of {state.name}, {at}, are gone: it is at offset "
                f"{stored.next_offset} of the items, and the group at {in_group}.",
                f"goes on from offset {in_group} with the older pacing state, "
                f"so seq repeats{doubt}",
            )
        ]
    else:
        return stored.next_offset, []
    return offset, [
        Loss(
            f"The pacing state of {at} is gone: {state.name} was deleted or emptied.",
            f"starts every market there afresh, at seq 1, from offset {offset} ({place}){doubt}",
        )
    ]


def _output_losses(snapshot: Snapshot, logs: Logs) -> list[Loss]:
    if (stored := snapshot.progress) is None:
        return []
    least_ends = stored.least_ends or {
        # Release 0.1.0 stored none.
        "decisions": any(market.items for epochs in snapshot.epochs.values() for market in epochs),
        "rejected": any(stored.rejected.values()),
    }
    is_new = {
        suffix: is_recreated(stored.output_ids.get(suffix, UNKNOWN_ID), logs.topics[suffix].id)
        for suffix in OUTPUTS
    }
    return [
        Loss(
            f"Records that were committed to {logs.topics[suffix].name}, partition "
            f"{logs.partition}, are gone: the topic was deleted or truncated.",
            "keeps the pacing state and does not write them again",
        )
        for suffix in OUTPUTS
        if logs.ends[suffix] < least_ends[suffix] or (least_ends[suffix] and is_new[suffix])
    ]
