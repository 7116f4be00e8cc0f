"""Membership of a consumer group. Records are read by ``Fetcher``, and not by the consumer."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.client import CoordinationType
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberMetadata
from aiokafka.errors import CoordinatorNotAvailableError, KafkaError
from aiokafka.protocol.group import HeartbeatRequest, JoinGroupRequest, SyncGroupRequest
from kafka import errors

from stream_pace.errors import ClusterError
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire import offsets
from stream_pace.kafka.wire.brokers import cancel_all
from stream_pace.kafka.wire.failures import RefusedError, TransientError
from stream_pace.kafka.wire.link import Link

#: A coordinator that is cut off from the controller goes on answering heartbeats.
_METADATA_SECONDS = 2
_FIND_AGAIN = errors.NotCoordinatorError.errno
_JOIN_AGAIN = errors.UnknownMemberIdError.errno
#: For each request that aiokafka makes, the other codes on which it joins again by itself.
_UNDERSTOOD = {
    JoinGroupRequest: [errors.MemberIdRequiredError.errno],
    SyncGroupRequest: [errors.RebalanceInProgressError.errno, errors.IllegalGenerationError.errno],
    HeartbeatRequest: [errors.RebalanceInProgressError.errno, errors.IllegalGenerationError.errno],
}


class _GroupLink(Link):
    """aiokafka gives up at any error code that it does not expect, so it is shown only those."""

    #: Why the group will not have this member, once that is sure.
    refusal: RefusedError | None = None

    async def send(self, node_id: int, request: Any, *, group: Hashable = 0) -> Any:
        if isinstance(request, JoinGroupRequest):
            self._offer_round_robin(request)
        response = await super().send(node_id, request, group=group)
        understood = _UNDERSTOOD.get(type(request))
        if understood is not None and response.error_code not in understood:
            try:
                self.check(response.error_code, "the consumer group")
            except ClusterError as error:
                self._take(error)
                is_void = not isinstance(error, TransientError | RefusedError)
                response.error_code = _JOIN_AGAIN if is_void else _FIND_AGAIN
        return response

    def _offer_round_robin(self, request: Any) -> None:
        """Earlier releases know no other. Given two assignors, aiokafka joins with each in turn."""
        offers = dict(request._group_protocols)
        topics = ConsumerProtocolMemberMetadata.decode(next(iter(offers.values()))).subscription
        fallback = RoundRobinPartitionAssignor
        offers.setdefault(fallback.name, fallback.metadata(topics).encode())
        request._group_protocols = list(offers.items())

    async def coordinator_lookup(self, kind: CoordinationType, key: str) -> int:
        try:
            return await self.coordinator_of(key, is_group=True)
        except ClusterError as error:
            self._take(error)
            raise CoordinatorNotAvailableError from error

    def _take(self, error: ClusterError) -> None:
        self.note(str(error))
        if isinstance(error, RefusedError):
            self.refusal = error


class Member(AIOKafkaConsumer):  # type: ignore[misc]
    """Start it first, and then subscribe."""

    _coordinator: Any

    def __init__(
        self,
        connection: Connection,
        group: str,
        session_timeout_seconds: float,
        max_quiet_seconds: float = math.inf,
        assignor: Any = RoundRobinPartitionAssignor,
    ) -> None:
        """It leaves the group while ``show_life`` has not been called for ``max_quiet_seconds``."""
        session_ms = int(session_timeout_seconds * 1_000)
        super().__init__(
            group_id=group,
            enable_auto_commit=False,
            partition_assignment_strategy=[assignor],
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1_000, session_ms // 6),
            max_poll_interval_ms=max_quiet_seconds * 1_000,
        )
        self.link = _GroupLink(connection, _METADATA_SECONDS)
        self._client = self.link
        self._assignors = {each.name: each for each in (assignor, RoundRobinPartitionAssignor)}

    async def start(self) -> None:
        await super().start()
        self._coordinator._lookup_assignor = self._assignors.get
        await self._fetcher.close()
        # That task reads offsets for aiokafka's own fetcher, and takes a failure for "none".
        self._coordinator.start_commit_offsets_refresh_task = lambda _: None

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
        if self.link.refusal is not None:
            raise self.link.refusal
        if self._coordinator is not None:
            self._coordinator.check_errors()

    def show_life(self) -> None:
        with self._subscription.fetch_context():
            pass

    def rejoin(self) -> None:
        self._coordinator.request_rejoin()

    async def stored_offsets(self, topic: str, known: Iterable[int]) -> dict[int, tuple[int, str]]:
        """The group's offset and its note, for each partition that has one. Bound the wait."""
        partitions = {*known, *(self.link.cluster.partitions_for_topic(topic) or ())}
        return await self.link.retry(
            lambda: offsets.group_offsets(self.link, self._group_id, topic, partitions)
        )

    async def store_offsets(self, topic: str, positions: Mapping[int, int], note: str) -> None:
        """Bound the wait."""
        member = self._coordinator.generation, self._coordinator.member_id
        await self.link.retry(
            lambda: offsets.commit_offsets(
                self.link, self._group_id, member, topic, positions, note
            )
        )

    async def abandon(self) -> None:
        """Close the connections, without waiting for any broker."""
        self._closed = True
        await self._stop_tasks()
        await self.link.disconnect()

    async def leave(self) -> None:
        """Leave for good. ``stop`` would first wait out a rebalance that is under way."""
        if self._coordinator is not None:
            await self._stop_tasks()
            await self._coordinator._maybe_leave_group()

    async def _stop_tasks(self) -> None:
        if (group := self._coordinator) is not None:
            await cancel_all([group._coordination_task])
            await cancel_all([group._heartbeat_task])
