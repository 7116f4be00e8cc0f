"""Membership of a consumer group. Records are read by ``Fetcher``, and not by the consumer."""

from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import KafkaError
from aiokafka.protocol.group import HeartbeatRequest

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.driver.link import Link


class Member(AIOKafkaConsumer):  # type: ignore[misc]
    """Start it first, and then subscribe."""

    _coordinator: Any

    def __init__(self, connection: Connection, group: str, session_timeout_seconds: float) -> None:
        session_ms = int(session_timeout_seconds * 1_000)
        super().__init__(
            group_id=group,
            enable_auto_commit=False,
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 6),
            max_poll_interval_ms=2**31 - 1,  # It never polls.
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

    async def leave(self) -> None:
        """Leave for good. ``stop`` would first wait out a rebalance that is under way."""
        if self._coordinator is not None:
            self._coordinator._coordination_task.cancel()
            await self._coordinator._maybe_leave_group()
