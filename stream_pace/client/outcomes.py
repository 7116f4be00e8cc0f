"""Matching committed outcomes with the calls that wait for them, by where each item landed.

A partition is followed from its end, starting before the item is sent, and only while calls need
it. So the cost of a call does not depend on what the topics held before.
"""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import TypeAlias

from stream_pace.client.question import Question
from stream_pace.errors import ClusterError, Rejected, StateError
from stream_pace.events.decision import decision_origin, is_of_spread_market
from stream_pace.events.records import Record
from stream_pace.events.reject import decode_reject
from stream_pace.kafka.wire.fetcher import Fetcher
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.offsets import LATEST
from stream_pace.kafka.wire.producer import together

#: A topic's suffix, a partition of it, and the record there.
Outcome: TypeAlias = tuple[str, int, Record]

_POLL_SECONDS = 0.5
#: How long a partition is followed after the last call, in case another comes.
_LINGER_SECONDS = 2.0
#: Past this many outcomes that may be of unacknowledged items, reading waits.
_MAX_HELD = 100_000
_MAX_HOMES = 100_000
#: A call that has waited this long looks beyond its market's home.
_DOUBT_SECONDS = 1.0


class Outcomes:
    def __init__(self, link: Link) -> None:
        self._questions: set[Question] = set()
        self._by_origin: dict[tuple[int, int], Question] = {}
        #: By items partition, then offset: what has arrived while a batch there is unacknowledged.
        self._held: dict[int, dict[int, Outcome]] = {}
        #: The decisions partition of each market that has answered.
        self._homes: dict[str | None, frozenset[int]] = {}
        self._partitions = frozenset[int]()
        self._decisions = _Tail(link, "decisions", self, self._look_further)
        self._rejects = _Tail(link, "rejected", self)

    @property
    def is_full(self) -> bool:
        return sum(map(len, self._held.values())) > _MAX_HELD

    def watch(self, question: Question, partitions: frozenset[int], is_usual: bool) -> bool:
        """Look out for its outcome until ``forget``. If False, call ``start_following`` next.

        ``is_usual`` says that the item goes where its market's earlier ones went.
        """
        self._partitions = partitions
        question.earlier_ends = self._decisions.ends
        likely = self._homes.get(question.item.market, partitions) if is_usual else partitions
        question.needs = likely, partitions
        self._questions.add(question)
        follows_decisions = self._decisions.need(likely)
        follows_rejects = self._rejects.need(partitions)
        return follows_decisions and follows_rejects

    async def start_following(self, question: Question) -> None:
        partitions = self._partitions
        await together(self._decisions.start(partitions), self._rejects.start(partitions))
        question.earlier_ends = self._decisions.ends

    async def _look_further(self) -> None:
        """A market that has become spread may have decided an item on any partition."""
        long_ago = time.monotonic() - _DOUBT_SECONDS
        for question in self._by_origin.values():
            assert question.needs is not None
            likely, partitions = question.needs
            if likely != partitions and question.moved_at < long_ago:
                self._decisions.release(likely)
                self._decisions.need(partitions)
                self._decisions.go_back_to(question.earlier_ends, but=likely)
                question.needs = partitions, partitions
        if len(self._partitions) > 1:
            with contextlib.suppress(ClusterError):
                await self._decisions.find_ends(self._partitions)

    def forget(self, question: Question) -> None:
        if question.needs is None:
            return
        self._decisions.release(question.needs[0])
        self._rejects.release(question.needs[1])
        self._questions.discard(question)
        self._by_origin.pop(question.landed or (-1, -1), None)
        if isinstance(question.error, ClusterError):
            self._homes.pop(question.item.market, None)  # It moves if the app is set up again.

    @contextlib.contextmanager
    def holding(self, partition: int, is_needed: bool) -> Iterator[None]:
        """An outcome can arrive before the acknowledgement that says where its item landed."""
        if is_needed:
            self._held[partition] = {}
        try:
            yield
        finally:
            self._held.pop(partition, None)

    def expect(self, question: Question, partition: int, offset: int) -> None:
        question.landed = (partition, offset)
        question.moved_at = time.monotonic()
        if not question.needs_outcome:
            question.give(b"")
        elif outcome := self._held.get(partition, {}).get(offset):
            self._answer(question, *outcome)
        elif not question.is_done:
            self._by_origin[partition, offset] = question

    def observe(self, suffix: str, partition: int, records: Sequence[Record]) -> None:
        if not (self._by_origin or self._held):
            return
        origin_of = _ORIGINS[suffix]
        for record in records:
            try:
                origin = origin_of(record)
            except StateError:
                continue  # Not ours to judge: verify reports it.
            if question := self._by_origin.get(origin):
                self._answer(question, suffix, partition, record)
            elif (held := self._held.get(origin[0])) is not None:
                held[origin[1]] = suffix, partition, record

    def fail(self, error: Exception) -> None:
        for question in list(self._questions):
            question.fail(error)

    def _answer(self, question: Question, suffix: str, partition: int, record: Record) -> None:
        if suffix == "rejected":
            reject = decode_reject(record)
            question.fail(Rejected(reject.reason, reject.message))
            return
        market = question.item.market
        content = record.value or b""
        if is_of_spread_market(content):
            self._homes.pop(market, None)
        elif market and len(self._homes) < _MAX_HOMES:
            self._homes[market] = _only(partition)
        question.give(content)


@cache
def _only(partition: int) -> frozenset[int]:
    return frozenset([partition])


def _reject_origin(record: Record) -> tuple[int, int]:
    reject = decode_reject(record)
    return reject.partition, reject.offset


_ORIGINS: dict[str, Callable[[Record], tuple[int, int]]] = {
    "decisions": lambda record: decision_origin(record.value),
    "rejected": _reject_origin,
}


class _Tail:
    """Follows those partitions of one topic that calls need."""

    def __init__(
        self,
        link: Link,
        suffix: str,
        outcomes: Outcomes,
        now_and_then: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        #: Where the partitions ended when that was last asked. It is replaced, and never changed.
        self.ends: Mapping[int, int] = {}
        self._now_and_then = now_and_then
        self._link = link
        self._suffix = suffix
        self._outcomes = outcomes
        self._fetcher = Fetcher(
            link, link.connection.topic(suffix), _POLL_SECONDS, skip_deleted=True
        )
        #: By the partitions that they need: how many calls there are, and when the last ended.
        self._calls: Counter[frozenset[int]] = Counter()
        self._released_at: dict[frozenset[int], float] = {}
        self._task: asyncio.Task[None] | None = None

    def need(self, partitions: frozenset[int]) -> bool:
        """Count one more call that needs these. Returns whether they are being followed."""
        self._calls[partitions] += 1
        return self._fetcher.positions.keys() >= partitions

    def release(self, partitions: frozenset[int]) -> None:
        self._calls[partitions] -= 1
        self._released_at[partitions] = time.monotonic()

    async def find_ends(self, partitions: frozenset[int]) -> None:
        self.ends = {**self.ends, **await self._fetcher.offsets(partitions, LATEST)}

    def go_back_to(self, offsets: Mapping[int, int], but: frozenset[int]) -> None:
        for partition, offset in offsets.items():
            if partition not in but and offset < self._fetcher.positions.get(partition, math.inf):
                self._fetcher.seek(partition, offset)

    async def start(self, partitions: frozenset[int]) -> None:
        """Follow each of these that is needed from its end."""
        await self._link.retry(lambda: self.find_ends(partitions))
        for partition in self._needed(since=math.inf) - self._fetcher.positions.keys():
            self._fetcher.seek(partition, self.ends[partition])
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._follow())

    def _needed(self, since: float) -> set[int]:
        """The partitions that a call needs, or has needed after that moment."""
        wanted = [
            partitions
            for partitions, calls in self._calls.items()
            if calls or self._released_at[partitions] > since
        ]
        return set().union(*wanted)

    async def _follow(self) -> None:
        fetcher = self._fetcher
        beside = asyncio.create_task(self._repeat())
        try:
            while fetcher.positions:
                for chunk in await fetcher.poll(_POLL_SECONDS):
                    self._outcomes.observe(self._suffix, chunk.partition, chunk.records)
                await asyncio.sleep(0)
                while self._outcomes.is_full:
                    await asyncio.sleep(0.01)
                needed = self._needed(since=time.monotonic() - _LINGER_SECONDS)
                for partition in fetcher.positions.keys() - needed:
                    fetcher.seek(partition, None)
        except Exception as error:
            for partition in list(fetcher.positions):
                fetcher.seek(partition, None)
            self._outcomes.fail(error)
        finally:
            beside.cancel()

    async def _repeat(self) -> None:
        while self._now_and_then:
            await asyncio.sleep(_DOUBT_SECONDS)
            await self._now_and_then()
