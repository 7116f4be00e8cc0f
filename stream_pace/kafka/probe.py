"""Why a secured broker cannot be reached. The Kafka clients say only that it cannot."""

import asyncio
import ssl
from concurrent.futures import ThreadPoolExecutor

from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError

from stream_pace.kafka.connection import Connection

_TIMEOUT_SECONDS = 3


def refusal(connection: Connection) -> BaseException | None:
    """``find_refusal``, for blocking code."""
    with ThreadPoolExecutor(1) as thread:  # The caller's may already run an event loop.
        return thread.submit(asyncio.run, find_refusal(connection)).result()


async def find_refusal(connection: Connection) -> BaseException | None:
    """The error with which the first broker that answers turns TLS or the login down."""
    settings = dict(connection.client_settings)
    for server in settings.pop("bootstrap_servers") if connection.security else ():
        host, _, port = server.rpartition(":")
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                (await create_conn(host.strip("[]"), int(port), **settings)).close()
            return None
        except (KafkaError, OSError) as error:
            for cause in (error, error.__cause__):
                # A handshake that is merely cut off may be a broker on its way up.
                is_tls = isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError)
                if is_tls or "Sasl" in type(cause).__name__:
                    return cause
    return None
