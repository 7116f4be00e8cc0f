"""One partition's wait for a schema. Whatever ails the registry delays items, and rejects none."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from cachetools import LRUCache

from stream_pace.errors import ClusterError
from stream_pace.events.items.framing import Schema, no_such_schema
from stream_pace.host.logs import Throttle
from stream_pace.kafka.wire.fetcher import Fetched
from stream_pace.metrics.worker import PartitionStats, SchemaWait
from stream_pace.registry.client import Registry

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 5.0
#: An answer that takes longer is trouble.
_SLOW_SECONDS = 2.0
#: How often a waiting partition looks whether it is still wanted.
_LOOK_SECONDS = 0.05
_MAX_ABSENT_IDS = 10_000
#: How often a partition asks again about an id that the registry did not have.
_ABSENT_SECONDS = 0.5
#: How long a new schema may take to reach every node of the registry.
SPREAD_SECONDS = 10.0
_SPREADING = f"The registry does not have it yet, and is given {SPREAD_SECONDS:g} s to get it."
#: Not the loop's own threads, all of which a slow registry could take up.
_asking = ThreadPoolExecutor(1, "registry")


class Schemas:
    def __init__(self, registry: Registry, partition: int, stats: PartitionStats) -> None:
        self._registry = registry
        self._partition = partition
        self._stats = stats
        #: By id: when the registry last said that it has none, and up to what offset that holds.
        self._absent: LRUCache[int, tuple[float, int]] = LRUCache(_MAX_ABSENT_IDS)
        #: An end of the log, and when it was first seen.
        self._seen = 0, 0.0
        self._lines = Throttle(interval_seconds=30)

    def find(self, chunk: Fetched, id: int) -> Schema | None:
        """None if the registry has to be asked.

        A producer registers its schema before it writes. So "no such schema" holds for the records
        that were in the log ``SPREAD_SECONDS`` before the question, and for no later one.
        """
        if schema := self._registry.known(id):
            return schema
        return no_such_schema(id) if chunk.end <= self._absent.get(id, (0, 0))[1] else None

    async def wait_for(self, chunk: Fetched, id: int, is_wanted: Callable[[], bool]) -> None:
        """Return once ``find`` has an answer, or the partition no longer wants one."""
        began = time.monotonic()
        ask_at = self._absent.get(id, (0, 0))[0] + _ABSENT_SECONDS
        delay = _FIRST_RETRY_SECONDS
        if chunk.end > self._seen[0]:
            self._seen = max(chunk.end, chunk.log_end), chunk.answered_at
        seen_end, seen_at = self._seen
        asked: asyncio.Future[Schema | None] | None = None
        trouble = None
        try:
            while is_wanted():
                if asked is None and time.monotonic() >= ask_at:
                    ask_at = time.monotonic()
                    asked = asyncio.wrap_future(_asking.submit(self._registry.fetch, id))
                if asked is None:
                    await asyncio.sleep(_LOOK_SECONDS)
                elif (await asyncio.wait([asked], timeout=_LOOK_SECONDS))[0]:
                    try:
                        is_absent = asked.result() is None
                        if is_absent and ask_at < seen_at + SPREAD_SECONDS:
                            trouble = _SPREADING
                            asked = None
                            ask_at += _ABSENT_SECONDS
                            continue
                        if is_absent:
                            self._absent[id] = time.monotonic(), seen_end
                        if trouble:
                            log.info(
                                "Partition %d: the schema registry has answered.", self._partition
                            )
                        return
                    except ClusterError as error:
                        trouble = str(error)
                        asked = None
                        ask_at = time.monotonic() + delay
                        delay = min(2 * delay, _LONGEST_RETRY_SECONDS)
                if trouble is None and time.monotonic() - began > _SLOW_SECONDS:
                    trouble = f"{self._registry.name} is slow to answer."
                if trouble:
                    self._say(id, began, trouble)
        finally:
            if asked is not None:
                asked.cancel()
            if trouble:
                self._stats.schema_wait = None
                self._stats.moved_at = time.monotonic()

    def _say(self, id: int, began: float, trouble: str) -> None:
        message = f"Partition {self._partition} waits for schema {id}. {trouble}"
        self._stats.schema_wait = SchemaWait(began, message)
        if self._lines.admit(trouble):
            log.warning("%s Nothing is rejected or lost meanwhile.", message)
