"""Watching the app's topics: whether they are still the same ones, and where the items end."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping

from stream_pace.errors import ClusterError, DataLossError
from stream_pace.events.topic_ids import best_known, is_recreated
from stream_pace.host.logs import Throttle
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.open_transactions import describe_open_transaction, held_back
from stream_pace.kafka.topics import Admin, Topic
from stream_pace.metrics.worker import PartitionStats
from stream_pace.worker.losses import FLAG

log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 2.0
#: A transaction that is open for less than this is ordinary.
_HELD_BACK_SECONDS = 5.0
#: A broker that has just started may deny having any topic, until its controller has told it.
_MISSING_SECONDS = 5.0


class TopicWatch:
    """Keeps lag true while a partition is stuck, and stops the worker if a topic is deleted."""

    def __init__(
        self,
        connection: Connection,
        topics: Mapping[str, Topic],
        stats: Mapping[int, PartitionStats],
    ) -> None:
        self.heard_at = time.monotonic()
        self.contact_at = time.time()
        self.ids = {suffix: topic.id for suffix, topic in topics.items()}
        self._connection = connection
        self._stats = stats
        self._admin: Admin | None = None
        self._missing_since: float | None = None
        #: By partition: the offset of an open transaction, and when it was first seen.
        self._open_since: dict[int, tuple[int, float]] = {}
        self._lines = Throttle(interval_seconds=30)

    async def run(self, on_new_ids: Callable[[], None]) -> None:
        while True:
            ids = self.ids
            try:
                await asyncio.to_thread(self._look, dict(self._stats))
            except ClusterError as error:
                if self._lines.admit("unreachable"):
                    log.warning("%s Trying again.", error)
                if self._admin is not None:
                    await asyncio.to_thread(self._admin.close)
                self._admin = None
                self._missing_since = None
            if self.ids != ids:
                log.info("The cluster has given the topics ids. They are being stored.")
                on_new_ids()
            await asyncio.sleep(_INTERVAL_SECONDS)

    def _look(self, stats: Mapping[int, PartitionStats]) -> None:
        admin = self._admin or Admin(self._connection)
        self._admin = admin
        topics = admin.topics()
        if topics.keys() >= self.ids.keys():
            self._missing_since = None
        else:
            self._missing_since = self._missing_since or time.monotonic()
            if time.monotonic() - self._missing_since < _MISSING_SECONDS:
                return
        for suffix, known in self.ids.items():
            if suffix not in topics or is_recreated(known, topics[suffix].id):
                raise DataLossError(
                    f"{self._connection.topic(suffix)} was deleted while the worker ran. Start "
                    f"the worker again: it lists what is lost, and what {FLAG} would do about it."
                )
        self.ids = {suffix: best_known(id, topics[suffix].id) for suffix, id in self.ids.items()}
        ends = admin.ends("items", stats, committed=False)
        held = held_back(admin, ends)
        self.heard_at = time.monotonic()
        self.contact_at = time.time()
        for partition, end in ends.items():
            stats[partition].end_offset = end
            stats[partition].measured_at = self.heard_at
            stats[partition].held_back = end - held.get(partition, end)
        earlier = self._open_since
        self._open_since = {}
        for partition, offset in held.items():
            seen = earlier.get(partition)
            is_same = seen is not None and seen[0] == offset
            self._open_since[partition] = earlier[partition] if is_same else (offset, self.heard_at)
        for partition, (offset, since) in self._open_since.items():
            is_news = self.heard_at - since > _HELD_BACK_SECONDS
            if is_news and self._lines.admit(f"held back {partition}"):
                found = describe_open_transaction(admin, partition, offset, ends[partition])
                log.warning("Partition %d: %s", partition, found.describe())
