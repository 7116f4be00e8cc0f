"""Serving metrics, health checks and the live page."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from stream_pace.errors import StreamPaceError
from stream_pace.host.listener import Answer, Listener, Route, url_of

log = logging.getLogger(__name__)


def check(trouble: Callable[[], str | None], warning: Callable[[], str | None] = str) -> Route:
    """A health check's route. Each function says what is wrong, if anything is.

    ``trouble`` fails the check, and ``warning`` only adds a line to its answer.
    """

    def answer(_: object) -> Answer:
        if said := trouble():
            return Answer(503, f"{said}\n".encode())
        if said := warning():
            return Answer(200, f"ok\n{said}\n".encode())
        return Answer(200, b"ok\n")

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


def scrape(
    app: str, metrics: Callable[[], Iterable[Metric]], more_text: Callable[[], bytes] = bytes
) -> Route:
    """The route for ``/metrics``. It adds the process's own."""
    process = ProcessCollector(registry=None)

    def answer(_: object) -> Answer:
        return Answer(200, exposition(metrics(), app) + more_text() + generate_latest(process))

    return answer


def serve(
    host: str,
    port: int,
    app: str,
    metrics: Callable[[], Iterable[Metric]],
    routes: Mapping[str, Route],
    more_text: Callable[[], bytes] = bytes,
) -> Listener:
    """Answer ``/metrics`` and each route's path from a thread, until the process ends."""
    try:
        listener = Listener(host, port, {"/metrics": scrape(app, metrics, more_text), **routes})
    except OSError as error:
        raise StreamPaceError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --metrics-port."
        ) from None
    address = url_of(host, listener.port)
    log.info("Metrics are at %s/metrics", address)
    if "/" in routes:
        log.info("The live page is at %s/", address)
    return listener
