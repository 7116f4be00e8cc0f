"""The questions that are open, with one timer for all, since a timer each would be costly."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable

from stream_pace.client.question import Question

#: Each look goes through every question, so they are at least this far apart.
_LEAST_GAP_SECONDS = 0.02


class Deadlines:
    """``time_out`` must end the question, and ``discard`` be called whenever one ends."""

    def __init__(self, time_out: Callable[[Question], None]) -> None:
        self._time_out = time_out
        self._open: set[Question] = set()
        self._is_empty = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._look_at = math.inf

    def add(self, questions: Iterable[Question]) -> None:
        for question in questions:
            self._open.add(question)
            if question.deadline < self._look_at:
                self._set_timer(question.deadline)

    def discard(self, question: Question) -> None:
        self._open.discard(question)
        if not self._open:
            self._is_empty.set()

    async def wait_for_all(self) -> None:
        while self._open:
            self._is_empty.clear()
            await self._is_empty.wait()

    def _set_timer(self, look_at: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._look_at = look_at
        self._timer = asyncio.get_running_loop().call_later(look_at - time.monotonic(), self._look)

    def _look(self) -> None:
        now = time.monotonic()
        self._look_at = math.inf
        for question in [each for each in self._open if each.deadline <= now]:
            self._time_out(question)
        if self._open:
            earliest = min(question.deadline for question in self._open)
            self._set_timer(max(earliest, now + _LEAST_GAP_SECONDS))
