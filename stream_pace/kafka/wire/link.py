"""Asking the right broker, until its answer is final."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

from aiokafka.errors import KafkaError
from kafka import errors
from kafka.protocol.metadata import FindCoordinatorRequest

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.brokers import ATTEMPT_SECONDS, REQUEST_SECONDS, Brokers
from stream_pace.kafka.wire.failures import (
    TimedOutError,
    TransientError,
    check,
    no_coordinator,
    no_topic,
)
from stream_pace.kafka.wire.leaders import Leader, TopicView
from stream_pace.kafka.wire.message import Message

Result = TypeVar("Result")
#: Takes an answer, and gives each of its error codes with what that is about.
Codes = Callable[[Any], Iterable[tuple[int, str]]]

_FIRST_RETRY_SECONDS = 0.001
_LONGEST_RETRY_SECONDS = 0.25
#: It only says that the last transaction's markers are still being written.
_BUSY = errors.ConcurrentTransactionsError.errno


class NoTopicError(TransientError):
    """The cluster answered, and has no such topic."""


class Link(Brokers):
    def __init__(self, connection: Connection, metadata_seconds: float = 10) -> None:
        super().__init__(connection, metadata_seconds)
        #: By a group's or a transaction's name, and whether it is a group's.
        self._coordinators: dict[tuple[str, bool], int] = {}

    async def ask(self, node: int, request: Any, lane: Hashable = 0) -> Any:
        """Send one of kafka-python's requests, once, in a version up to its ``max_version``.

        A broker answers a connection's requests in turn. Each ``lane`` has its own connection.
        """
        began = time.monotonic()
        name = request.name.removesuffix("Request")
        try:
            return await self.send(node, Message(request), group=lane)
        except KafkaError as error:
            self.force_metadata_update()
            raise TransientError(self._unanswered(node, name)) from error
        except asyncio.CancelledError:
            if time.monotonic() - began > 1:
                self.note(self._unanswered(node, name))
            raise

    def check(self, code: int, subject: str) -> None:
        """Raise if a response's error code is not 0. ``subject`` is what the request was for."""
        try:
            check(self.connection, code, subject)
        except TransientError:
            if code != _BUSY:
                self.force_metadata_update()
            raise

    def check_whole(self, answered: Iterable[Any], asked: Iterable[Any], subject: str) -> None:
        """What an answer leaves out is not known, and must not be taken for nothing."""
        if not set(answered).issuperset(asked):
            raise TransientError(
                f"Kafka's answer about {subject} was incomplete. Check any proxy on the way."
            )

    async def retry(
        self, attempt: Callable[[], Awaitable[Result]], limit_seconds: float = math.inf
    ) -> Result:
        """Try until the answer is final. With no limit, call this within a ``deadline``."""
        delay = _FIRST_RETRY_SECONDS
        give_up_at = time.monotonic() + limit_seconds
        while True:
            try:
                return await attempt()
            except TransientError as error:
                self.note(str(error))
                if time.monotonic() > give_up_at:
                    raise
            await asyncio.sleep(delay)
            if delay == _LONGEST_RETRY_SECONDS and self._sync_task is not None:
                # The view that the failure asked for is as old as the pause, and leaders that
                # keep moving would outrun it every time.
                await asyncio.wait([self.force_metadata_update()], timeout=delay)
            delay = min(1.5 * delay, _LONGEST_RETRY_SECONDS)

    @contextlib.asynccontextmanager
    async def deadline(self, seconds: float, what: str) -> AsyncIterator[None]:
        """Bound some work. The error says what timed out, and why."""
        began = time.monotonic()
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            raise TimedOutError(
                f"{what} timed out after {seconds:g} s. {self.trouble_since(began)}"
            ) from None

    async def reach(self) -> None:
        """A first contact, which fails within seconds if Kafka is away."""
        await self.retry(self.connect, ATTEMPT_SECONDS)

    async def find(self, topic: str, is_expected: bool = False) -> list[int]:
        """A topic's partitions. One that ``is_expected`` is given time to reach the brokers."""
        await self.reach()
        seconds = ATTEMPT_SECONDS if is_expected else 0
        return await self.retry(lambda: self.partitions_of(topic), seconds)

    async def partitions_of(self, topic: str) -> list[int]:
        if topic not in self.view.topics:
            await self.refresh([topic])
        if (found := self.described(topic)) is None:
            raise NoTopicError(no_topic(self.connection, topic))
        return list(range(len(found.leaders)))

    def described(self, topic: str) -> TopicView | None:
        """What the last ``refresh`` found. None only if the brokers say that it does not exist."""
        if topic in self.view.topics:
            return self.view.topics[topic]
        self.check_whole(self.view.errors, [topic], topic)
        if self.view.errors[topic] != errors.UnknownTopicOrPartitionError.errno:
            self.check(self.view.errors[topic], topic)
        return None

    def leader_of(self, topic: str, partition: int) -> Leader:
        leaders = self.view.topics[topic].leaders if topic in self.view.topics else ()
        if partition >= len(leaders) or leaders[partition].node < 0:
            self.add_topic(topic)
            self.force_metadata_update()
            raise TransientError(
                f"{topic}, partition {partition}, has no leader. "
                "Check that the topic exists and that its brokers are running."
            )
        return leaders[partition]

    def have_one_leader(self, logs: Iterable[tuple[str, int]]) -> bool:
        """As far as is known."""
        try:
            return len({self.leader_of(*log).node for log in logs}) == 1
        except TransientError:
            return False

    async def confirm_leaders(self, logs: Iterable[tuple[str, int]]) -> None:
        """Make sure that the leaders in ``view`` are the current ones. One attempt.

        A successor would be one of the in-sync replicas, and would know that it leads. So a leader
        is current if all of those answer, and none knows of a later epoch.
        """
        logs = list(logs)
        for topic in {topic for topic, _ in logs}:
            await self.partitions_of(topic)
        leaders = [self.leader_of(*log) for log in logs]
        answered = await self.refresh(also={node for each in leaders for node in each.in_sync})
        for topic, partition in logs:
            for node in set(self.leader_of(topic, partition).in_sync) - answered:
                raise TransientError(
                    f"It is not sure who leads {topic}, partition {partition}. "
                    f"{self._unanswered(node, 'Metadata')}"
                )

    async def coordinator_of(self, key: str, is_group: bool) -> int:
        """The broker that coordinates a group or a transactional id."""
        await self.connect()
        request = FindCoordinatorRequest(key=key, key_type=int(not is_group), max_version=3)
        response = await self.ask(self.get_random_node(), request)
        if response.error_code == errors.CoordinatorNotAvailableError.errno:
            raise TransientError(no_coordinator(is_group))
        self.check(response.error_code, key)
        return int(response.node_id)

    async def coordinate(self, key: str, is_group: bool, request: Any, codes_of: Codes) -> Any:
        """Ask a group's or a transaction's coordinator. One attempt."""
        node = self._coordinators.get((key, is_group))
        if node is None:
            node = await self.coordinator_of(key, is_group)
        self._coordinators[key, is_group] = node
        try:
            response = await self.ask(node, request)
            for code, subject in codes_of(response):
                self.check(code, subject)
        except TransientError as error:
            if getattr(error.__cause__, "errno", None) != _BUSY:
                self._coordinators.pop((key, is_group), None)
            raise
        return response

    async def ask_leaders(
        self, topic: str, partitions: Iterable[int], request_for: Callable[[Mapping[int, int]], Any]
    ) -> list[Any]:
        """Each partition's part of its leader's answer. ``request_for`` takes the leader epochs."""
        if topic not in self.view.topics:
            await self.partitions_of(topic)
        by_node: dict[int, dict[int, int]] = {}
        for partition in partitions:
            leader = self.leader_of(topic, partition)
            by_node.setdefault(leader.node, {})[partition] = leader.epoch
        parts = []
        for node, epochs in by_node.items():
            response = await self.ask(node, request_for(epochs))
            parts += [part for each in response.topics for part in each.partitions]
        for part in parts:
            self.check(part.error_code, topic)
        return parts

    def _unanswered(self, node: int, request_name: str) -> str:
        address = self.view.brokers.get(node)
        place = f" at {address[0]}:{address[1]}" if address else ""
        return (
            f"Broker {node}{place} did not answer a request ({request_name}). "
            "Check that it is running, and the network to it."
        )

    async def bootstrap(self) -> None:
        """For aiokafka's consumer."""
        await self.retry(self.connect, REQUEST_SECONDS)
