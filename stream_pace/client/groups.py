"""Following a topic as one member of a consumer group, at least once."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterable, Mapping

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError

from stream_pace.client.streams import Progress, Reading, Stream
from stream_pace.client.threads import THREAD_NAME
from stream_pace.errors import ClusterError, ConfigError, quoted
from stream_pace.kafka.wire.failures import RefusedError, explain
from stream_pace.kafka.wire.groups.member import Member

log = logging.getLogger(__name__)

# A change of coordinator is routine, and a program with no logging set up would print it.
logging.getLogger("aiokafka.consumer.group_coordinator").addFilter(
    lambda record: record.threadName != THREAD_NAME
)

_SESSION_SECONDS = 10
#: A member whose loop asks for nothing for this long gives its partitions up until it does.
_MAX_HANDLING_SECONDS = 300
_COMMIT_INTERVAL_SECONDS = 1.0
#: How long a rebalance waits for the record in hand, which would otherwise be handled twice.
_HANDOVER_SECONDS = 3.0
_REQUEST_SECONDS = 5.0
#: Starts the note that is stored with each offset.
_NOTE = "stream-pace "


class GroupStream(Stream, ConsumerRebalanceListener):  # type: ignore[misc]
    """Offsets are committed every second, before a rebalance, and on closing."""

    def __init__(self, reading: Reading, group: str) -> None:
        if not isinstance(group, str) or not 0 < len(group) < 250:
            raise ConfigError(
                f"group is {quoted(group)}. It must be a name of 1 to 249 characters."
            )
        if group == reading.connection.app:
            raise ConfigError(
                f"The group {quoted(group)} is the workers' own. Choose another name."
            )
        self._group = group
        self._member: Member | None = None
        market = reading.market
        self._note = _NOTE + ("reading every market" if market is None else f"reading {market}")
        self._committed: dict[int, int] = {}
        self._failure: Exception | None = None
        self._confirmed_at = 0.0
        super().__init__(reading)

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self._progress.is_revoked = True
        self._confirmed_at = 0.0
        for partition in list(self._fetcher.positions):
            self._fetcher.seek(partition, None)
        deadline = time.monotonic() + _HANDOVER_SECONDS
        while self._progress.is_handling and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
        await self._commit_handled()

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        assert self._member is not None
        self._progress = Progress(is_revoked=True)
        partitions = [place.partition for place in assigned]
        try:
            async with asyncio.timeout(_SESSION_SECONDS):
                stored = await self._stored_offsets()
                starts = {p: stored.get(p, self._start_of(p)) for p in partitions}
                # At once, so that no restart skips what comes before the first commit, and so that
                # two members that join together for different markets notice each other.
                await self._commit(starts)
                await self._stored_offsets()
        except (ConfigError, RefusedError) as error:
            self._failure = error
        except (ClusterError, TimeoutError):
            self._member.rejoin()
        else:
            self._progress = Progress(starts)
            self._confirmed_at = time.monotonic()
            for partition, offset in starts.items():
                self._fetcher.seek(partition, offset)

    async def _keep_up(self) -> None:
        """Join at the first record that is asked for, since nobody else reads what we are given."""
        connection = self._reading.connection
        try:
            if self._member is None:
                self._member = Member(
                    connection, self._group, _SESSION_SECONDS, _MAX_HANDLING_SECONDS
                )
                await self._member.start()
                self._member.subscribe([self._topic], listener=self)
                self._committing = asyncio.create_task(self._commit_regularly())
            await self._member.check()
        except KafkaError as error:
            raise explain(connection, error) from error
        if self._failure:
            raise self._failure
        self._member.show_life()

    def _heard_at(self) -> float:
        return self._fetcher.heard_at if self._fetcher.positions else self._confirmed_at

    def _trouble_since(self, moment: float) -> str:
        if self._member is None or self._fetcher.positions:
            return super()._trouble_since(moment)
        return f"The group has made no assignment. {self._member.link.trouble_since(moment)}"

    async def _stored_offsets(self) -> dict[int, int]:
        assert self._member is not None
        stored = await self._member.stored_offsets(self._topic, self._starts or ())
        for _, note in stored.values():
            if note.startswith(_NOTE) and note != self._note:
                raise ConfigError(
                    f"The group {quoted(self._group)} has been {note.removeprefix(_NOTE)}, and "
                    "passes over all else. Give each choice of market a group of its own."
                )
        return {partition: offset for partition, (offset, _) in stored.items()}

    async def _commit_regularly(self) -> None:
        assert self._member is not None
        while True:
            await asyncio.sleep(_COMMIT_INTERVAL_SECONDS)
            if self._progress.is_revoked:
                continue
            if self._progress.handled != self._committed:
                self._member.show_life()
                await self._commit_handled()
            elif self._confirmed_at and not self._committed and await self._member.is_current():
                self._confirmed_at = time.monotonic()  # With no partitions, no fetch shows life.

    async def _commit_handled(self) -> bool:
        """If this fails, what was handled since the last commit is delivered again."""
        try:
            if (handled := dict(self._progress.handled)) and handled != self._committed:
                async with asyncio.timeout(_REQUEST_SECONDS):
                    await self._commit(handled)
        except (ClusterError, TimeoutError) as error:
            if isinstance(error, RefusedError):
                self._failure = error
            return False
        return True

    async def _commit(self, offsets: Mapping[int, int]) -> None:
        assert self._member is not None
        if offsets:
            await self._member.store_offsets(self._topic, offsets, self._note)
        self._committed = dict(offsets)

    async def _close(self) -> None:
        await super()._close()
        self._progress.is_revoked = True
        if self._member is not None:
            if not await self._commit_handled():
                log.warning(
                    "The group %s could not store its last offsets. Some records will come again.",
                    quoted(self._group),
                )
            with contextlib.suppress(TimeoutError, ClusterError):
                await asyncio.wait_for(self._member.leave(), _REQUEST_SECONDS)
            await self._member.abandon()
