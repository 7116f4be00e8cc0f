"""The whole pipeline on this machine: broker, worker, HTTP front, monitor and a replay."""

import contextlib
import http.client
import json
import logging
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from stream_pace.errors import StreamPaceError
from stream_pace.fairness.report import Report, decode_report
from stream_pace.host import processes
from stream_pace.host.processes import LOOPBACK
from stream_pace.kafka.connection import Connection, configure
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.status import read_status
from stream_pace.kafka.topics import Admin
from stream_pace.local.broker import LocalBroker
from stream_pace.markets_file import format_markets
from stream_pace.pacing.definition import Definition

from ..markets import equal_weights
from ..options import Arrivals
from ..publishing.publish import publish
from ..publishing.schedule import Schedule
from ..sources.source import Source

log = logging.getLogger(__name__)

_STALL_SECONDS = 180
_PARTITIONS = 2


class _Service:
    """One of our commands, in a process of its own."""

    def __init__(
        self, name: str, options: list[str], port: int, environment: dict[str, str]
    ) -> None:
        self.name = name
        self.port = port
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "stream_pace", name, *options],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            process_group=0,
        )

    def get(self, path: str) -> str | None:
        """The answer, or None while there is no good one."""
        with contextlib.closing(http.client.HTTPConnection(LOOPBACK, self.port, timeout=5)) as link:
            try:
                link.request("GET", path)
                answer = link.getresponse()
                return answer.read().decode() if answer.status == 200 else None
            except (OSError, http.client.HTTPException):
                return None


class ThroughKafka:
    def __init__(
        self,
        stack: contextlib.ExitStack,
        source: Source,
        given: Connection | None,
        app: str,
        metrics_port: int | None,
    ) -> None:
        """Start the processes, which end when the stack is closed."""
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-pace-")))
        self._source = source
        connection = given or _start_broker(stack, folder, app)
        self._connection = connection
        with Admin(connection) as admin:
            ensure_topics(admin, _PARTITIONS)
        log.info("Kafka is at %s, and the topics are %s.*", connection.bootstrap, app)

        markets = {name: equal_weights(part) for name, part in source.by_market().items()}
        markets_path = folder / "markets.toml"
        markets_path.write_text(format_markets(markets), encoding="utf-8")
        # Variables meant for a real worker or monitor must not reach these.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("STREAM_PACE_")}
        environment |= connection.variables() | {"STREAM_PACE_LOG_LEVEL": "warning"}
        self._services = []
        for name, options, port_flag, port in [
            ("worker", [f"--markets={markets_path}"], "--metrics-port", processes.any_port()),
            ("serve", [], "--port", processes.any_port()),
            ("monitor", ["--interval=1"], "--metrics-port", metrics_port or processes.any_port()),
        ]:
            options = [*options, f"{port_flag}={port}"]
            self._services.append(_Service(name, options, port, environment))
            stack.callback(processes.end, self._services[-1].process, grace_seconds=6)
        worker, front, monitor = self._services
        _await("the worker to start", lambda: int(worker.get("/readyz") is None), self.keep_up)
        _await("the monitor to start", lambda: int(monitor.get("/") is None), self.keep_up)
        _await("the front to start", lambda: int(front.get("/readyz") is None), self.keep_up)
        log.info("To ask for a decision: %s", _curl_command(front.port, markets))
        for service in (worker, monitor):
            log.info("The %s's metrics: http://%s:%d/metrics", service.name, LOOPBACK, service.port)
        log.info("The live page is at http://%s:%d/", LOOPBACK, monitor.port)

    def replay(self, arrivals: Arrivals, schedule: Schedule) -> list[Report]:
        connection = self._connection
        check = self.keep_up
        publish(connection, self._source, arrivals, schedule)
        _await("the worker to catch up", lambda: read_status(connection).lag, check)
        decided = sum(market.items for market in read_status(connection).markets.values())
        _await("the monitor", lambda: decided - sum(r.last_seq for r in self._reports()), check)
        return self._reports()

    def keep_up(self) -> None:
        """Raise once a service has stopped."""
        for service in self._services:
            if service.process.poll() is not None:
                raise StreamPaceError(
                    f"stream-pace {service.name} stopped; its last log lines are above."
                )

    def _reports(self) -> list[Report]:
        found = map(decode_report, (self._services[-1].get("/reports") or "").splitlines())
        return [report for report in found if report.scope == "total"]


def _curl_command(port: int, markets: Mapping[str, Definition]) -> str:
    name, market = next(iter(markets.items()))
    item = json.dumps({"market": name, "values": {market.names[0]: 0.5}})
    url = f"http://{LOOPBACK}:{port}/v1/decide"
    return shlex.join(["curl", url, "-H", "Content-Type: application/json", "-d", item])


def _start_broker(stack: contextlib.ExitStack, folder: Path, app: str) -> Connection:
    log.info("Starting Apache Kafka.")
    broker = LocalBroker(folder / "kafka", processes.any_port(), quick_start=True)
    stack.enter_context(broker)
    stack.callback(broker.stop, grace_seconds=0)  # Its data is about to be deleted.
    # Credentials meant for a real cluster would not suit this one.
    return replace(configure(broker.address, app), security={})


def _await(what: str, remaining: Callable[[], int], check: Callable[[], None]) -> None:
    """Wait until nothing remains, for as long as the amount keeps changing."""
    last = None
    deadline = 0.0
    while (left := remaining()) > 0:
        check()
        if left != last:
            last = left
            deadline = time.monotonic() + _STALL_SECONDS
        if time.monotonic() > deadline:
            raise StreamPaceError(f"Gave up waiting for {what} after {_STALL_SECONDS} s.")
        time.sleep(0.2)
