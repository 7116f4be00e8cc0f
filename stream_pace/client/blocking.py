"""The client for ordinary, blocking code."""

import weakref
from collections.abc import Callable, Generator, Mapping
from datetime import datetime
from typing import Any, Self, TypeVar

from stream_pace.client.base import DECIDE_TIMEOUT_SECONDS, BaseClient, checked_seconds
from stream_pace.client.encoding import encode_item
from stream_pace.client.session import Session
from stream_pace.client.streams import Stream
from stream_pace.events.decision import DecisionRecord, decision_of, decode_decision
from stream_pace.events.records import Record
from stream_pace.events.reject import RejectRecord, decode_reject

Result = TypeVar("Result")


class Client(BaseClient):
    """Sends items to an app, asks for decisions, and reads them.

    Threads may share a client, and it connects afresh after a fork. Leaving the ``with`` block
    closes it. What is not given comes from the ``STREAM_PACE_*`` variables, as for the commands.

    Args:
        bootstrap: Kafka's ``HOST:PORT``, or several with commas. The default is 127.0.0.1:9092.
        app: The app's name. The default is ``"stream-pace"``.
        properties: A file of TLS and SASL settings.
        timeout_seconds: How long sending and reading wait for a cluster that does not answer.

    Examples:
        >>> with Client() as client:
        ...     client.decide({"like": 0.6}).winner
        'like'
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
        key: str | bytes | int | None = None,
        timeout_seconds: float = DECIDE_TIMEOUT_SECONDS,
    ) -> DecisionRecord:
        """Send one item, and return its own committed decision.

        Args:
            values: Each agent's value. An agent that is left out, or has None, has value 0.
            market: The market's name. The default is the app's only market.
            id: The item's id.
            ts: The item's time. The default is now.
            meta: Anything that JSON can hold. It is passed through to the decision.
            key: The record's key, which chooses its partition. Give one only for a spread market,
                and only if the client may not read the state topic.
            timeout_seconds: How long to wait for the decision.

        Returns:
            The decision.

        Raises:
            Rejected: The item cannot be decided.
            DecisionTimeout: No decision came in time. The item may still get one.

        Examples:
            >>> with Client() as client:
            ...     client.decide({"digest": 0.2}, market="notifications").value
            0.2
        """
        seconds = checked_seconds("timeout_seconds", timeout_seconds)
        item = encode_item(values, market, id, ts, meta, key)
        (question,) = self._call(Session.ask, (item,), seconds)
        return decode_decision(question.result())

    def send(
        self,
        values: Mapping[str, Any],
        *,
        market: str | None = None,
        id: str | int | None = None,
        ts: datetime | float | str | None = None,
        meta: Any = None,
        key: str | bytes | int | None = None,
    ) -> None:
        """Queue one item, waiting only while the queue is full.

        Args:
            values: Each agent's value. An agent that is left out, or has None, has value 0.
            market: The market's name. The default is the app's only market.
            id: The item's id.
            ts: The item's time. The default is now.
            meta: Anything that JSON can hold. It is passed through to the decision.
            key: The record's key, which chooses its partition. Give one only for a spread market,
                and only if the client may not read the state topic.

        Raises:
            Rejected: No market could decide the item.
            ClusterError: Earlier items have failed. It is raised once, and this item is not queued.

        Examples:
            >>> with Client() as client:
            ...     client.send({"like": 0.6, "digest": 0.2}, meta={"user": 42})
        """
        item = encode_item(values, market, id, ts, meta, key)
        while waiting := self._call(Session.send, item):
            waiting.result()

    def flush(self) -> None:
        """Wait until Kafka has every item that was sent.

        Raises:
            ClusterError: Some items have failed. It is raised once for those.

        Examples:
            >>> with Client() as client:
            ...     client.send({"like": 0.6})
            ...     client.flush()
        """
        for flushing in self._flushing():
            flushing.result()

    def decisions(
        self,
        market: str | None = None,
        *,
        group: str | None = None,
        from_start: bool = True,
        idle_seconds: float | None = None,
    ) -> Generator[DecisionRecord, None, None]:
        """Follow the committed decisions, each market's in order.

        Args:
            market: Only this market's.
            group: Processes with the same group share the decisions, and go on from where the
                group left off. A decision counts as handled when the next one is asked for.
            from_start: If false, only the decisions that are committed after this call.
            idle_seconds: End once none has come for this long. The default is never to end.

        Returns:
            An iterator over the decisions.

        Examples:
            >>> with Client() as client:
            ...     client.send({"like": 0.6})
            ...     print(next(client.decisions("notifications")).seq)
            1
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
        """Follow the rejected records.

        Args:
            market: Only the records with this key.
            group: As for ``decisions``.
            from_start: If false, only the rejects that are committed after this call.
            idle_seconds: End once none has come for this long. The default is never to end.

        Returns:
            An iterator over the rejects.

        Examples:
            >>> with Client() as client:
            ...     rejects = client.rejects(from_start=False)
            ...     client.send({"like": 1}, market="nowhere")
            ...     print(next(rejects).reason)
            unknown_market
        """
        return self._read("rejected", decode_reject, market, group, from_start, idle_seconds)

    def close(self) -> None:
        """Flush, wait for calls under way, and leave any groups. A later call reconnects.

        A signal handler may call it.

        Raises:
            ClusterError: Some items have failed.

        Examples:
            >>> client = Client()
            >>> client.send({"like": 0.6})
            >>> client.close()
        """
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
        while delivery := stream.next().result():
            yield from map(decode, delivery)
    finally:
        stream.background.join()
