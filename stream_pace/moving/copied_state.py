"""A copy of the state topic. A mirror copies record by record, and may stop inside a commit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from stream_pace.events.records import Outgoing, Record
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin

#: The last record of every commit, and the one record that is written outside any.
_PROGRESS = b"progress"
_APP = b"app"


@dataclass
class CopiedState:
    #: The offset up to which the log was read.
    end: int
    #: The last value of each key, as the last whole commit left it.
    whole: dict[bytes, bytes] = field(default_factory=dict)
    #: What has come since. None is a deletion.
    _partial: dict[bytes, bytes | None] = field(default_factory=dict)

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.key == _APP and record.value is not None:
                self.whole[_APP] = record.value
                continue
            self._partial[record.key or b""] = record.value
            if record.key == _PROGRESS:
                self._finish_commit()

    def undoing(self) -> list[Outgoing]:
        """The records that take back a commit of which only a part was copied."""
        return [(key, self.whole.get(key), []) for key in self._partial]

    def _finish_commit(self) -> None:
        for key, value in self._partial.items():
            if value is None:
                self.whole.pop(key, None)
            else:
                self.whole[key] = value
        self._partial.clear()


def read_states(admin: Admin, partitions: Sequence[int]) -> dict[int, CopiedState]:
    ends = admin.ends("state", partitions, committed=False)
    states = {partition: CopiedState(end) for partition, end in ends.items()}
    with Reader(admin.connection, "state", skip_deleted=True, through=admin) as reader:
        for partition, records in reader.scan(dict.fromkeys(ends, 0), ends, as_snapshot=True):
            states[partition].add(records)
    return states
