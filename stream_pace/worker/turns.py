"""Taking partitions over one after another.

Each waits from its fence to its first commit. Side by side they would all wait for the slowest,
where in turn each is served by its former owner until its own moment.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator

#: A partition that is in trouble holds the others up for no longer than this.
_LONGEST_TURN_SECONDS = 0.25


class Turns:
    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def next(self) -> AsyncIterator[None]:
        await self._lock.acquire()
        timer = asyncio.create_task(asyncio.sleep(_LONGEST_TURN_SECONDS))
        timer.add_done_callback(lambda _: self._lock.release())
        try:
            yield
        finally:
            timer.cancel()
