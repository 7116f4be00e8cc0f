"""An event loop on a thread of its own, which leaves the program's own loop alone."""

import asyncio
import atexit
import concurrent.futures
import contextlib
import os
import selectors
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from stream_pace.errors import ClusterError

Result = TypeVar("Result")

THREAD_NAME = "stream-pace"
#: Those that have not finished. In a forked child, this also keeps the parent's from being closed.
_running: set["Background"] = set()


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        # A forked child would share an epoll object, and could take the parent's sockets out of it.
        super().__init__(selectors.PollSelector())

    def run_in_executor(self, executor: Any, function: Any, *arguments: Any) -> Any:  # type: ignore[override]
        try:
            return super().run_in_executor(executor, function, *arguments)
        except RuntimeError:  # The program is exiting, and a last flush needs DNS or SASL.
            done = self.create_future()
            done.set_result(function(*arguments))
            return done


class Background:
    """``last_words`` runs once, when it is finished or the program exits."""

    def __init__(self, last_words: Callable[[], Coroutine[Any, Any, None]]) -> None:
        #: Whether this is a copy in a forked child, which has no thread and must not be used.
        self.is_inherited = False
        self.loop = _Loop()
        self._last_words = last_words
        self._is_finishing = False
        self._lock = threading.RLock()
        self._must_finish = asyncio.Event()
        self._finished: Future[None] = Future()
        self._finished.set_running_or_notify_cancel()  # So that no waiter can cancel it.
        self._thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)
        _running.add(self)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def submit(self, work: Coroutine[Any, Any, Result]) -> Future[Result]:
        if not self.is_inherited:
            with self._lock:
                if not self._is_finishing:
                    return asyncio.run_coroutine_threadsafe(work, self.loop)
        work.close()
        raise ClosedError("It was closed, or opened before a fork. Call the client's method again.")

    def finish(self) -> Future[None]:
        """Begin to end the thread. This never blocks, so a finalizer may call it."""
        if self.is_inherited:
            nothing: Future[None] = Future()
            nothing.set_result(None)
            return nothing
        with self._lock:
            if not self._is_finishing:
                self._is_finishing = True
                self.loop.call_soon_threadsafe(self._must_finish.set)
        return self._finished

    def join(self) -> None:
        """Finish, and wait for the thread unless this is called on it, as a finalizer may be."""
        self.finish()
        if not self.is_inherited and threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        async def live() -> None:
            await self._must_finish.wait()
            await asyncio.sleep(0)  # So that all work that was submitted has begun.
            await self._last_words()

        try:
            with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
                runner.run(live())
        except BaseException as error:
            self._finished.set_exception(error)
        else:
            self._finished.set_result(None)
        finally:
            _running.discard(self)


class ClosedError(ClusterError):
    """The work was not begun, since its thread has been told to finish."""


def _disown_all() -> None:
    for background in _running:
        background.is_inherited = True


os.register_at_fork(after_in_child=_disown_all)


@atexit.register
def _finish_all() -> None:
    with contextlib.suppress(KeyboardInterrupt):
        concurrent.futures.wait([background.finish() for background in list(_running)])
