"""The audit of a whole app, which may be running.

The stored state is read first and fixes what is checked: every item below its offsets. Memory
holds a fetch of each log and the markets' state, however long the logs are.
"""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from stream_pace.events.records import Record
from stream_pace.events.state.records import OUTPUTS
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.events.topic_ids import is_recreated
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.open_transactions import describe_open_transaction, held_back
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.stored import read_state
from stream_pace.kafka.topics import Admin
from stream_pace.registry.client import Registry

from . import outcomes
from .findings import Break, Findings
from .forwards import Forwards
from .inputs import Input, read_inputs
from .partition import Logs, PartitionAudit
from .repeats import check_earlier_outcomes

_LOGS = ("items", *OUTPUTS)
#: How long a producer's open transaction is waited for.
_OPEN_SECONDS = 5


def audit(connection: Connection) -> Findings:
    findings = Findings()
    try:
        with Admin(connection) as admin, tempfile.TemporaryDirectory() as scratch:
            _audit(admin, Path(scratch), findings)
    except Break as found:
        findings.ok = False
        findings.first_break = f"{found}."
    return findings


def _audit(admin: Admin, scratch: Path, findings: Findings) -> None:
    registry = admin.connection.registry
    topics = admin.existing_topics()
    partitions = range(min(topic.partitions for topic in topics.values()))
    admin.confirm_leaders(partitions)  # A former leader's logs would look as if cut short.
    snapshots = read_state(admin, partitions, settle=True)
    # Past open transactions: a commit shows on its partitions one after another.
    ends = {suffix: admin.ends(suffix, partitions, committed=False) for suffix in _LOGS}
    held = _held_back(admin, ends["items"], findings)
    ends["items"] |= held
    starts = {suffix: admin.starts(suffix, partitions) for suffix in _LOGS}
    spans = {}
    for p, snapshot in snapshots.items():
        if snapshot.progress and is_recreated(snapshot.progress.items_topic_id, topics["items"].id):
            raise Break(f"{topics['items'].name} was deleted and recreated")
        spans[p] = _span(p, snapshot, starts["items"][p], findings)

    forwards = Forwards(scratch, spans)
    last_positions = {}
    with ExitStack() as stack:
        readers = {
            suffix: stack.enter_context(Reader(admin.connection, suffix, through=admin))
            for suffix in _LOGS
        }
        for p, snapshot in snapshots.items():
            since = dict.fromkeys(_LOGS, 0) | _since(snapshot)
            logs = Logs(
                partition=p,
                topic_id=topics["items"].id,
                snapshot=snapshot,
                span=spans[p],
                items=read_inputs(
                    readers["items"].scan({p: spans[p].start}, ends["items"]), snapshot, registry
                ),
                outcomes={
                    s: _records(readers[s], p, max(starts[s][p], since[s]), ends[s][p])
                    for s in OUTPUTS
                },
                is_trimmed={suffix: starts[suffix][p] > since[suffix] for suffix in _LOGS},
                is_after_loss=bool(_since(snapshot)),
            )
            walk = PartitionAudit(logs, forwards, findings)
            try:
                earlier = {s: (starts[s][p], since[s]) for s in OUTPUTS}
                moved = snapshot.progress.moved if snapshot.progress else None
                if moved == "exact":
                    walk.replay(_records(readers["decisions"], p, *earlier["decisions"]))
                elif not moved:  # After a move, earlier outcomes name another cluster's offsets.
                    _check_before_loss(readers, logs, earlier, registry)
                walk.run()
            except Break as found:
                raise Break(f"partition {p}: {found}") from None
            last_positions[p] = walk.last_position
    may_be_unseen = bool(held) or any(span.start for span in spans.values())
    if missing := forwards.settle(may_be_unseen):
        findings.limits.append(
            f"The forwarded copies of {missing:,} items may be among those that were not read."
        )

    ahead = [p for p, position in last_positions.items() if position >= spans[p].stop]
    for partition, snapshot in read_state(admin, ahead, settle=True).items():
        if last_positions[partition] >= _next_offset(snapshot):
            raise Break(
                f"partition {partition}: the item at offset {last_positions[partition]} has an "
                f"outcome, but the stored state is only at offset {_next_offset(snapshot)}"
            )


def _held_back(admin: Admin, ends: Mapping[int, int], findings: Findings) -> dict[int, int]:
    """By partition, the offset of a producer's transaction that stays open."""
    deadline = time.monotonic() + _OPEN_SECONDS
    while (held := held_back(admin, ends)) and time.monotonic() < deadline:
        time.sleep(0.05)
    for partition, offset in held.items():
        found = describe_open_transaction(admin, partition, offset, ends[partition])
        findings.limits.append(f"Partition {partition}: {found.describe()}")
    return held


def _span(partition: int, snapshot: Snapshot, start: int, findings: Findings) -> range:
    """The items that can be checked."""
    since = _since(snapshot).get("items")
    if since is not None:
        is_moved = snapshot.progress and snapshot.progress.moved
        cause = "the app was moved here" if is_moved else "a loss was accepted"
        findings.limits.append(
            f"Partition {partition}: {cause}, and the check starts at offset {since}."
        )
    if start > (since or 0):
        findings.limits.append(f"Partition {partition}: items before offset {start} are gone.")
        if snapshot.progress and snapshot.progress.next_offset < start:
            raise Break(
                f"partition {partition}: offsets {snapshot.progress.next_offset} to {start - 1} of "
                "the items were deleted before they were read"
            )
    return range(max(start, since or 0), _next_offset(snapshot))


def _check_before_loss(
    readers: Mapping[str, Reader],
    logs: Logs,
    earlier: Mapping[str, tuple[int, int]],
    registry: Registry | None,
) -> None:
    def items_from(offset: int) -> Iterator[Input]:
        chunks = readers["items"].scan({logs.partition: offset}, {logs.partition: logs.span.stop})
        return read_inputs(chunks, logs.snapshot, registry)

    for suffix, decode in (("decisions", outcomes.decisions), ("rejected", outcomes.rejects)):
        check_earlier_outcomes(
            decode(_records(readers[suffix], logs.partition, *earlier[suffix])),
            logs.span,
            items_from,
        )


def _since(snapshot: Snapshot) -> dict[str, int]:
    return snapshot.progress.since if snapshot.progress else {}


def _next_offset(snapshot: Snapshot) -> int:
    return snapshot.progress.next_offset if snapshot.progress else 0


def _records(reader: Reader, partition: int, start: int, end: int) -> Iterator[Record]:
    for _, records in reader.scan({partition: start}, {partition: end}):
        yield from records
