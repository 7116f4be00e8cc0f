"""Callers' connections: how many there may be, and how slow. aiohttp speaks the HTTP."""

import asyncio
import logging
import resource
from collections.abc import Awaitable, Callable
from typing import Any, cast

from aiohttp import web

from stream_pace.front import limits
from stream_pace.front.failures import Failure, refusal
from stream_pace.host.listener import CLIENT_FAULTS, write_or_drop
from stream_pace.host.logs import Throttle

log = logging.getLogger(__name__)

#: Files that are kept for the connections to Kafka.
_SPARE_FILES = 256
#: How long the rest of a refused body is read. Closing at once could lose the caller its answer.
_LINGERING_SECONDS = 2.0


class Server(web.Server):
    def __init__(self, handle: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]) -> None:
        super().__init__(handle, handler_cancellation=True)
        self.open = set[Connection]()
        self.max_connections = min(limits.MAX_CONNECTIONS, _raise_file_limit() - _SPARE_FILES)
        self.lines = Throttle(interval_seconds=60)

    def __call__(self) -> "Connection":
        return Connection(self)


class Connection(web.RequestHandler):
    def __init__(self, server: Server) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            keepalive_timeout=limits.IDLE_SECONDS,
            lingering_time=_LINGERING_SECONDS,
            auto_decompress=False,
            access_log=cast(Any, None),
            logger=CLIENT_FAULTS,  # Its messages quote the request, and so might quote a token.
        )
        self._server = server
        self._is_in_call = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        server = self._server
        server.open.add(self)
        if len(server.open) > server.max_connections:
            message = f"The front has its limit of {server.max_connections:,} connections."
            self._turn_away(refusal(429, "too_many_calls", message))

    def connection_lost(self, exc: BaseException | None) -> None:
        self._server.open.discard(self)
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if data and not self._is_in_call and self._timer is None:
            self._timer = self._loop.call_later(limits.HEADERS_SECONDS, self._refuse_as_slow)
        super().data_received(data)

    def begin_call(self) -> None:
        self._is_in_call = True
        self._stop_timer()

    async def end_call(self, request: web.BaseRequest, response: web.Response) -> None:
        if not request.content.is_eof():
            response.force_close()
        await write_or_drop(request, response, limits.ANSWER_SECONDS)
        self._is_in_call = False

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp's own answers are plain text, and repeat what was sent."""
        if status < 500:
            failure = refusal(400, "bad_request", "The request is not HTTP/1.1, or is malformed.")
        else:
            if self._server.lines.admit("fault") and not isinstance(exc, ConnectionError):
                log.error("A call could not be answered. Please report this.", exc_info=exc)
            text = "The front has a fault, which its log describes. Items may have been sent."
            failure = Failure(500, "internal_error", text, may_have_been_sent=True)
        response = failure.response()
        response.force_close()
        return response

    def _refuse_as_slow(self) -> None:
        message = f"The headers did not arrive within {limits.HEADERS_SECONDS:g} s."
        self._turn_away(refusal(408, "too_slow", message))

    def _turn_away(self, failure: Failure) -> None:
        """There is no request yet for aiohttp to answer."""
        response = failure.response()
        body = failure.encode()
        headers = {**response.headers, "Content-Length": len(body), "Connection": "close"}
        lines = [f"HTTP/1.1 {response.status} {response.reason}"]
        lines += [f"{name}: {value}" for name, value in headers.items()]
        if self.transport is not None:
            self.transport.write("\r\n".join([*lines, "", ""]).encode() + body)
        self.force_close()

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None


def _raise_file_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = limits.MAX_CONNECTIONS + _SPARE_FILES
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return wanted
