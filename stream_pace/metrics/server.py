"""The HTTP listener for metrics, health checks and the live page."""

import gzip
import logging
import socket
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.exposition import gzip_accepted
from prometheus_client.registry import Collector

from stream_pace.errors import StreamPaceError

log = logging.getLogger(__name__)

_LEAST_COMPRESSED_BYTES = 16_384
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
}


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    content_type: str = "text/plain; version=0.0.4"


#: Takes the parameters of the query.
Route = Callable[[Mapping[str, str]], Answer]


def check(trouble: Callable[[], str | None], warning: Callable[[], str | None] = str) -> Route:
    """A health check's route. Each function says what is wrong, if anything is.

    ``trouble`` fails the check, and ``warning`` only adds a line to its answer.
    """

    def answer(_: object) -> Answer:
        if said := trouble():
            return Answer(503, f"{said}\n".encode())
        return Answer(200, f"ok\n{said}\n".encode() if (said := warning()) else b"ok\n")

    return answer


@dataclass
class _Labelled(Collector):
    metrics: Iterable[Metric]
    app: str

    def collect(self) -> Iterable[Metric]:
        for metric in self.metrics:
            for sample in metric.samples:
                sample.labels["app"] = self.app
            yield metric


def exposition(metrics: Iterable[Metric], app: str) -> bytes:
    """Prometheus's text format. Every series gets the label ``app``, to keep apps apart."""
    return generate_latest(_Labelled(metrics, app))


def serve(
    host: str,
    port: int,
    app: str,
    metrics: Callable[[], Iterable[Metric]],
    routes: Mapping[str, Route],
    more_text: Callable[[], bytes] = bytes,
) -> ThreadingHTTPServer:
    """Answer ``/metrics`` and each route's path from a thread, until the process ends."""
    process = ProcessCollector(registry=None)

    def scrape(_: object) -> Answer:
        return Answer(200, exposition(metrics(), app) + more_text() + generate_latest(process))

    routes = {"/metrics": scrape, **routes}
    not_found = Answer(404, f"Try {', '.join(routes)}\n".encode())

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            answer = routes[path](dict(parse_qsl(query))) if path in routes else not_found
            body, headers = answer.body, {"Content-Type": f"{answer.content_type}; charset=utf-8"}
            is_large = len(body) >= _LEAST_COMPRESSED_BYTES
            if is_large and gzip_accepted(self.headers.get("Accept-Encoding", "")):
                body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
            self.send_response(answer.status)
            for name, value in (_HEADERS | headers | {"Content-Length": str(len(body))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not worth a line each."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, request: object, client_address: object) -> None:
            log.debug("An HTTP request failed.", exc_info=True)

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise StreamPaceError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --metrics-port."
        ) from None
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    address = f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}"
    log.info("Metrics are at %s/metrics", address)
    if "/" in routes:
        log.info("The live page is at %s/", address)
    return server
