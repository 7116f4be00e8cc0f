"""What each request is answered with, from its headers to its metrics."""

import asyncio
import time
from collections.abc import Iterator

from aiohttp import web
from prometheus_client import Metric

from stream_pace.client.verbatim import VerbatimClient
from stream_pace.front import calls, openapi
from stream_pace.front.access import Tokens, check_access
from stream_pace.front.bodies import check_headers
from stream_pace.front.connections import Connection, Server
from stream_pace.front.contact import Contact
from stream_pace.front.failures import JSON, Failure, refusal
from stream_pace.front.settings import Settings
from stream_pace.host.listener import Answer, Route, response_of
from stream_pace.metrics.families import contact_metric
from stream_pace.metrics.front import FrontStats
from stream_pace.metrics.server import check, scrape

_CALLS = (calls.DECIDE, calls.ITEMS)
#: nginx's status for a caller that has hung up. It is only counted.
_HUNG_UP = 499


class Routes:
    def __init__(self, settings: Settings, tokens: Tokens | None) -> None:
        self.client = VerbatimClient(settings.connection, settings.timeout_seconds)
        self.contact = Contact()
        self.server = Server(self._handle)
        self._has_no_login = settings.has_no_login
        self._tokens = tokens
        self._load = calls.Load(settings.max_waiting_items)
        self._stats = FrontStats(_CALLS, [200, 202, *openapi.FAILURES, _HUNG_UP])
        self._is_stopping = False
        self._requests = 0
        self._has_answered = asyncio.Event()
        description = Answer(200, openapi.describe(needs_token=tokens is not None), JSON)
        self._pages: dict[str, Route] = {
            "/openapi.json": lambda _: description,
            "/healthz": check(str),
            "/readyz": self._ready,
            "/metrics": scrape(settings.connection.app, self._metrics),
        }

    async def finish(self) -> None:
        """Refuse further calls, and wait for those under way. Each has its time limits."""
        self._is_stopping = True
        while self._requests:
            self._has_answered.clear()
            await self._has_answered.wait()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        connection = request.protocol
        assert isinstance(connection, Connection)
        connection.begin_call()
        began = time.monotonic()
        status = 500
        self._requests += 1
        try:
            with self._load.share() as share:
                response = await self._response(request, share)
                if self._is_stopping:
                    response.force_close()
                await connection.end_call(request, response)
            status = response.status
            return response
        except (asyncio.CancelledError, ConnectionError):
            status = _HUNG_UP
            raise
        finally:
            self._requests -= 1
            self._has_answered.set()
            if request.path in _CALLS:
                self._stats.answered(request.path, status, time.monotonic() - began)

    async def _response(self, request: web.BaseRequest, share: calls.Share) -> web.Response:
        path = request.path
        if path not in _CALLS and path not in self._pages:
            known = ", ".join([*_CALLS, *self._pages])
            return refusal(404, "not_found", f"The routes are {known}.").response()
        methods = ["POST"] if path in _CALLS else ["GET", "HEAD"]
        if request.method not in methods:
            response = refusal(405, "method_not_allowed", f"Use {methods[0]}.").response()
            response.headers["Allow"] = ", ".join(methods)
            return response
        try:
            if path in self._pages:
                return response_of(self._pages[path]({}))
            check_access(request, self._tokens, any_name=self._has_no_login)
            check_headers(request)
            self._check_available()
            return await calls.answer(request, self.client, share)
        except Failure as failure:
            return failure.response()

    def _check_available(self) -> None:
        if self._is_stopping:
            raise refusal(503, "stopping", "This front is stopping. Call another.")
        if self.contact.trouble:
            raise refusal(503, "kafka_unavailable", self.contact.trouble)

    def _ready(self, _: object) -> Answer:
        self._check_available()
        if not self.contact.heard_at:
            raise refusal(503, "kafka_unavailable", "Kafka has not answered yet.")
        return Answer(200, b"ok\n")

    def _metrics(self) -> Iterator[Metric]:
        yield from self._stats.metrics(self._load.items, len(self.server.open))
        yield contact_metric(self.contact.heard_at)
