"""The front as a process: where it listens, and how it ends."""

import asyncio
import ipaddress
import logging
import signal
import socket

import uvloop

from stream_pace.errors import ConfigError, StreamPaceError
from stream_pace.front.access import Tokens
from stream_pace.front.routes import Routes
from stream_pace.front.settings import Settings
from stream_pace.host.garbage import collect_rarely
from stream_pace.host.listener import BACKLOG, bind, url_of
from stream_pace.kafka.wire.brokers import cancel_all

log = logging.getLogger(__name__)

_TOKENS_SECONDS = 0.4


def run(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, and then finish the calls under way."""
    if settings.token_path and settings.has_no_login:
        raise ConfigError("Give --token-file or --no-login, and not both.")
    tokens = Tokens(settings.token_path) if settings.token_path else None
    listener = _listen(settings)
    collect_rarely()
    uvloop.run(_serve(settings, listener, tokens))
    log.info("Stopped.")


def _listen(settings: Settings) -> socket.socket:
    host = settings.host
    try:
        if not (settings.token_path or settings.has_no_login or _is_loopback(host)):
            raise ConfigError(
                f"--host {host} lets other machines call. Give --token-file or, if anyone who can "
                "reach the port may send items, --no-login."
            )
        return bind(host, settings.port)
    except (OSError, UnicodeError) as error:
        raise StreamPaceError(
            f"Cannot listen on {host}:{settings.port}: {getattr(error, 'strerror', error)}. "
            "Check --host, or choose another --port."
        ) from None


def _is_loopback(host: str) -> bool:
    found = socket.getaddrinfo(host, None) if host else []
    return bool(found) and all(ipaddress.ip_address(each[4][0]).is_loopback for each in found)


async def _serve(settings: Settings, listener: socket.socket, tokens: Tokens | None) -> None:
    loop = asyncio.get_running_loop()
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    # People send it to have a file read again, which happens anyway.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    routes = Routes(settings, tokens)
    url = url_of(settings.host, listener.getsockname()[1])
    async with routes.client, asyncio.TaskGroup() as beside:
        tasks = [beside.create_task(routes.contact.keep(settings.connection))]
        if tokens:
            tasks.append(beside.create_task(_follow(tokens)))
        listening = await loop.create_server(routes.server, sock=listener, backlog=BACKLOG)
        log.info("Listening on %s, for the app %s.", url, settings.connection.app)
        await stopping.wait()
        listening.close()
        log.info("Finishing the calls under way.")
        await routes.finish()
        routes.server.pre_shutdown()
        await routes.server.shutdown(timeout=1)
        await cancel_all(tasks)


async def _follow(tokens: Tokens) -> None:
    while True:
        await asyncio.sleep(_TOKENS_SECONDS)
        tokens.look_again()
