"""How a command ends: 0 done, 1 failed, 2 bad usage or input."""

import io
import logging
import signal
import sys
from collections.abc import Callable
from typing import Any

from stream_pace.errors import StreamPaceError
from stream_pace.host.variables import in_effect, with_sources

log = logging.getLogger(__name__)

_NO_REASON = "A connection broke or timed out. Check the network; --log-level debug shows more."


def exit_code_of(work: Callable[[], object]) -> int:
    """Run the work. An expected failure gets a message, and only a fault a traceback."""
    try:
        work()
    except StreamPaceError as error:
        log.error("%s", with_sources(str(error), in_effect))
        return error.exit_code
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        log.error(
            "%s", with_sources(place + (error.strerror or str(error) or _NO_REASON), in_effect)
        )
        return 1
    except Exception:
        log.exception("Unexpected failure. This is a fault in stream-pace.")
        return 1
    return 0


class _Unread(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            return len(content)


def outlast_the_reader() -> None:
    """For a command that also writes files: go on when ``head`` has closed the output."""
    raw = _Unread(sys.stdout.fileno(), "w", closefd=False)
    sys.stdout = io.TextIOWrapper(
        io.BufferedWriter(raw), sys.stdout.encoding, sys.stdout.errors, line_buffering=True
    )


def on_stop_signals(handler: Callable[[], object], *others: signal.Signals) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, *others):
        signal.signal(number, lambda *_: handler())


def interrupt_on_stop_signals() -> None:
    """Raise ``KeyboardInterrupt`` at the first signal, and let clean-up run through later ones."""

    def interrupt() -> None:
        on_stop_signals(lambda: None, signal.SIGHUP)
        raise KeyboardInterrupt

    on_stop_signals(interrupt, signal.SIGHUP)
