"""Membership of a consumer group. Records are read by ``Fetcher``, and not by the consumer."""

import math
from collections.abc import Iterable
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import KafkaError
from aiokafka.protocol.group import HeartbeatRequest

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.driver.link import Link


class Member(AIOKafkaConsumer):  # type: ignore[misc]
    """Start it first, and then subscribe."""

    _coordinator: Any

    def __init__(
        self,
        connection: Connection,
        group: str,
        session_timeout_seconds: float,
        max_quiet_seconds: float = math.inf,
    ) -> None:
        """It leaves the group while ``show_life`` has not been called for ``max_quiet_seconds``."""
        session_ms = int(session_timeout_seconds * 1_000)
        super().__init__(
            group_id=group,
            enable_auto_commit=False,
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 6),
            max_poll_interval_ms=max_quiet_seconds * 1_000,
        )
        self.link = self._client = Link(connection)

    async def start(self) -> None:
        await super().start()
        await self._fetcher.close()

    async def is_current(self) -> bool:
        """Ask the group's coordinator, now, whether this member's assignment still stands."""
        group = self._coordinator
        request = HeartbeatRequest(group.group_id, group.generation, group.member_id)
        try:
            return bool((await group._send_req(request)).error_code == 0)
        except KafkaError:
            return False

    async def check(self) -> None:
        """Raise whatever keeps this member out of the group."""
        if self._coordinator is not None:
            self._coordinator.check_errors()

    def show_life(self) -> None:
        with self._subscription.fetch_context():
            pass

    def rejoin(self) -> None:
        self._coordinator.request_rejoin()

    async def stored_offsets(self, topic: str, known: Iterable[int]) -> dict[int, tuple[int, str]]:
        """The group's offset and its note, for each partition that has one."""
        partitions = {*known, *(self.link.cluster.partitions_for_topic(topic) or ())}
        places = [TopicPartition(topic, partition) for partition in partitions]
        stored = await self._coordinator.fetch_committed_offsets(places)
        return {
            p.partition: (at.offset, at.metadata or "")
            for p, at in stored.items()
            if at.offset >= 0
        }

    async def abandon(self) -> None:
        """Close the connections, without waiting for any broker."""
        self._closed = True
        await self.link.disconnect()

    async def leave(self) -> None:
        """Leave for good. ``stop`` would first wait out a rebalance that is under way."""
        if self._coordinator is not None:
            self._coordinator._coordination_task.cancel()
            await self._coordinator._maybe_leave_group()
