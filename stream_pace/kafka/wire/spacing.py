"""How long a worker that has caught up waits between fetches.

A fetch, and each commit that follows it, costs as much as hundreds of items. With no pause, a
trickle of items would keep a core and the broker busy, and commits would queue behind each other.
"""

import asyncio
import time

#: To use no more than this part of a core, it leaves up to this long between fetches.
_THRIFTY_PART = 0.25
_SHORT_SECONDS = 0.012
#: To use no more than this part, it leaves that long for each partition that had records.
_BUSY_PART = 0.5
#: A larger answer means a high rate or a backlog, and repays its cost.
_SMALL_ANSWER_BYTES = 2**20


class Spacing:
    """For one broker. Use it on the thread that does the work."""

    def __init__(self) -> None:
        self._asked_at = 0.0
        self._cpu_at = time.thread_time()
        self._last_cpu_seconds = 0.0
        self._ask_at = 0.0

    async def wait(self) -> None:
        """Until it is time to ask again."""
        if (early := self._ask_at - time.monotonic()) > 0:
            await asyncio.sleep(early)
        cpu = time.thread_time()
        self._last_cpu_seconds = cpu - self._cpu_at
        self._cpu_at = cpu
        self._asked_at = time.monotonic()

    def answered(self, sizes: list[int]) -> None:
        """``sizes`` has the bytes of each partition that had records."""
        gap_seconds = 0.0
        if 0 < sum(sizes) < _SMALL_ANSWER_BYTES:
            gap_seconds = max(
                min(self._last_cpu_seconds / _THRIFTY_PART, _SHORT_SECONDS),
                min(self._last_cpu_seconds / _BUSY_PART, _SHORT_SECONDS * len(sizes)),
            )
        self._ask_at = self._asked_at + gap_seconds
