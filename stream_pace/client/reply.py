"""The result of work on another thread, for blocking code or for any event loop to wait for.

The standard library's future has a lock, which a caller could hold while its signal handler waits
for that thread. It also wakes the caller's loop once for every result.
"""

import asyncio
import threading
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from stream_pace.client.inbox import Inbox
from stream_pace.client.threads import block

Result = TypeVar("Result")


class _PerThread(threading.local):
    #: Of the loop that last waited on this thread.
    inbox: Inbox | None = None


_per_thread = _PerThread()


@dataclass(slots=True)
class _Waker:
    """One object, where a closure is four for the cycle collector to walk in every open call."""

    inbox: Inbox
    future: asyncio.Future[None]

    def __call__(self) -> None:
        self.inbox.post(_wake, self.future)


class Reply(Generic[Result]):
    """Only the working thread calls ``give`` and ``fail``, and only the first call counts."""

    __slots__ = ("_listeners", "error", "is_done", "value")
    value: Result

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.is_done = False
        self._listeners: list[Callable[[], object]] = []

    def give(self, value: Result) -> None:
        if not self.is_done:
            self.value = value
            self._end()

    def fail(self, error: BaseException) -> None:
        if not self.is_done:
            self.error = error
            self._end()

    def abandon(self) -> None:
        """Say, from any thread, that the result is no longer wanted."""

    def wait(self) -> None:
        """Until it is done, whatever the result."""
        if not self.is_done:
            block(self._listen)

    def ended(self) -> asyncio.Future[None]:
        """``wait``, to await."""
        loop = asyncio.get_running_loop()
        inbox = _per_thread.inbox
        if inbox is None or inbox.loop is not loop:
            inbox = Inbox(loop)
            _per_thread.inbox = inbox
        future = loop.create_future()
        self._listen(_Waker(inbox, future))
        return future

    def result(self) -> Result:
        """If the wait is interrupted, as by Ctrl-C, the work is abandoned."""
        try:
            self.wait()
        finally:
            if not self.is_done:
                self.abandon()
        if self.error is not None:
            raise self.error
        return self.value

    def __await__(self) -> Generator[Any, None, Result]:
        try:
            if not self.is_done:
                yield from self.ended()
        finally:
            if not self.is_done:
                self.abandon()
        return self.result()

    def _end(self) -> None:
        self.is_done = True
        self._call_listeners()

    def _listen(self, listener: Callable[[], object]) -> None:
        self._listeners.append(listener)
        if self.is_done:
            self._call_listeners()

    def _call_listeners(self) -> None:
        """Two threads may be here at once."""
        while self._listeners:
            try:
                listener = self._listeners.pop()
            except IndexError:
                return
            listener()


def _wake(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
