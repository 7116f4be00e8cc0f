"""Reading an app's state topic, and writing its one record that no partition owns."""

import asyncio
from collections.abc import Iterable

from stream_pace.events.state.records import App
from stream_pace.events.state.snapshot import Snapshot, assemble
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin
from stream_pace.kafka.wire.batches.building import pack
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.producer import Producer
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.market import Market


class StateLog:
    """The last value of each key, by partition. ``catch_up`` reads only what is new."""

    def __init__(self) -> None:
        self.records_read = 0
        #: The partitions whose logs end past their last records.
        self.empty_tails: set[int] = set()
        self._latest: dict[int, dict[bytes, bytes]] = {}
        #: By partition, an offset up to which every record has been read.
        self.read_to: dict[int, int] = {}

    def catch_up(self, admin: Admin, partitions: Iterable[int], settle: bool = False) -> None:
        """Read whole transactions only. With ``settle``, wait for those that are open to end."""
        ends = admin.ends("state", partitions, committed=not settle)
        for partition in ends:
            self._latest.setdefault(partition, {})
            self.read_to.setdefault(partition, 0)
        starts = {partition: self.read_to[partition] for partition in ends}
        if starts == ends:
            return
        with Reader(admin.connection, "state", skip_deleted=True, through=admin) as reader:
            for partition, records in reader.scan(starts, ends, as_snapshot=True):
                latest = self._latest[partition]
                self.records_read += len(records)
                for record in records:
                    if record.value is None:
                        latest.pop(record.key or b"", None)
                    else:
                        latest[record.key or b""] = record.value
            self.empty_tails |= reader.empty_tails
        self.read_to |= ends

    def snapshots(self) -> dict[int, Snapshot]:
        return {partition: assemble(self._latest[partition]) for partition in sorted(self._latest)}


def read_state(
    admin: Admin, partitions: Iterable[int], settle: bool = False
) -> dict[int, Snapshot]:
    log = StateLog()
    log.catch_up(admin, partitions, settle)
    return log.snapshots()


def current_markets(snapshots: dict[int, Snapshot]) -> dict[str, Market]:
    """Every market of the app, in its current epoch, by name. Of a spread one, it is one copy."""
    markets = [pair for snapshot in snapshots.values() for pair in snapshot.markets.items()]
    return dict(sorted(markets, key=lambda pair: (pair[0], pair[1].definition.epoch)))


def current_definitions(snapshots: dict[int, Snapshot]) -> dict[str, Definition]:
    return {name: market.definition for name, market in current_markets(snapshots).items()}


def read_definitions(connection: Connection) -> dict[str, Definition]:
    """The app's markets as they are stored; none if it has never run."""
    with Admin(connection) as admin:
        topic = admin.topics().get("state")
        return current_definitions(read_state(admin, range(topic.partitions))) if topic else {}


def write_app(connection: Connection, app: App) -> None:
    async def write() -> None:
        link = Link(connection)
        producer = Producer(link)
        (batch,) = pack([app.encode()], 1_024, is_transactional=False)
        try:
            async with link.deadline(30, "Storing the app's partition count"):
                await producer.start()
                await producer.produce({(connection.topic("state"), 0): batch})
        finally:
            await link.disconnect()

    asyncio.run(write())
