"""Connections to a cluster's brokers, which also remember why requests last failed.

aiokafka does the connecting, TLS and SASL. Its messages stop short of topic ids and of epoch
bumps, so ``ask`` sends kafka-python's messages over aiokafka's connections.
"""

import asyncio
import contextlib
import math
import random
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable
from io import BytesIO
from types import SimpleNamespace
from typing import Any, TypeVar

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.conn import CloseReason
from aiokafka.errors import CoordinatorNotAvailableError, KafkaConnectionError, KafkaError
from aiokafka.protocol.api import ResponseHeader_v0, ResponseHeader_v1
from aiokafka.protocol.metadata import MetadataRequest
from kafka import errors

from stream_pace.errors import ClusterError
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.driver.session import open_session
from stream_pace.kafka.failures import (
    RefusedError,
    TimedOutError,
    explain,
    no_coordinator,
    no_topic,
)
from stream_pace.kafka.probe import refusal_in

Result = TypeVar("Result")

_REQUEST_SECONDS = 30
#: For connecting and for metadata, where another broker can be tried.
_ATTEMPT_SECONDS = 5
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.001, 0.25
_API_VERSIONS_KEY = 18
_UNAUTHORIZED = errors.TopicAuthorizationFailedError.errno


class TransientError(ClusterError):
    """A request failed, and asking again may succeed."""


class NoTopicError(TransientError):
    """The cluster answered, and has no such topic."""


class Link(AIOKafkaClient):  # type: ignore[misc]
    """Make it inside the event loop that will use it. It never has a broker create a topic."""

    _sync_task: asyncio.Task[None] | None

    def __init__(self, connection: Connection) -> None:
        super().__init__(
            **connection.client_settings,
            metadata_max_age_ms=10_000,
            request_timeout_ms=_REQUEST_SECONDS * 1_000,
        )
        self.connection = connection
        self._trouble, self._trouble_at = "", 0.0
        self._connecting: dict[Hashable, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def ask(self, node: int, request: Any, lane: Hashable = 0) -> Any:
        """Send one of kafka-python's requests, once, in a version up to its ``max_version``.

        A broker answers a connection's requests in turn. Each ``lane`` has its own connection.
        """
        began, name = time.monotonic(), request.name.removesuffix("Request")
        try:
            return await self.send(node, _Message(request), group=lane)
        except KafkaError as error:
            self.force_metadata_update()
            raise TransientError(self._unanswered(node, name)) from error
        except asyncio.CancelledError:
            if time.monotonic() - began > 1:
                self.note(self._unanswered(node, name))
            raise

    def check(self, code: int, subject: str, detail: str | None = None) -> None:
        """Raise if a response's error code is not 0. ``subject`` is what the request was for."""
        if code:
            error = errors.for_code(code)(detail or subject)
            if error.invalid_metadata:
                self.force_metadata_update()
            explained = explain(self.connection, error)
            raise (TransientError(explained) if error.retriable else explained) from error

    async def retry(
        self, attempt: Callable[[], Awaitable[Result]], limit_seconds: float = math.inf
    ) -> Result:
        """Try until the answer is final. With no limit, call this within a ``deadline``."""
        delay, give_up_at = _FIRST_RETRY_SECONDS, time.monotonic() + limit_seconds
        while True:
            try:
                return await attempt()
            except TransientError as error:
                self.note(str(error))
                if time.monotonic() > give_up_at:
                    raise
            await asyncio.sleep(delay)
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

    def note(self, trouble: str) -> None:
        self._trouble, self._trouble_at = trouble, time.monotonic()

    def trouble_since(self, moment: float, otherwise: str | None = None) -> str:
        """The last thing that went wrong after a moment on the monotonic clock, and the remedy."""
        if self._trouble_at >= moment:
            return self._trouble
        if otherwise is not None:
            return otherwise
        return f"Check the brokers at {self.connection.bootstrap}, and the network to them."

    async def connect(self) -> None:
        """Reach the cluster through a bootstrap server, unless that has been done."""
        async with self._connecting["bootstrap"]:
            if self._sync_task is None:
                metadata = await self._from_bootstrap_servers(MetadataRequest([], False))
                if metadata is None:
                    raise TransientError(explain(self.connection, KafkaConnectionError()))
                self.cluster.update_metadata(metadata)
                self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def find(self, topic: str, is_expected: bool = False) -> list[int]:
        """A topic's partitions, for a first contact: it fails within seconds if Kafka is away."""
        await self.retry(self.connect, _ATTEMPT_SECONDS)
        return await self.retry(lambda: self.partitions_of(topic), is_expected * _ATTEMPT_SECONDS)

    async def partitions_of(self, topic: str) -> list[int]:
        await self.connect()
        if self.cluster.partitions_for_topic(topic) is None:
            self.add_topic(topic)
            # An update that was already under way has not asked for this topic.
            for _ in range(2):
                if not await self.force_metadata_update():
                    raise TransientError(explain(self.connection, KafkaConnectionError()))
                if self.cluster.partitions_for_topic(topic):
                    break
        if topic in self.cluster.unauthorized_topics:
            raise explain(self.connection, errors.TopicAuthorizationFailedError(topic))
        if not (partitions := self.cluster.partitions_for_topic(topic)):
            raise NoTopicError(no_topic(self.connection, topic))
        return sorted(partitions)

    def leader_of(self, topic: str, partition: int) -> int:
        node = self.cluster.leader_for_partition(TopicPartition(topic, partition))
        if node is None or node < 0:
            self.add_topic(topic)
            self.force_metadata_update()
            raise TransientError(
                f"{topic}, partition {partition}, has no leader. "
                "Check that the topic exists and that its brokers are running."
            )
        return int(node)

    async def coordinator_of(self, key: str, is_group: bool) -> int:
        """The broker that coordinates a group or a transactional id."""
        kind = CoordinationType.GROUP if is_group else CoordinationType.TRANSACTION
        try:
            return int(await self.coordinator_lookup(kind, key))
        except CoordinatorNotAvailableError as error:
            raise TransientError(no_coordinator(is_group)) from error
        except KafkaError as error:
            explained = explain(self.connection, error)
            raise (TransientError(explained) if error.retriable else explained) from error

    async def disconnect(self) -> None:
        """Close at once: ``close`` would wait to flush to a broker that may never answer."""
        closing = []
        for each in list(self._conns.values()):
            if each._writer is not None:
                each._writer.transport.abort()
            closing.append(each.close(reason=CloseReason.SHUTDOWN))
        # A task whose connection fails just as it is cancelled may go on running.
        while self._sync_task is not None and self._sync_task.cancel():
            await asyncio.wait([self._sync_task], timeout=0.05)
        self._sync_task = None
        if closing:
            await asyncio.wait(closing, timeout=1)

    def _unanswered(self, node: int, request_name: str) -> str:
        broker = self.cluster.broker_metadata(node)
        address = f" at {broker.host}:{broker.port}" if broker else ""
        return (
            f"Broker {node}{address} did not answer a request ({request_name}). "
            "Check that it is running, and the network to it."
        )

    # What follows overrides aiokafka's client, so that a silent broker does not hold up requests
    # to the others, and so that failures reach the caller and not the program's log.

    async def bootstrap(self) -> None:
        await self.retry(self.connect, _REQUEST_SECONDS)

    async def coordinator_lookup(self, kind: CoordinationType, key: str) -> Any:
        try:
            return await super().coordinator_lookup(kind, key)
        except CoordinatorNotAvailableError:
            self.note(no_coordinator(kind == CoordinationType.GROUP))
            raise

    async def _get_conn(self, node_id: int, *, group: Hashable = 0, no_hint: bool = False) -> Any:
        key = node_id, group
        if key in self._conns and self._conns[key].is_fresh:
            return self._conns[key]
        if broker := self.cluster.broker_metadata(node_id):
            with contextlib.suppress(KafkaError, OSError):
                async with asyncio.timeout(_ATTEMPT_SECONDS), self._connecting[key]:
                    if (old := self._conns.get(key)) is None or not old.is_fresh:
                        if old is not None:
                            await old.retire()
                        self._conns[key] = await self._open(broker.host, broker.port)
                    return self._conns[key]
        self.force_metadata_update()
        return None

    async def _open(self, host: str, port: int) -> Any:
        try:
            return await open_session(
                self.connection,
                host,
                port,
                request_timeout_ms=self._request_timeout_ms,
                max_idle_ms=self._connections_max_idle_ms,
                on_close=self._on_connection_closed,
            )
        except (KafkaError, OSError) as error:
            if refusal := refusal_in(error):
                explained = explain(self.connection, refusal)
                self.note(str(explained))
                # Later, it may be one broker that is being set up.
                if self._sync_task is None:
                    raise explained from error
            raise

    async def _metadata_update(self, cluster: Any, topics: Iterable[str] | None) -> bool:
        request = MetadataRequest(None if topics is None else list(topics), False)
        # The brokers may all have come back at other addresses.
        metadata = await self._from_brokers(request) or await self._from_bootstrap_servers(request)
        if metadata is None:
            await asyncio.sleep(0.05)  # aiokafka's callers ask again at once.
            return False
        codes = {name: code for code, name, *_ in metadata.topics}
        metadata.topics = [topic for topic in metadata.topics if not topic[0]]
        cluster.update_metadata(metadata)
        cluster.unauthorized_topics = {name for name in codes if codes[name] == _UNAUTHORIZED}
        return True

    async def _from_brokers(self, request: MetadataRequest) -> Any:
        nodes = [broker.nodeId for broker in self.cluster.brokers()]
        for node in random.sample(nodes, len(nodes)):
            with contextlib.suppress(KafkaError, OSError):
                async with asyncio.timeout(_ATTEMPT_SECONDS):
                    if (metadata := await self.send(node, request)).brokers:
                        return metadata
        return None

    async def _from_bootstrap_servers(self, request: MetadataRequest) -> Any:
        for host, port, _ in self.hosts:
            with contextlib.suppress(KafkaError, OSError):
                async with asyncio.timeout(_ATTEMPT_SECONDS):
                    with contextlib.closing(await self._open(host, port)) as server:
                        if (metadata := await server.send(request)).brokers:
                            return metadata
        return None


class _Message:
    """One of kafka-python's requests, in the form that aiokafka's connection sends."""

    def __init__(self, request: Any) -> None:
        self._request = request

    def prepare(self, versions: dict[int, tuple[int, int]]) -> "_Message":
        request = self._request
        lowest, highest = versions.get(request.API_KEY, (1, 0))
        version = min(highest, request._max_version)
        if version < max(lowest, request._min_version or 0):
            raise RefusedError(
                f"The broker has no version of {request.name} that stream-pace can use. "
                "It needs Apache Kafka 2.5 or later, or a broker that is compatible with it."
            )
        request.API_VERSION = version
        return self

    def build_request_header(self, correlation_id: int, client_id: str) -> SimpleNamespace:
        request = self._request
        request.with_header(correlation_id, client_id)
        self._response_class = request.header.get_response_class()
        # aiokafka would join the header to the body, which copies it.
        return SimpleNamespace(encode=lambda: b"")

    def encode(self) -> bytes:
        return self._request.encode(header=True)  # type: ignore[no-any-return]

    @property
    def RESPONSE_TYPE(self) -> "_Message":
        return self

    def decode(self, response: BytesIO) -> Any:
        return self._response_class.decode(memoryview(response.getvalue())[response.tell() :])

    def parse_response_header(self, response: BytesIO) -> Any:
        request = self._request
        is_flexible = request.flexible_version_q(request.API_VERSION)
        has_tags = is_flexible and request.API_KEY != _API_VERSIONS_KEY
        return (ResponseHeader_v1 if has_tags else ResponseHeader_v0).decode(response)
