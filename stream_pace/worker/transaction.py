"""The steps of one partition's commit.

Each transaction has a producer epoch of its own, so nothing that was sent for one can take effect
in a later one: see ``kafka/wire/producer.py``.

The state may have been read from a former leader, which cannot know that it is out of date. Only
the current leader can acknowledge a write. So an owner's first write must land exactly where the
state was read to, which proves that nothing lies between.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from stream_pace.errors import ClusterError, ConfigError
from stream_pace.kafka.connection import TOPICS, Connection
from stream_pace.kafka.wire.batches.building import Batch, pack
from stream_pace.kafka.wire.batches.packing import pack_outputs
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.producer import Log, TransactionalProducer
from stream_pace.processing.batch import TransactionBatch
from stream_pace.worker.group_offset import GroupOffset

_FENCE_SECONDS = 12
#: How long after our own time-out the broker aborts the transaction. With that time-out, it is
#: how long a dead worker holds readers back if nobody takes its partition.
_ABORT_MARGIN_SECONDS = 8
_MAX_BATCH_BYTES = 2**20
#: A writer hears of a new leader from an error or a silence, and there is one for each partition.
_METADATA_SECONDS = 300
#: Takes a limit on each batch's size.
_Packer = Callable[[int], Iterator[Batch]]


class Writer:
    """After any exception, it must be closed."""

    def __init__(self, connection: Connection, partition: int, timeout_seconds: float) -> None:
        self._connection = connection
        self._partition = partition
        self._timeout_seconds = timeout_seconds
        self._link = Link(connection, _METADATA_SECONDS)
        self._link.set_topics([connection.topic(suffix) for suffix in TOPICS])
        self._producer = TransactionalProducer(
            self._link, f"{connection.app}.{partition}", timeout_seconds + _ABORT_MARGIN_SECONDS
        )
        self.group_offset = GroupOffset()
        #: As committed.
        self.next_offset = 0
        #: Of the topics of outcomes, by suffix.
        self.output_ids: Mapping[str, str] = {}
        self._known_ends: dict[Log, int] = {}
        #: Where the next write to each of these logs must land.
        self._exact_ends: dict[Log, int] = {}

    @property
    def throttled_seconds(self) -> float:
        """How much longer a quota keeps the brokers from taking another transaction."""
        return max(self._producer.throttled_until - time.monotonic(), 0)

    async def fence(self) -> None:
        """End the former owner's transaction, and make sure that it can start no other."""
        async with self._link.deadline(_FENCE_SECONDS, "Fencing the former owner"):
            await self._producer.start()

    def expect_ends(self, ends: Mapping[str, int], state_read_to: int) -> None:
        """Refuse to commit to a log of this partition that is shorter than this, by suffix."""
        self._known_ends = {self._log(suffix): end for suffix, end in ends.items()}
        self._exact_ends = {self._log("state"): state_read_to}

    async def commit(self, contents: TransactionBatch, max_bytes: Mapping[str, int]) -> None:
        """Write everything or nothing. After any exception, which of the two is unknown."""
        here = self._partition
        pack_each = partial(pack, is_transactional=True)
        packers: dict[tuple[str, int], _Packer] = {}
        if contents.state:
            packers["state", here] = partial(pack_each, contents.state)
        if contents.rejects:
            packers["rejected", here] = partial(pack_each, contents.rejects)
        for home, copies in contents.forwards.items():
            packers["items", home] = partial(pack_outputs, copies)
        if contents.decisions:
            packers["decisions", here] = partial(pack_outputs, contents.decisions)
        batches = {
            self._log(suffix, partition): self._fitted(suffix, max_bytes[suffix], packer)
            for (suffix, partition), packer in packers.items()
        }
        producer = self._producer
        group = self._connection.app
        outputs = {
            suffix: (id, self._known_ends.get(self._log(suffix), 0))
            for suffix, id in self.output_ids.items()
        }
        note = self.group_offset.note_for(contents, outputs)
        async with self._link.deadline(self._timeout_seconds, "A transaction"):
            await producer.begin(batches)
            await self._write(batches)
            if note is not None:
                await producer.add_offset(group, self._log("items"), contents.next_offset, note)
            await producer.commit()
        self.next_offset = contents.next_offset

    async def commit_group_offset(self) -> None:
        """Make the group's offset exact, in a transaction of its own."""
        await self.commit(TransactionBatch(next_offset=self.next_offset), {})
        await self.renew()

    async def renew(self) -> None:
        """Get ready for the next commit. Call this after each one."""
        async with self._link.deadline(_FENCE_SECONDS, "Renewing the producer's epoch"):
            await self._producer.renew()

    async def close(self) -> None:
        await self._link.disconnect()

    async def _write(self, batches: Mapping[Log, Iterator[Batch]]) -> None:
        while turn := {log: batch for log, rest in batches.items() if (batch := next(rest, None))}:
            for log, offset in (await self._producer.produce(turn)).items():
                # A produce request names its topic, and would write to a recreated one as well.
                if offset < self._known_ends.get(log, 0):
                    raise ClusterError(
                        f"{log[0]}, partition {log[1]}, has shrunk from {self._known_ends[log]} "
                        f"offsets to {offset}. It was recreated, or has lost acknowledged writes."
                    )
                if (read_to := self._exact_ends.pop(log, offset)) != offset:
                    raise ClusterError(
                        f"{log[0]}, partition {log[1]}, was read to offset {read_to}, but ends at "
                        f"{offset}. A broker that is out of date may have answered. Nothing was "
                        "committed."
                    )
                self._known_ends[log] = offset + turn[log].count

    def _fitted(self, suffix: str, limit: int, packer: _Packer) -> Iterator[Batch]:
        for batch in packer(min(limit, _MAX_BATCH_BYTES)):
            if batch.size_bytes > limit:
                raise ConfigError(
                    f"{self._connection.topic(suffix)} takes records of up to {limit:,} bytes, and "
                    f"one has {batch.size_bytes:,}. Raise the topic's max.message.bytes."
                )
            yield batch

    def _log(self, suffix: str, partition: int | None = None) -> Log:
        return self._connection.topic(suffix), self._partition if partition is None else partition
