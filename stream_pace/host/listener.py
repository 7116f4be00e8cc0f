"""A read-only HTTP server on a thread of its own, so that it answers whatever the process is doing.

aiohttp holds the connections, so a slow client costs a socket and never a thread.
"""

import asyncio
import gzip
import logging
import socket
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from aiohttp import web
from prometheus_client.exposition import gzip_accepted

from stream_pace.host.logs import Throttle

log = logging.getLogger(__name__)

#: How long a client has to send a whole request, and then to take the whole answer.
_REQUEST_SECONDS = 10.0
_ANSWER_SECONDS = 60.0
BACKLOG = 1_024
#: Each route has its own, so that slow scrapes cannot hold up a health check.
_THREADS_PER_ROUTE = 2
_LEAST_COMPRESSED_BYTES = 16_384
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
}
#: aiohttp logs each malformed request with a traceback. Those are the client's faults.
CLIENT_FAULTS = logging.Logger("client faults", logging.CRITICAL)


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    content_type: str = "text/plain; version=0.0.4"


#: Takes the parameters of the query.
Route = Callable[[Mapping[str, str]], Answer]


def bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=BACKLOG)


def url_of(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Listener:
    """It listens from the moment that it is made, or raises ``OSError``."""

    def __init__(self, host: str, port: int, routes: Mapping[str, Route]) -> None:
        self._socket = bind(host, port)
        self.port: int = self._socket.getsockname()[1]
        self._routes = routes
        self._threads = {path: ThreadPoolExecutor(_THREADS_PER_ROUTE, "route") for path in routes}
        self._lines = Throttle(interval_seconds=60)
        loop = asyncio.new_event_loop()
        serving = threading.Thread(
            target=loop.run_until_complete, args=[self._serve()], name="http", daemon=True
        )
        serving.start()

    async def _serve(self) -> None:
        server = web.Server(
            self._handle,
            handler_cancellation=True,
            keepalive_timeout=_REQUEST_SECONDS,
            lingering_time=0,
            access_log=None,
            logger=CLIENT_FAULTS,
        )
        loop = asyncio.get_running_loop()
        listening = await loop.create_server(server, sock=self._socket, backlog=BACKLOG)
        await listening.serve_forever()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        response = await self._response(request)
        await write_or_drop(request, response, _ANSWER_SECONDS)
        return response

    async def _response(self, request: web.BaseRequest) -> web.Response:
        path = request.path
        if path not in self._routes:
            return response_of(Answer(404, f"Try {', '.join(self._routes)}\n".encode()))
        if request.method not in ("GET", "HEAD"):
            response = response_of(Answer(405, b"Use GET.\n"))
            response.headers["Allow"] = "GET, HEAD"
            return response
        query = dict(request.query)
        takes_gzip = gzip_accepted(request.headers.get("Accept-Encoding", ""))
        try:
            return await asyncio.get_running_loop().run_in_executor(
                self._threads[path], lambda: response_of(self._routes[path](query), takes_gzip)
            )
        except Exception:
            if self._lines.admit(path):
                log.exception("%s could not be answered. Please report this.", path)
            return response_of(Answer(500, b"It could not be answered. The log says why.\n"))


async def write_or_drop(request: web.BaseRequest, response: web.Response, seconds: float) -> None:
    """Write the answer, or drop a caller that does not take it in time."""
    transport = request.transport
    if transport is None:
        return
    transport.set_write_buffer_limits(high=0)  # So that the wait lasts until all is taken.
    try:
        async with asyncio.timeout(seconds):
            await response.prepare(request)
            await response.write_eof()
    except TimeoutError:
        transport.abort()


def response_of(answer: Answer, takes_gzip: bool = False) -> web.Response:
    body = answer.body
    headers = _HEADERS | {"Content-Type": f"{answer.content_type}; charset=utf-8"}
    if takes_gzip and len(body) >= _LEAST_COMPRESSED_BYTES:
        body = gzip.compress(body, compresslevel=1)
        headers["Content-Encoding"] = "gzip"
    return web.Response(status=answer.status, body=body, headers=headers)
