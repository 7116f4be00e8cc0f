"""Why a secured broker cannot be reached. kafka-python says only that it timed out."""

import asyncio
import ssl
from concurrent.futures import ThreadPoolExecutor

from aiokafka.errors import KafkaError

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.session import open_session

_TIMEOUT_SECONDS = 3


def refusal_in(error: BaseException) -> BaseException | None:
    """The broker's refusal of TLS or of the login, if that is why connecting failed."""
    for cause in (error, error.__cause__):
        # A handshake that is merely cut off may be a broker on its way up.
        is_tls = isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError)
        if is_tls or "Sasl" in type(cause).__name__:
            return cause
    return None


def refusal(connection: Connection) -> BaseException | None:
    """Connect once more, to learn whether the first broker that answers refuses us."""
    if not connection.is_secured:
        return None
    with ThreadPoolExecutor(1) as thread:  # The caller's may already run an event loop.
        return thread.submit(asyncio.run, _refusal(connection)).result()


async def _refusal(connection: Connection) -> BaseException | None:
    for server in connection.bootstrap.split(","):
        host, _, port = server.rpartition(":")
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                (await open_session(connection, host.strip("[]"), int(port))).close()
            return None
        except (KafkaError, OSError) as error:
            if found := refusal_in(error):
                return found
    return None
