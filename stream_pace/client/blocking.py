"""The client for ordinary, blocking code."""

import weakref
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future
from datetime import datetime
from typing import Any, Self, TypeVar

from stream_pace.client.base import DECIDE_TIMEOUT_SECONDS, BaseClient, checked_seconds
from stream_pace.client.encoding import encode_item
from stream_pace.client.session import Session
from stream_pace.client.streams import Stream
from stream_pace.events.decision import DecisionRecord, decision_of
from stream_pace.events.records import Record
from stream_pace.events.reject import RejectRecord, decode_reject

Result = TypeVar("Result")


class Client(BaseClient):
    """Sends items to an app, asks for decisions, and reads them.

    What is not given comes from the STREAM_PACE_* variables, as for the commands. Threads may share
    a client, and it connects afresh after a fork. ``timeout_seconds`` is how long sending and
    reading wait for a cluster that does not answer. Leaving the ``with`` block closes it.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def decide(
        self,
        values: Mapping[str, Any],
        *,
        market: str | None = None,
        id: str | int | None = None,
        ts: datetime | float | str | None = None,
        meta: Any = None,
        timeout_seconds: float = DECIDE_TIMEOUT_SECONDS,
    ) -> DecisionRecord:
        """Send one item, and return its own committed decision.

        Raises ``Rejected`` with the worker's reason, or ``DecisionTimeout``, after which the item
        may still be decided.
        """
        seconds = checked_seconds("timeout_seconds", timeout_seconds)
        item = encode_item(values, market, id, ts, meta)
        return decision_of(_result(self._call(Session.decide, item, seconds)))

    def send(
        self,
        values: Mapping[str, Any],
        *,
        market: str | None = None,
        id: str | int | None = None,
        ts: datetime | float | str | None = None,
        meta: Any = None,
    ) -> None:
        """Queue one item, waiting only while the queue is full.

        Raises ``Rejected`` for an item that no market could decide. Raises ``ClusterError``, once
        and without queueing this item, if earlier ones have failed.
        """
        market, content = encode_item(values, market, id, ts, meta)
        while waiting := self._call(Session.send, market, (content,)):
            _result(waiting)

    def flush(self) -> None:
        """Wait until Kafka has every item that was sent. Raises, once, for those that failed."""
        for flushing in self._flushing():
            _result(flushing)

    def decisions(
        self,
        market: str | None = None,
        *,
        group: str | None = None,
        from_start: bool = True,
        idle_seconds: float | None = None,
    ) -> Generator[DecisionRecord, None, None]:
        """Committed decisions, each market's in order, until none comes for ``idle_seconds``.

        Without ``from_start``, they are those committed after this call. Processes with the same
        ``group`` share the decisions, and go on from where the group left off. There, a decision
        counts as handled when the next one is asked for.
        """
        return self._read("decisions", decision_of, market, group, from_start, idle_seconds)

    def rejects(
        self,
        market: str | None = None,
        *,
        group: str | None = None,
        from_start: bool = True,
        idle_seconds: float | None = None,
    ) -> Generator[RejectRecord, None, None]:
        """As ``decisions``, for rejected records. ``market`` picks those with that key."""
        return self._read("rejected", decode_reject, market, group, from_start, idle_seconds)

    def close(self) -> None:
        """Flush, wait for calls under way, and leave any groups. A later call reconnects."""
        backgrounds, result = self._closing()
        for background in backgrounds:
            background.join()
        if result:
            result.result()

    def _read(
        self,
        suffix: str,
        decode: Callable[[Record], Result],
        market: str | None,
        group: str | None,
        from_start: bool,
        idle_seconds: float | None,
    ) -> Generator[Result, None, None]:
        self.flush()
        stream = self._stream(suffix, market, group, from_start, idle_seconds)
        records = _records(stream, decode)
        weakref.finalize(records, stream.background.finish)  # In case it is never started.
        if not from_start:
            stream.opened.result()
        return records


def _records(stream: Stream, decode: Callable[[Record], Result]) -> Generator[Result, None, None]:
    try:
        stream.opened.result()
        while delivery := _result(stream.next()):
            yield from map(decode, delivery)
    finally:
        stream.background.join()


def _result(future: Future[Result]) -> Result:
    try:
        return future.result()
    finally:
        future.cancel()  # After Ctrl-C, so that closing does not wait for it.
