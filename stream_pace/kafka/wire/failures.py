"""The Kafka clients' many exceptions, as one line each that says what to do."""

import logging
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from kafka import errors

from stream_pace.errors import ClusterError
from stream_pace.host.logs import Throttle
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.login.oauth import TokenError
from stream_pace.kafka.wire.error_codes import Handling, rule_for
from stream_pace.kafka.wire.probe import refusal

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_MAX_DETAIL_CHARACTERS = 1_000
#: By name, since kafka-python and aiokafka each have a class of their own.
_UNREACHABLE = ("KafkaTimeoutError", "KafkaConnectionError", "NodeNotReadyError")


class RefusedError(ClusterError):
    """Kafka answered, and the answer will not change by asking again."""


class TransientError(ClusterError):
    """A request failed, and asking again may succeed."""


class TimedOutError(ClusterError):
    """Some work did not finish in time, and may yet take effect."""


_BY_HANDLING = {
    Handling.RETRY: TransientError,
    Handling.RESTORE: ClusterError,
    Handling.FATAL: RefusedError,
}


@contextmanager
def explained(connection: Connection) -> Iterator[None]:
    try:
        yield
    except (errors.KafkaError, ssl.SSLError, TokenError) as error:
        cause = refusal(connection) if isinstance(error, errors.KafkaTimeoutError) else None
        raise explain(connection, cause or error) from error


def explain(connection: Connection, error: BaseException) -> ClusterError:
    if isinstance(error, TokenError):
        return (RefusedError if error.is_refusal else ClusterError)(str(error))
    if isinstance(error, ClusterError):
        return error
    if type(error).__name__ == "KafkaError" and error.__cause__:
        return explain(connection, error.__cause__)
    place = f"Kafka at {connection.bootstrap}"
    name = type(error).__name__
    rule = rule_for(getattr(error, "errno", None) or 0)
    is_login = "Authentication" in name or "Sasl" in name
    tokens = connection.tokens
    if tokens and (failure := tokens.failure) and (is_login or name in _UNREACHABLE):
        return explain(connection, failure)
    if tokens and is_login:
        return RefusedError(
            f"{place} refused the login of client {tokens.client_id}. Check that the listener "
            "takes OAUTHBEARER, and the token's issuer, audience and scope. Its log says why."
        )
    if is_login:
        user = connection.security.get("sasl.username")
        return RefusedError(
            f"{place} refused the login of user {user}. "
            "Check sasl.username, sasl.password and sasl.mechanism."
        )
    if "Authorization" in name:
        return RefusedError(f"{place} denied access: {_detail(error)}. {rule.remedy}")
    if isinstance(error, ssl.SSLError):
        return RefusedError(
            f"TLS with {place} failed ({error.reason or _detail(error)}). "
            "Check security.protocol, ssl.ca.location and the client's certificate."
        )
    if name in _UNREACHABLE or isinstance(error, OSError):
        return TransientError(
            f"Cannot reach {place}. Check that it is running, and that -b and "
            "security.protocol match its listener"
            + (", which may want a client certificate." if connection.is_secured else ".")
        )
    return _BY_HANDLING[rule.handling](f"{place} failed a request: {_detail(error)}. {rule.remedy}")


def check(connection: Connection, code: int, subject: str) -> None:
    """Raise if an answer's error code is not 0. ``subject`` is what the request was for."""
    if code:
        error = errors.for_code(code)(subject)
        raise explain(connection, error) from error


def no_topic(connection: Connection, name: str) -> str:
    return (
        f"Kafka at {connection.bootstrap} has no topic {name}. "
        "Check --app, or start a worker to create it."
    )


def no_coordinator(is_group: bool) -> str:
    kind = "group" if is_group else "transaction"
    setting = "offsets.topic" if is_group else "transaction.state.log"
    return (
        f"Kafka has no {kind} coordinator. Check that as many brokers are running as "
        f"{setting}.replication.factor asks for, which is 3 by default."
    )


def patiently(attempt: Callable[[], Result], limit_seconds: float) -> Result:
    """Try until Kafka answers, saying so now and then, for at most ``limit_seconds``."""
    deadline = time.monotonic() + limit_seconds
    delay = 0.25
    lines = Throttle(interval_seconds=30)
    while True:
        try:
            return attempt()
        except ClusterError as error:
            if isinstance(error, RefusedError) or time.monotonic() + delay > deadline:
                raise
            if lines.admit("waiting"):
                log.warning("%s Waiting for up to %.0f s.", error, deadline - time.monotonic())
        time.sleep(delay)
        delay = min(2 * delay, 5)


def _detail(error: BaseException) -> str:
    """
    >>> _detail(errors.NotEnoughReplicasError("app.state"))
    'not enough replicas (app.state)'
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(error).__name__.removesuffix("Error")).lower()
    said = " ".join(" ".join(map(str, error.args)).split())[:_MAX_DETAIL_CHARACTERS]
    return f"{words} ({said})" if said else words
