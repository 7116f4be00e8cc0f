"""Handing calls to an event loop from any thread, with one wake-up for all that have gathered.

It takes no lock. A signal handler may interrupt a sender at any point and then wait for the loop,
as ``close`` does, so the loop must never wait for a sender. Each step here is a single operation
on a deque, which no other thread can split.
"""

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

Argument = TypeVar("Argument")
#: While calls come this close together, the loop looks this often and is not woken. Each wake-up
#: hands Python's lock from one thread to the other, which costs more than the call.
_BUSY_SECONDS = 0.002


class _Call(msgspec.Struct, eq=False, gc=False):
    """Whoever takes it out of the deque has it: the loop, or else its sender.

    There is one for each item, so it is hidden from the garbage collector.
    """

    function: Callable[[Any], object]
    argument: Any


class Inbox:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.loop = loop
        #: Once this is set, from any thread, have the loop call ``take_last``.
        self.is_closed = False
        self._calls: deque[_Call] = deque()
        self._has_taken_last = False
        self._next_look: asyncio.TimerHandle | None = None
        self._looked_at = -math.inf
        #: How often the loop has asked to be woken, and that count when it last was.
        self._rests = 0
        self._woken_at = -1

    def post(self, function: Callable[[Argument], object], argument: Argument) -> bool:
        """Have the loop make this call, after the earlier ones. False if it never will."""
        call = _Call(function, argument)
        self._calls.append(call)
        rests = self._rests
        if rests != self._woken_at:
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                self.loop.call_soon_threadsafe(self._take)
            self._woken_at = rests
        if self.is_closed:
            with contextlib.suppress(ValueError):
                self._calls.remove(call)
                return False
        return True

    def post_anyway(self, function: Callable[[Argument], object], argument: Argument) -> None:
        """As ``post``, but also while the loop winds down."""

        def call_last() -> None:
            self._take()
            function(argument)

        if not self.post(function, argument):
            with contextlib.suppress(RuntimeError):
                self.loop.call_soon_threadsafe(call_last)

    def take_last(self) -> None:
        self._take()
        self._has_taken_last = True

    def _take(self) -> None:
        if self._has_taken_last:
            return
        is_busy = self._next_look or time.monotonic() - self._looked_at < _BUSY_SECONDS
        if self._next_look:
            self._next_look.cancel()
            self._next_look = None
        if is_busy and self._calls:
            self._next_look = self.loop.call_later(_BUSY_SECONDS, self._take)
        else:
            self._rests += 1
        for _ in range(len(self._calls)):
            try:
                call = self._calls.popleft()
            except IndexError:  # The rest have been taken back.
                break
            call.function(call.argument)
        self._looked_at = time.monotonic()
