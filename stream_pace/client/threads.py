"""Starting threads and waiting for them, also where gevent has made threads into greenlets.

An event loop needs a real thread to itself. A program may be patched after it has imported us, as
under ``gunicorn --preload``, so each function looks afresh.
"""

import select
import selectors
import sys
import threading
from _queue import SimpleQueue  # No library patches this one, and a signal handler may use it.
from collections.abc import Callable
from typing import Any

from stream_pace.errors import ConfigError

THREAD_NAME = "stream-pace"
#: Takes a function, and has it called once, from any thread.
Listen = Callable[[Callable[[], object]], None]


def refuse_eventlet() -> None:
    """Its locks cannot be shared with a real thread."""
    patcher = sys.modules.get("eventlet.patcher")
    if patcher and any(map(patcher.is_monkey_patched, ("thread", "select", "socket"))):
        raise ConfigError(
            "The client does not work in a program that eventlet has patched. "
            "Run stream-pace serve, and call it over HTTP."
        )


def start_thread(work: Callable[[], None]) -> Callable[[], None]:
    """Returns a function that waits for the thread to exit, once the work is done."""
    gevent = _gevent()
    if gevent is None:
        thread = threading.Thread(target=work, name=THREAD_NAME, daemon=True)
        thread.start()
        return thread.join

    def run() -> None:
        threading.current_thread().name = THREAD_NAME
        try:
            work()
        finally:
            gevent.get_hub().destroy(destroy_loop=True)  # Each thread that makes a socket gets one.

    gevent.monkey.get_original("_thread", "start_new_thread")(run, ())
    return lambda: None


def new_selector() -> selectors.BaseSelector:
    """A forked child would share an epoll object, and could take the parent's sockets out of it."""
    gevent = _gevent()
    poll = gevent.monkey.get_original("select", "poll") if gevent else select.poll

    class Selector(selectors.PollSelector):
        _selector_cls = staticmethod(poll)

    return Selector()


def block(listen: Listen) -> None:
    """Until ``listen`` has called back. Other greenlets run meanwhile."""
    gevent = _gevent()
    # A signal handler may run in gevent's hub, which cannot switch away.
    if gevent is None or gevent.getcurrent() is gevent.get_hub():
        calls: SimpleQueue[None] = SimpleQueue()
        listen(lambda: calls.put(None))
        calls.get()
        return
    loop = gevent.get_hub().loop
    is_called = gevent.event.Event()
    # With nothing of its own to wait for, the hub would take this wait for a deadlock.
    with loop.async_() as watcher:
        watcher.start(lambda: None)
        listen(lambda: loop.run_callback_threadsafe(is_called.set))
        is_called.wait()


def _gevent() -> Any:
    """The module, if it has patched this program."""
    monkey = sys.modules.get("gevent.monkey")
    return sys.modules["gevent"] if monkey and monkey.is_anything_patched() else None
