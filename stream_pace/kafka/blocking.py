"""A link for blocking code. Its event loop runs only during a call, on the caller's thread."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.brokers import cancel_all
from stream_pace.kafka.wire.link import Link

Result = TypeVar("Result")

#: Long enough for the controller to replace a broker, which takes 9 s by default.
PATIENCE_SECONDS = 20


class BlockingLink:
    def __init__(self, connection: Connection) -> None:
        async def make() -> Link:
            return Link(connection)

        self._loop = asyncio.new_event_loop()
        self.link = self.run(make())

    def run(self, work: Coroutine[Any, Any, Result]) -> Result:
        return self._loop.run_until_complete(work)

    def retry(self, attempt: Callable[[], Awaitable[Result]], what: str) -> Result:
        """Ask until the answer is final, through a change of leader or of coordinator."""

        async def bounded() -> Result:
            async with self.link.deadline(PATIENCE_SECONDS, what):
                return await self.link.retry(attempt)

        return self.run(bounded())

    def close(self) -> None:
        async def wind_down() -> None:
            # A signal may have cut a call short.
            await cancel_all(asyncio.all_tasks() - {asyncio.current_task()})
            await self.link.disconnect()

        if not self._loop.is_closed():
            self.run(wind_down())
            self._loop.close()
