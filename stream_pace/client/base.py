"""What the two clients share: their settings, and which session and streams are theirs."""

import math
import numbers
import os
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from stream_pace.client.background import Background, ClosedError
from stream_pace.client.groups import GroupStream
from stream_pace.client.reply import Reply
from stream_pace.client.session import Session
from stream_pace.client.streams import Reading, Stream
from stream_pace.client.threads import refuse_eventlet
from stream_pace.errors import ConfigError, quoted
from stream_pace.kafka.connection import Connection, configure

Result = TypeVar("Result")

DEFAULT_TIMEOUT_SECONDS = 60
#: Longer than a worker's failover.
DECIDE_TIMEOUT_SECONDS = 30
#: The abstract class alone would be slow to check.
_NUMBERS = int, float, numbers.Real
_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


def checked_seconds(name: str, seconds: Any, may_be_zero: bool = False) -> float:
    is_number = isinstance(seconds, _NUMBERS) and not math.isnan(seconds)
    if not is_number or seconds < 0 or (seconds == 0 and not may_be_zero):
        raise ConfigError(f"{name} is {quoted(seconds)}. It must be a number of seconds above 0.")
    return float(seconds)


class BaseClient:
    _timeout_seconds: float = DEFAULT_TIMEOUT_SECONDS
    _session: Session | None = None
    #: What ``close`` has to end or to wait for, besides the session.
    _others: tuple[Background, ...] = ()

    def __init__(
        self,
        bootstrap: str | None = None,
        app: str | None = None,
        *,
        properties: Path | str | None = None,
        timeout_seconds: float = DEFAULT_TIMEOUT_SECONDS,
    ) -> None:
        refuse_eventlet()
        self._connection = configure(bootstrap, app, properties)
        self._timeout_seconds = checked_seconds("timeout_seconds", timeout_seconds)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as for another process, makes connections of its own."""
        known = self._connection
        connection = Connection(known.bootstrap, known.app, known.security)
        return {"_connection": connection, "_timeout_seconds": self._timeout_seconds}

    def _call(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of the session, which is a new one after a fork or a ``close``."""
        while True:
            session = self._session
            if session is None or session.background.is_inherited:
                session = self._replace(session)
            try:
                return method(session, *arguments)
            except ClosedError:
                self._replace(session)

    def _replace(self, stale: Session | None) -> Session:
        with _lock:
            session = self._session
            if session is None or session is stale:
                session = Session(self._connection, self._timeout_seconds)
                # In this order, since a signal handler may close the client between any two lines.
                self._finalizer = weakref.finalize(self, session.background.finish)
                self._session = session
            return session

    def _flushing(self) -> list[Reply[None]]:
        return [self._call(Session.flush)] if self._session else []

    def _stream(
        self,
        suffix: str,
        market: str | None,
        group: str | None,
        from_start: bool,
        idle_seconds: float | None,
    ) -> Stream:
        if idle_seconds is not None:
            idle_seconds = checked_seconds("idle_seconds", idle_seconds, may_be_zero=True)
        reading = Reading(
            self._connection, suffix, market, from_start, idle_seconds, self._timeout_seconds
        )
        if group is None:
            return Stream(reading)
        stream = GroupStream(reading, group)
        self._remember(stream.background)
        return stream

    def _remember(self, background: Background) -> None:
        with _lock:
            self._others = (*(other for other in self._others if other.is_running), background)

    def _closing(self) -> tuple[list[Background], Reply[None] | None]:
        """Begin to close. Returns what to wait for, and what tells this caller of lost items."""
        with _lock:
            session = self._session
            self._session = None
            result = None
            if session is not None:
                self._finalizer.detach()
                session.is_close_awaited = True
                result = session.background.finish()
                self._remember(session.background)
            for other in self._others:
                other.finish()
            return list(self._others), result
