"""The markets' definitions and the workers' progress, from the state topic."""

import time

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.stored import StateLog, current_definitions
from stream_pace.kafka.topics import Admin
from stream_pace.pacing.definition import Definition

from .shard import Shard

#: A definition commits with or before its first decision, but may show a moment later.
_LOOK_AGAIN_SECONDS = (0, 0.1, 1)
_MAX_UNKNOWN = 100


class Catalog:
    def __init__(self, connection: Connection, shard: Shard) -> None:
        self.definitions: dict[str, Definition] = {}
        #: Items decided in every epoch of these markets.
        self.decided = 0
        #: The partitions on which a worker has accepted a loss.
        self.after_loss: set[int] = set()
        self._connection = connection
        self._shard = shard
        #: By market: the partitions of this shard that have it, and the one that had it first.
        self._partitions: dict[str, list[int]] = {}
        self._homes: dict[str, int] = {}
        self._next_offsets: dict[int, int] = {}
        self._topic_id: str | None = None
        self._log = StateLog()
        self._unknown: set[tuple[str, int]] = set()

    def refresh(self, admin: Admin) -> None:
        topic = admin.existing_topics()["state"]
        if topic.id != self._topic_id:
            self._topic_id = topic.id
            self._log = StateLog()
        self._log.catch_up(admin, self._shard.of(topic.partitions))
        snapshots = self._log.snapshots()
        self.definitions = current_definitions(snapshots)
        self._partitions = {name: [] for name in self.definitions}
        self._homes = {}
        for partition, snapshot in snapshots.items():
            for name, epochs in snapshot.epochs.items():
                self._partitions[name].append(partition)
                if not epochs[0].definition.spread:
                    self._homes[name] = partition
        self.decided = sum(
            market.items
            for snapshot in snapshots.values()
            for epochs in snapshot.epochs.values()
            for market in epochs
        )
        progress = {p: each.progress for p, each in snapshots.items() if each.progress}
        self._next_offsets = {p: each.next_offset for p, each in progress.items()}
        self.after_loss = {p for p, each in progress.items() if each.since}

    def home(self, market: str) -> int:
        """-1 for a market of another shard, and for one that has always been spread."""
        return self._homes.get(market, -1)

    def partitions_of(self, market: str) -> list[int]:
        return self._partitions.get(market, [])

    def lag(self, admin: Admin) -> int:
        """How many offsets of the items the workers had yet to decide, at the last refresh."""
        ends = admin.ends("items", self._next_offsets, committed=False)
        return sum(max(end - self._next_offsets[p], 0) for p, end in ends.items())

    def current(self, market: str, epoch: int) -> Definition | None:
        """The market's latest definition, looked for anew if it is older than ``epoch``."""
        for pause_seconds in _LOOK_AGAIN_SECONDS:
            known = self.definitions.get(market)
            is_hopeless = (market, epoch) in self._unknown or len(self._unknown) >= _MAX_UNKNOWN
            if is_hopeless or (known is not None and known.epoch >= epoch):
                break
            time.sleep(pause_seconds)
            with Admin(self._connection) as admin:
                self.refresh(admin)
        else:
            self._unknown.add((market, epoch))
        return self.definitions.get(market)
