"""An event loop on a thread of its own, which leaves the program's own loop alone."""

import asyncio
import atexit
import contextlib
import os
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from stream_pace.client.inbox import Inbox
from stream_pace.client.reply import Reply
from stream_pace.client.threads import new_selector, refuse_eventlet, start_thread
from stream_pace.errors import ClusterError

Argument = TypeVar("Argument")
Result = TypeVar("Result")

#: Those that have not finished. In a forked child, this also keeps the parent's from being closed.
_running: set["Background"] = set()


class ClosedError(ClusterError):
    """The work was not begun, since its thread has been told to finish."""


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        super().__init__(new_selector())

    def run_in_executor(self, executor: Any, function: Any, *arguments: Any) -> Any:  # type: ignore[override]
        """For DNS, SASL and creating topics. A pool's threads may be greenlets, or have exited."""
        reply = Reply[Any]()

        def work() -> None:
            try:
                reply.give(function(*arguments))
            except BaseException as error:
                reply.fail(error)

        try:
            start_thread(work)
        except RuntimeError:  # The program is exiting, and this is for its last flush.
            work()
        return asyncio.ensure_future(reply, loop=self)


class _Work(Reply[Result]):
    """A coroutine's result."""

    def __init__(self, work: Coroutine[Any, Any, Result], inbox: Inbox) -> None:
        super().__init__()
        self._work = work
        self._inbox = inbox
        self._task: asyncio.Task[Result] | None = None

    def begin(self) -> None:
        self._task = asyncio.create_task(self._work)
        self._task.add_done_callback(self._settle)

    def abandon(self) -> None:
        self._inbox.post_anyway(_Work._cancel, self)

    def _cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def _settle(self, task: asyncio.Task[Result]) -> None:
        if task.cancelled():
            self.fail(ClusterError("The call was cut short. Call the client's method again."))
        elif error := task.exception():
            self.fail(error)
        else:
            self.give(task.result())


class Background:
    """``last_words`` runs once, when it is finished or the program exits."""

    def __init__(self, last_words: Callable[[], Coroutine[Any, Any, None]]) -> None:
        refuse_eventlet()
        #: Whether this is a copy in a forked child, which has no thread and must not be used.
        self.is_inherited = False
        self.loop = _Loop()
        self.inbox = Inbox(self.loop)
        self._last_words = last_words
        self._must_finish = asyncio.Event()
        self._finished = Reply[None]()
        self._thread_id = 0
        self._join_thread = start_thread(self._run)
        _running.add(self)

    @property
    def is_running(self) -> bool:
        return not self._finished.is_done

    def post(self, function: Callable[[Argument], object], argument: Argument) -> None:
        """Have the loop make a call that does not raise, after all that were posted before."""
        if self.is_inherited or not self.inbox.post(function, argument):
            raise ClosedError(
                "It was closed, or opened before a fork. Call the client's method again."
            )

    def submit(self, work: Coroutine[Any, Any, Result]) -> Reply[Result]:
        reply = _Work(work, self.inbox)
        try:
            self.post(_Work.begin, reply)
        except ClosedError:
            work.close()
            raise
        return reply

    def finish(self) -> Reply[None]:
        """Begin to end the thread. This never blocks, so a finalizer may call it."""
        if not self.is_inherited:
            self.inbox.is_closed = True
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                self.loop.call_soon_threadsafe(self._must_finish.set)
        return self._finished

    def join(self) -> None:
        """Finish, and wait for the thread unless this is called on it, as a finalizer may be."""
        self.finish()
        if not self.is_inherited and threading.get_native_id() != self._thread_id:
            self._finished.wait()
            self._join_thread()

    def disown(self) -> None:
        self.is_inherited = True
        self._finished = Reply[None]()
        self._finished.give(None)

    def _run(self) -> None:
        async def live() -> None:
            await self._must_finish.wait()
            self.inbox.take_last()
            await asyncio.sleep(0)  # So that all work that was submitted has begun.
            await self._last_words()

        self._thread_id = threading.get_native_id()
        try:
            with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
                runner.run(live())
        except BaseException as error:
            self._finished.fail(error)
        else:
            self._finished.give(None)
        finally:
            _running.discard(self)


def _disown_all() -> None:
    for background in _running:
        background.disown()


os.register_at_fork(after_in_child=_disown_all)


@atexit.register
def _finish_all() -> None:
    with contextlib.suppress(KeyboardInterrupt):
        for finished in [background.finish() for background in list(_running)]:
            finished.wait()
