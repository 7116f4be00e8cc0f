"""Which partition an item is sent to. Any is correct, since workers forward what is astray."""

import asyncio
import contextlib
import logging
import random

import msgspec

from stream_pace.client.encoding import EncodedItem
from stream_pace.errors import ClusterError
from stream_pace.events.homes import home, id_key, partition_of
from stream_pace.events.records import Record
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.brokers import cancel_all
from stream_pace.kafka.wire.failures import RefusedError
from stream_pace.kafka.wire.fetcher import Fetcher
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.offsets import LATEST

log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 2.0
_READ_SECONDS = 30


class _Stored(msgspec.Struct):
    """What placing needs of the app's record, and of a market's definition."""

    homes: int = 0
    market: str = ""
    epoch: int = 0
    spread: bool = False
    dedupe_items: int = 0


class Placement:
    """It follows the state's first partition, which has every spread market, while it is in use."""

    def __init__(self, connection: Connection, partitions: int) -> None:
        #: Markets stay where they are if partitions are added, which keeps their items in order.
        self.partitions = partitions
        #: Set once the state has been read, or has turned out not to be readable.
        self.has_looked = asyncio.Event()
        self._homes = partitions
        self._spread: dict[str | None, _Stored] = {}
        self._is_used = False
        self._chance = random.Random()
        #: Picks the one partition for items with no key, so that they keep their order too.
        self._keyless = self._chance.randrange(2**31)
        self._task = asyncio.create_task(self._follow(connection)) if partitions > 1 else None
        if self._task is None:
            self.has_looked.set()

    def is_usual(self, item: EncodedItem) -> bool:
        """Whether the item goes where the market's earlier ones went."""
        return item.key is None and item.market not in self._spread

    def partition(self, item: EncodedItem) -> int:
        self._is_used = True
        if item.key is not None:
            return partition_of(item.key, self.partitions)
        if market := self._spread.get(item.market):
            homes = min(self._homes, self.partitions)
            if market.dedupe_items and item.id is not None:
                return partition_of(id_key(item.id), homes)
            # In turn would not do: a stream's own period could then sort its items by kind.
            return int(self._chance.random() * homes)
        if item.market is None:
            return self._keyless % self.partitions
        return home(item.market, self.partitions)

    async def close(self) -> None:
        await cancel_all([self._task])

    async def _follow(self, connection: Connection) -> None:
        # On a link of its own, where a refusal is no trouble of the items'.
        link = Link(connection)
        topic = connection.topic("state")
        fetcher = Fetcher(link, topic, wait_seconds=0, skip_deleted=True)
        fetcher.seek(0, 0)
        try:
            while True:
                self._is_used = False
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_READ_SECONDS):
                        await self._catch_up(link, topic, fetcher)
                self.has_looked.set()
                await asyncio.sleep(_INTERVAL_SECONDS)
                while not self._is_used:
                    await asyncio.sleep(_INTERVAL_SECONDS)
        except RefusedError as error:
            log.debug("Items of spread markets will not be spread. %s", error)
        finally:
            self.has_looked.set()
            await fetcher.close()
            await link.disconnect()

    async def _catch_up(self, link: Link, topic: str, fetcher: Fetcher) -> None:
        try:
            await link.find(topic)
            end = (await fetcher.offsets([0], LATEST))[0]
            while fetcher.positions[0] != end:
                for chunk in await fetcher.poll(1):
                    for record in chunk.records:
                        self._take(record)
                    if chunk.found_nothing or chunk.end > end:
                        return
        except RefusedError:
            raise
        except ClusterError as error:
            log.debug("The markets will be read again later. %s", error)

    def _take(self, record: Record) -> None:
        if not (record.key == b"app" or (record.key or b"").startswith(b"definition/")):
            return
        with contextlib.suppress(msgspec.DecodeError):
            stored = msgspec.json.decode(record.value or b"", type=_Stored)
            if stored.homes > 0:
                self._homes = stored.homes
            if stored.spread and stored.epoch >= self._spread.get(stored.market, stored).epoch:
                # An item may leave its market out only if the app has just one.
                self._spread = self._spread | {stored.market: stored, None: stored}
