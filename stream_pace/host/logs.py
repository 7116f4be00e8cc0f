"""Logging for the commands: to stderr, as text or JSON, with secrets taken out."""

import json
import logging
import math
import sys
import time
from collections.abc import Iterable
from datetime import UTC, datetime

#: These retry and log by themselves. We report what comes of it, once.
_LIBRARIES = ("kafka", "aiokafka", "faust", "mode")
_LOGIN_LOGGERS = (
    "aiokafka.conn",
    "kafka.admin.client",
    "kafka.net.connection",
    "kafka.protocol.parser",
)
_SASL_AUTHENTICATE_KEY = (36).to_bytes(2)
_secrets: set[str] = set()


def hide(secrets: Iterable[str]) -> None:
    """Keep these out of every log line and error that the command line prints."""
    _secrets.update(secrets)


def hide_logins() -> None:
    """Keep SASL's settings and requests out of the Kafka libraries' debug lines, if they are on."""
    for name in _LOGIN_LOGGERS:
        logging.getLogger(name).addFilter(_is_no_login)


def _is_no_login(record: logging.LogRecord) -> bool:
    if isinstance(record.args, dict):
        return "sasl_plain_password" not in record.args
    return not any(
        type(part).__name__.startswith("SaslAuthenticate")
        or (isinstance(part, bytes | bytearray) and part[4:6] == _SASL_AUTHENTICATE_KEY)
        for part in record.args or ()
    )


def redacted(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "[hidden]")
    return text


class _Formatter(logging.Formatter):
    def __init__(self, form: str) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = redacted(super().format(record))
        if self._form == "plain":
            is_news = record.levelno <= logging.INFO
            return message if is_news else f"{record.levelname.capitalize()}: {message}"
        if self._form == "text":
            return f"{moment} {record.levelname:7} {message}"
        level = record.levelname.lower()
        return json.dumps(
            {"time": moment, "level": level, "logger": record.name, "message": message}
        )


def set_up(level: str = "info", form: str = "plain") -> None:
    """``form`` is ``plain`` for a person at a terminal, and ``text`` or ``json`` for a service."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(form))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("stream_pace").setLevel(level.upper())
    # Never their debug level, which prints whole requests, credentials and all.
    for name in (*_LIBRARIES, "asyncio"):
        logging.getLogger(name).setLevel(logging.INFO if level == "debug" else logging.CRITICAL)


class Throttle:
    """Lets each kind of message through once in a while, and counts the rest."""

    def __init__(self, interval_seconds: float) -> None:
        self._interval_seconds = interval_seconds
        self._kinds: dict[str, tuple[float, int]] = {}

    def admit(self, kind: str, count: int = 1) -> int:
        """How many there were since the last one let through, or 0 if this one is held back."""
        last, held = self._kinds.get(kind, (-math.inf, 0))
        if time.monotonic() - last < self._interval_seconds:
            self._kinds[kind] = last, held + count
            return 0
        self._kinds[kind] = time.monotonic(), 0
        return held + count
