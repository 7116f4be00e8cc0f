"""The client for asyncio programs."""

import weakref
from collections.abc import AsyncGenerator, Callable, Mapping
from datetime import datetime
from typing import Any, Self, TypeVar

from stream_pace.client.base import DECIDE_TIMEOUT_SECONDS, BaseClient, checked_seconds
from stream_pace.client.encoding import encode_item
from stream_pace.client.reply import Reply
from stream_pace.client.session import Session
from stream_pace.client.streams import Stream
from stream_pace.events.decision import DecisionRecord, decision_of, decode_decision
from stream_pace.events.records import Record
from stream_pace.events.reject import RejectRecord, decode_reject

Result = TypeVar("Result")


class AsyncClient(BaseClient):
    """``Client``, with methods to await. It never blocks the loop, and belongs to no one loop.

    Args:
        bootstrap: Kafka's ``HOST:PORT``, or several with commas. The default is 127.0.0.1:9092.
        app: The app's name. The default is ``"stream-pace"``.
        properties: A file of TLS and SASL settings.
        timeout_seconds: How long sending and reading wait for a cluster that does not answer.

    Examples:
        >>> import asyncio
        >>> async def main():
        ...     async with AsyncClient() as client:
        ...         decision = await client.decide({"like": 0.6})
        ...         print(decision.winner)
        >>> asyncio.run(main())
        like
    """

    #: Streams that are still finding where "now" is. What this client sends must come after that.
    _opening: tuple[Reply[None], ...] = ()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def decide(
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
        """As ``Client.decide``. If the call is cancelled, the item may still be decided.

        Examples:
            >>> import asyncio
            >>> async def main():
            ...     async with AsyncClient() as client:
            ...         decision = await client.decide({"digest": 0.2})
            ...         print(decision.winner)
            >>> asyncio.run(main())
            digest
        """
        seconds = checked_seconds("timeout_seconds", timeout_seconds)
        item = encode_item(values, market, id, ts, meta, key)
        await self._wait_for_streams()
        (question,) = self._call(Session.ask, (item,), seconds)
        return decode_decision(await question)

    async def send(
        self,
        values: Mapping[str, Any],
        *,
        market: str | None = None,
        id: str | int | None = None,
        ts: datetime | float | str | None = None,
        meta: Any = None,
        key: str | bytes | int | None = None,
    ) -> None:
        """As ``Client.send``.

        Examples:
            >>> import asyncio
            >>> async def main():
            ...     async with AsyncClient() as client:
            ...         await client.send({"like": 0.6})
            >>> asyncio.run(main())
        """
        item = encode_item(values, market, id, ts, meta, key)
        await self._wait_for_streams()
        while waiting := self._call(Session.send, item):
            await waiting

    async def flush(self) -> None:
        """As ``Client.flush``.

        Examples:
            >>> import asyncio
            >>> async def main():
            ...     async with AsyncClient() as client:
            ...         await client.send({"like": 0.6})
            ...         await client.flush()
            >>> asyncio.run(main())
        """
        for flushing in self._flushing():
            await flushing

    def decisions(
        self,
        market: str | None = None,
        *,
        group: str | None = None,
        from_start: bool = True,
        idle_seconds: float | None = None,
    ) -> AsyncGenerator[DecisionRecord, None]:
        """As ``Client.decisions``, for ``async for``.

        An ``anext`` that is cancelled, as by a time-out, ends the stream. Use ``idle_seconds``.

        Examples:
            >>> import asyncio
            >>> async def main():
            ...     async with AsyncClient() as client:
            ...         await client.send({"like": 0.6})
            ...         async for decision in client.decisions():
            ...             return decision.seq
            >>> asyncio.run(main())
            1
        """
        stream = self._stream("decisions", market, group, from_start, idle_seconds)
        return self._read(stream, decision_of, from_start)

    def rejects(
        self,
        market: str | None = None,
        *,
        group: str | None = None,
        from_start: bool = True,
        idle_seconds: float | None = None,
    ) -> AsyncGenerator[RejectRecord, None]:
        """As ``Client.rejects``, for ``async for``.

        Examples:
            >>> import asyncio
            >>> async def main():
            ...     async with AsyncClient() as client:
            ...         rejects = client.rejects(from_start=False)
            ...         await client.send({"nobody": 1})
            ...         print((await anext(rejects)).reason)
            >>> asyncio.run(main())
            unknown_agent
        """
        stream = self._stream("rejected", market, group, from_start, idle_seconds)
        return self._read(stream, decode_reject, from_start)

    async def close(self) -> None:
        """As ``Client.close``.

        Examples:
            >>> import asyncio
            >>> asyncio.run(AsyncClient().close())
        """
        backgrounds, result = self._closing()
        for background in backgrounds:
            await background.finish().ended()
            background.join()
        if result:
            result.result()

    def _read(
        self, stream: Stream, decode: Callable[[Record], Result], from_start: bool
    ) -> AsyncGenerator[Result, None]:
        async def read() -> AsyncGenerator[Result, None]:
            try:
                await self.flush()
                await stream.opened
                while delivery := await stream.next():
                    for record in delivery:
                        yield decode(record)
            finally:
                await stream.background.finish().ended()

        if not from_start:
            self._opening = (*self._opening, stream.opened)
        records = read()
        weakref.finalize(records, stream.background.finish)  # In case it is never started.
        return records

    async def _wait_for_streams(self) -> None:
        for opened in self._opening:
            await opened.ended()
            self._opening = tuple(other for other in self._opening if not other.is_done)
