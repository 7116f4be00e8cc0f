"""The consumer group's offset: a second record of a partition's progress, outside the state topic.

It shows that state has been lost, and where to go on after that. Writing it is the dearest part of
a commit, so a busy partition lets it fall behind. The offset then carries a note, which says where
the outcomes stood: those that were committed later tell how far the partition has truly got. A
forwarded item has no outcome here, so its transaction always moves the offset.
"""

import math
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

import msgspec

from stream_pace.events.decision import decision_of
from stream_pace.events.records import Record
from stream_pace.events.reject import decode_reject
from stream_pace.events.topic_ids import is_recreated
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin, Topic
from stream_pace.processing.batch import TransactionBatch

MOST_BEHIND_SECONDS = 1.0
_MOST_BEHIND_OFFSETS = 1_000


class _Note(msgspec.Struct):
    most_behind: int
    #: For each topic of outcomes, its id and where its log ended.
    outputs: dict[str, tuple[str, int]]


class GroupOffset:
    """Says which of one owner's transactions must write it."""

    def __init__(self) -> None:
        self.may_be_behind = False
        self._offset = 0
        self._written_at = -math.inf
        self._committed_at = -math.inf

    def note_for(
        self, contents: TransactionBatch, outputs: dict[str, tuple[str, int]]
    ) -> str | None:
        """The note to write with this transaction's offset, or None to leave the offset alone."""
        now = time.monotonic()
        has_outcomes = bool(contents.decisions or contents.rejects) and not contents.forwards
        is_busy = has_outcomes and now - self._committed_at < MOST_BEHIND_SECONDS
        if has_outcomes:
            self._committed_at = now
        is_near = contents.next_offset - self._offset <= _MOST_BEHIND_OFFSETS
        is_recent = now - self._written_at < MOST_BEHIND_SECONDS
        if is_busy and self.may_be_behind and is_near and is_recent:
            return None
        self.may_be_behind = is_busy
        self._offset = contents.next_offset
        self._written_at = now
        return msgspec.json.encode(_Note(_MOST_BEHIND_OFFSETS, outputs)).decode() if is_busy else ""


class Reached(NamedTuple):
    """No item from ``offset`` on has been decided."""

    offset: int
    #: Whether all before it have.
    is_exact: bool = True


def read_reached(
    admin: Admin, topics: Mapping[str, Topic], partitions: Collection[int]
) -> dict[int, Reached]:
    """How far each partition had got, for those that the group has an offset of."""
    stored = admin.group_offsets_and_notes() if partitions else {}
    return {p: _reached(admin, topics, p, *stored[p]) for p in partitions if p in stored}


def _reached(
    admin: Admin, topics: Mapping[str, Topic], partition: int, offset: int, text: str
) -> Reached:
    try:
        note = msgspec.json.decode(text, type=_Note)
    except msgspec.DecodeError:
        return Reached(offset)
    reached = offset
    for suffix, (id, end) in note.outputs.items():
        is_same = not is_recreated(id, topics[suffix].id)
        after = _after_last_outcome(admin, suffix, partition, end) if is_same else None
        if after is None:
            items_end = admin.ends("items", [partition], committed=False)[partition]
            return Reached(max(min(offset + note.most_behind, items_end), offset), is_exact=False)
        reached = max(reached, after)
    return Reached(reached)


def _after_last_outcome(admin: Admin, suffix: str, partition: int, since: int) -> int | None:
    """The items' offset after the last outcome from ``since`` on, or 0. None if it may be gone."""
    start = admin.starts(suffix, [partition])[partition]
    ends = admin.ends(suffix, [partition])
    last = None
    with Reader(admin.connection, suffix, through=admin) as reader:
        for _, records in reader.scan({partition: max(start, since)}, ends, as_snapshot=True):
            last = records[-1]
        if reader.empty_tails or ends[partition] < since:
            return None
    if last is None:
        return 0 if start <= since else None
    return _position_of(suffix, last) + 1


def _position_of(suffix: str, record: Record) -> int:
    outcome = decision_of(record) if suffix == "decisions" else decode_reject(record)
    return outcome.offset if outcome.home_offset is None else outcome.home_offset
