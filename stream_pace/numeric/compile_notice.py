"""Saying so when the compiler keeps the user waiting."""

import logging
import time
from typing import Any

from numba.core import event

log = logging.getLogger(__name__)

_QUIET_SECONDS = 1.0


class CompileNotice(event.Listener):  # type: ignore[misc]
    """numba compiles under one lock, so these calls never overlap. They may nest."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._seconds = 0.0
        self._has_spoken = False

    def on_start(self, compiling: Any) -> None:
        self._starts.append(time.monotonic())
        function = compiling.data["dispatcher"].py_func
        if not _is_ours(compiling):
            return
        log.debug("Compiling %s.%s.", function.__module__, function.__name__)
        if self._seconds > _QUIET_SECONDS and not self._has_spoken:
            self._has_spoken = True
            # A program that has not set up logging shows only warnings.
            level = logging.INFO if log.isEnabledFor(logging.INFO) else logging.WARNING
            log.log(level, "stream-pace is compiling its numerical code, which later runs reuse.")

    def on_end(self, compiling: Any) -> None:
        began = self._starts.pop()
        if _is_ours(compiling):
            self._seconds += time.monotonic() - began


def _is_ours(compiling: Any) -> bool:
    return str(compiling.data["dispatcher"].py_func.__module__).startswith("stream_pace.")
