"""Connections to a cluster's brokers, any one of which may be silent or out of date.

aiokafka does the connecting, TLS and SASL. This replaces how it finds brokers and leaders.
"""

import asyncio
import contextlib
import random
import time
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.conn import CloseReason
from aiokafka.errors import KafkaConnectionError, KafkaError
from kafka.protocol.metadata import MetadataRequest

from stream_pace.errors import ClusterError
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.failures import TransientError, explain
from stream_pace.kafka.wire.leaders import View, merged, view_of
from stream_pace.kafka.wire.message import Message
from stream_pace.kafka.wire.probe import refusal_in
from stream_pace.kafka.wire.session import open_session

REQUEST_SECONDS = 30
#: For connecting and for metadata, where another broker can be tried.
ATTEMPT_SECONDS = 5
#: How many brokers are asked for metadata. Any two answers of three include a current one.
_WITNESSES = 3
#: How long a second answer is awaited after the first, and the last after most.
_SECOND_ANSWER_SECONDS = 1.0
_LAST_ANSWER_SECONDS = 0.1
#: How long one bootstrap server has before the next is tried as well.
_HEAD_START_SECONDS = 0.25
#: While a request has waited this long, metadata is asked for this often.
_SLOW_SECONDS = 1.0
#: Stands for the id of a bootstrap server.
_UNNAMED = -1


class Brokers(AIOKafkaClient):  # type: ignore[misc]
    """Make it inside the event loop that will use it. It never has a broker create a topic."""

    _sync_task: asyncio.Task[None] | None

    def __init__(self, connection: Connection, metadata_seconds: float = 10) -> None:
        super().__init__(
            **connection.client_settings,
            metadata_max_age_ms=metadata_seconds * 1_000,
            request_timeout_ms=REQUEST_SECONDS * 1_000,
        )
        self.connection = connection
        self.view = View()
        self._refreshed_at = 0.0
        self._trouble = ""
        self._trouble_at = 0.0
        self._connecting: dict[Hashable, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._refreshing = asyncio.Lock()
        #: Each broker's place in the order in which they are asked for metadata.
        self._ranks: dict[int, float] = defaultdict(random.random)
        #: The metadata requests that are under way, by broker, and who answered the last.
        self._asking: dict[int, asyncio.Task[View | None]] = {}
        self._answered: Collection[int] = ()
        #: For each request that is under way: how to end its wait, its broker, and its start.
        self._waits: dict[asyncio.Timeout, tuple[int, float]] = {}
        self._watchdog: asyncio.TimerHandle | None = None

    def note(self, trouble: str) -> None:
        self._trouble = trouble
        self._trouble_at = time.monotonic()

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
            if self._sync_task is not None:
                return
            answer = await self._from_any_address(())
            if answer is None:
                raise self._unreachable()
            self._adopt({_UNNAMED: answer})
            self._sync_task = asyncio.create_task(self._md_synchronizer())
            if len(answer.brokers) > 1:  # That one server may be out of date.
                await self._metadata_update(self.cluster, self._topics)

    async def refresh(self, topics: Iterable[str] = (), also: Collection[int] = ()) -> set[int]:
        """Bring ``view`` up to date, and keep these topics in it. Returns who has answered.

        The brokers in ``also`` are asked besides the usual few, and each is waited for.
        """
        await self.connect()
        self._topics.update(topics)
        return await self._refresh(also)

    def refresh_if_older(self, seconds: float) -> None:
        """Have ``view`` brought up to date in the background."""
        if time.monotonic() - self._refreshed_at > seconds and len(self.view.brokers) > 1:
            self.force_metadata_update()

    def responsive_brokers(self) -> Mapping[int, tuple[str, int]]:
        """Those that have answered lately or, failing any, all."""
        brokers = self.view.brokers
        return {node: brokers[node] for node in brokers if node in self._answered} or brokers

    async def disconnect(self) -> None:
        """Close at once: ``close`` would wait to flush to a broker that may never answer."""
        if self._watchdog is not None:
            self._watchdog.cancel()
        await cancel_all([self._sync_task, *self._asking.values()])
        self._sync_task = None
        closing = [_abort(each) for each in self._conns.values()]
        if closing:
            await asyncio.wait(closing, timeout=1)

    def _unreachable(self) -> ClusterError:
        return TransientError(explain(self.connection, KafkaConnectionError()))

    async def _refresh(self, also: Collection[int] = ()) -> set[int]:
        async with self._refreshing:
            topics = tuple(self._topics)
            answers = await self._from_brokers(topics, also)
            # The brokers may all have come back at other addresses.
            if not answers and (answer := await self._from_any_address(topics)):
                answers = {_UNNAMED: answer}
            if not answers:
                raise self._unreachable()
            self._adopt(answers)
            return set(answers)

    async def _from_brokers(
        self, topics: Collection[str], also: Collection[int]
    ) -> dict[int, View]:
        """A broker that is still silent from the last time is passed over, if there are others."""
        ranked = sorted(self.view.brokers, key=self._ranks.__getitem__)
        free = [node for node in ranked if node not in self._asking] or ranked
        asked = {node: self._ask_for_view(node, topics) for node in {*free[:_WITNESSES], *also}}
        pending = set(asked.values())
        answers: dict[int, View] = {}
        while pending:
            if not answers or any(asked[node] in pending for node in also):
                patience = None
            elif 2 * len(answers) > len(asked):
                patience = _LAST_ANSWER_SECONDS
            else:
                patience = _SECOND_ANSWER_SECONDS
            done, pending = await asyncio.wait(
                pending, timeout=patience, return_when=asyncio.FIRST_COMPLETED
            )
            if not done:
                break
            for node, task in asked.items():
                if task in done and (answer := task.result()):
                    answers[node] = answer
        for node in asked.keys() - answers.keys():
            self._ranks[node] = max(self._ranks.values()) + 1
        return answers

    def _ask_for_view(self, node: int, topics: Collection[str]) -> asyncio.Task[View | None]:
        async def ask() -> View | None:
            with contextlib.suppress(KafkaError, OSError, ClusterError):
                async with asyncio.timeout(ATTEMPT_SECONDS):
                    return _usable(await self.send(node, _metadata(topics), group="metadata"))
            return None

        def forget(task: object) -> None:
            if self._asking.get(node) is task:
                del self._asking[node]

        if earlier := self._asking.get(node):
            earlier.cancel()
        task = asyncio.create_task(ask())
        self._asking[node] = task
        task.add_done_callback(forget)
        return task

    async def _from_any_address(self, topics: Collection[str]) -> View | None:
        """The first answer of a bootstrap server or, failing those, of a broker known before."""

        async def ask(host: str, port: int) -> View | None:
            with contextlib.suppress(KafkaError, OSError):
                async with asyncio.timeout(ATTEMPT_SECONDS):
                    with contextlib.closing(await self._open(host, port)) as server:
                        return _usable(await server.send(_metadata(topics)))
            return None

        servers = [(host, port) for host, port, _ in self.hosts]
        untried = list(dict.fromkeys([*servers, *self.connection.known_brokers]))
        tasks: list[asyncio.Task[View | None]] = []
        pending: set[asyncio.Task[View | None]] = set()
        try:
            while untried or pending:
                if untried:
                    tasks.append(asyncio.create_task(ask(*untried.pop(0))))
                    pending.add(tasks[-1])
                done, pending = await asyncio.wait(
                    pending,
                    timeout=_HEAD_START_SECONDS if untried else None,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                for task in done:
                    if answer := task.result():
                        return answer
            return None
        finally:
            await cancel_all(tasks)

    def _adopt(self, answers: dict[int, View]) -> None:
        view = merged(self.view, answers)
        has_lost_broker = bool(self.view.brokers.keys() - view.brokers.keys())
        self.view = view
        self._answered = answers.keys()
        self._refreshed_at = time.monotonic()
        self.connection.known_brokers[:] = view.brokers.values()
        self.cluster.update_metadata(_for_aiokafka(view))
        # A broker that the controller has dropped may never answer, or may answer wrongly.
        # Others may be waiting for it on our behalf, so their slow requests are sent again too.
        for wait, (node, began) in self._waits.items():
            if wait.expired():
                continue
            if node not in view.brokers:
                wait.reschedule(0)
            elif has_lost_broker and self._refreshed_at - began > _SLOW_SECONDS:
                wait.reschedule(self._loop.time() + _SLOW_SECONDS / 2)
        for key in [key for key in self._conns if key[0] not in view.brokers]:
            _abort(self._conns.pop(key))

    def _look_for_slow_requests(self) -> None:
        self._watchdog = None
        if self._waits:
            oldest = min(began for _, began in self._waits.values())
            if time.monotonic() - oldest >= _SLOW_SECONDS:
                self.refresh_if_older(_SLOW_SECONDS / 2)
            self._watchdog = self._loop.call_later(_SLOW_SECONDS, self._look_for_slow_requests)

    # What follows overrides aiokafka's client, so that a silent broker does not hold up requests
    # to the others, and so that failures reach the caller and not the program's log.

    async def send(self, node_id: int, request: Any, *, group: Hashable = 0) -> Any:
        """The wait for an answer ends as soon as the controller has dropped a broker."""
        if self._watchdog is None:
            self._watchdog = self._loop.call_later(_SLOW_SECONDS, self._look_for_slow_requests)
        wait = asyncio.timeout(None)
        try:
            async with wait:
                self._waits[wait] = node_id, time.monotonic()
                return await super().send(node_id, request, group=group)
        except TimeoutError:
            # A broker answers a connection's requests in turn, so the next needs a new one.
            if (session := self._conns.get((node_id, group))) is not None:
                _abort(session)
            raise KafkaConnectionError("A broker has left the cluster.") from None
        finally:
            self._waits.pop(wait, None)

    def get_random_node(self) -> int:
        return random.choice(list(self.responsive_brokers()))

    async def _metadata_update(self, cluster: Any, topics: Iterable[str] | None) -> bool:
        try:
            await self._refresh()
        except ClusterError:
            await asyncio.sleep(0.05)  # aiokafka's callers ask again at once.
            return False
        return True

    async def _get_conn(self, node_id: int, *, group: Hashable = 0, no_hint: bool = False) -> Any:
        key = node_id, group
        if key in self._conns and self._conns[key].is_fresh:
            return self._conns[key]
        if address := self.view.brokers.get(node_id):
            with contextlib.suppress(KafkaError, OSError):
                async with asyncio.timeout(ATTEMPT_SECONDS), self._connecting[key]:
                    if (old := self._conns.get(key)) is None or not old.is_fresh:
                        if old is not None:
                            await old.retire()
                        self._conns[key] = await self._open(*address)
                    return self._conns[key]
        if group != "metadata":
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


async def cancel_all(tasks: Iterable[asyncio.Task[Any] | None]) -> None:
    """End these tasks, and take whatever they raised, which asyncio would otherwise print."""
    for task in filter(None, list(tasks)):
        # A task whose connection fails just as it is cancelled may go on running.
        while task.cancel():
            await asyncio.wait([task], timeout=0.05)
        if not task.cancelled():
            task.exception()


def _abort(session: Any) -> asyncio.Future[None]:
    if session._writer is not None:
        session._writer.transport.abort()
    closed: asyncio.Future[None] = session.close(reason=CloseReason.SHUTDOWN)
    return closed


def _metadata(topics: Iterable[str]) -> Message:
    wanted = [MetadataRequest.MetadataRequestTopic(name=name) for name in topics]
    return Message(
        MetadataRequest(
            topics=wanted, allow_auto_topic_creation=False, min_version=7, max_version=12
        )
    )


def _usable(response: Any) -> View | None:
    """A broker that is starting knows of no brokers."""
    return view_of(response) if response.brokers else None


def _for_aiokafka(view: View) -> SimpleNamespace:
    """As its own Metadata response, from which its group leader assigns partitions."""
    topics = []
    for name, topic in view.topics.items():
        leaders = enumerate(topic.leaders)
        parts = [(0, number, each.node, each.replicas, each.in_sync) for number, each in leaders]
        topics.append((0, name, False, parts))
    brokers = [(node, host, port, None) for node, (host, port) in view.brokers.items()]
    return SimpleNamespace(API_VERSION=1, brokers=brokers, controller_id=-1, topics=topics)
