"""Where each partition of the copied items goes on. A copy's offsets differ from the original's."""

import hashlib
import re
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from stream_pace.errors import ConfigError, StreamPaceError, quoted
from stream_pace.events.state.records import OUTPUTS
from stream_pace.events.state.snapshot import assemble
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin
from stream_pace.moving.copied_state import CopiedState, read_states

#: How many records before the waiting items, and at the end of each output, are compared.
_OVERLAP_RECORDS = 1_000
_REMEDY = (
    "Nothing was changed. Stop the producers and the workers on the original cluster, let the "
    "mirror catch up, and try again. The mirror must read with isolation.level=read_committed."
)


class _Entry(NamedTuple):
    offset: int
    digest: bytes


def stated_positions(copy: Admin, partitions: Sequence[int], text: str) -> dict[int, int]:
    """``text`` is what was given as ``--offsets``."""
    starts = copy.starts("items", partitions)
    ends = copy.ends("items", partitions, committed=False)
    if text in ("start", "end"):
        return starts if text == "start" else ends
    if text == "group":
        positions = copy.group_offsets()
    elif re.fullmatch(r"\d{1,9}=\d{1,18}(,\d{1,9}=\d{1,18})*", text, re.ASCII):
        positions = {int(p): int(offset) for p, offset in re.findall(r"(\d+)=(\d+)", text)}
    else:
        raise ConfigError(
            f'--offsets is {quoted(text)}. Use "group", "start", "end", or each partition with its '
            "offset, as in 0=120,1=98."
        )
    for partition in partitions:
        if partition not in positions:
            raise ConfigError(
                f"--offsets {text} gives no offset for partition {partition}. "
                "State every partition's, as in 0=120,1=98."
            )
        if not starts[partition] <= positions[partition] <= ends[partition]:
            raise ConfigError(
                f"--offsets gives {positions[partition]} for partition {partition}, but the copied "
                f"items there run from {starts[partition]} to {ends[partition]}."
            )
    return {partition: positions[partition] for partition in partitions}


def exact_positions(
    original: Admin, copy: Admin, copied: Mapping[int, CopiedState]
) -> dict[int, int]:
    """Line the logs up by their ends, having checked that the copy is whole and both are still."""
    count = original.existing_topics()["items"].partitions
    if count != copy.existing_topics()["items"].partitions:
        raise ConfigError(f"The original has {count} partitions, and the copy must have as many.")
    partitions = list(copied)
    original.confirm_leaders(partitions)
    before = _all_ends(original, partitions)
    states = read_states(original, partitions)
    starts = original.starts("items", partitions)
    positions = {}
    for partition in partitions:
        if states[partition].whole != copied[partition].whole:
            raise _differs(copy, "state", partition)
        for suffix in OUTPUTS:
            _matching_tail(original, copy, suffix, partition, _OVERLAP_RECORDS)
        progress = assemble(states[partition].whole).progress
        next_offset = progress.next_offset if progress else starts[partition]
        if not starts[partition] <= next_offset <= before["items"][partition]:
            raise StreamPaceError(
                f"Partition {partition} of the original has lost items. Start a worker there, "
                "which says what is lost."
            )
        waiting = len(_entries(original, "items", partition, next_offset, with_times=False))
        tail = _matching_tail(original, copy, "items", partition, waiting + _OVERLAP_RECORDS)
        end = copy.ends("items", [partition])[partition]
        positions[partition] = tail[-waiting].offset if waiting else end
    if _all_ends(original, partitions, committed=True) != before:
        raise StreamPaceError(f"The original is still being written to. {_REMEDY}")
    return positions


def _all_ends(
    admin: Admin, partitions: Sequence[int], committed: bool = False
) -> dict[str, dict[int, int]]:
    return {suffix: admin.ends(suffix, partitions, committed) for suffix in ("items", "state")}


def _matching_tail(
    original: Admin, copy: Admin, suffix: str, partition: int, count: int
) -> list[_Entry]:
    """The copy's last records, which must be the original's."""
    with_times = copy.configs([suffix])[suffix].get("message.timestamp.type") != "LogAppendTime"
    theirs = _tail(original, suffix, partition, count, with_times)
    ours = _tail(copy, suffix, partition, len(theirs), with_times)
    if [entry.digest for entry in ours] != [entry.digest for entry in theirs]:
        raise _differs(copy, suffix, partition)
    return ours


def _tail(admin: Admin, suffix: str, partition: int, count: int, with_times: bool) -> list[_Entry]:
    """Markers and aborted records take up offsets, so it may have to look further back."""
    start = admin.starts(suffix, [partition])[partition]
    end = admin.ends(suffix, [partition])[partition]
    span = count
    while True:
        first = max(end - span, start)
        entries = _entries(admin, suffix, partition, first, with_times)
        if len(entries) >= count or first == start:
            return list(deque(entries, maxlen=count))
        span *= 2


def _entries(
    admin: Admin, suffix: str, partition: int, first: int, with_times: bool
) -> list[_Entry]:
    entries = []
    ends = admin.ends(suffix, [partition])
    with Reader(admin.connection, suffix, through=admin) as reader:
        for _, records in reader.scan({partition: first}, ends):
            for record in records:
                time_ms = record.timestamp if with_times else None
                content = repr((record.key, record.value, list(record.headers), time_ms))
                entries.append(_Entry(record.offset, hashlib.sha256(content.encode()).digest()))
    return entries


def _differs(copy: Admin, suffix: str, partition: int) -> StreamPaceError:
    topic = copy.connection.topic(suffix)
    return StreamPaceError(
        f"The copy of {topic}, partition {partition}, does not end as the original does. {_REMEDY}"
    )
