"""A real Apache Kafka on loopback, one node in KRaft mode, for trying things and for tests."""

import re
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, Self

from stream_pace.errors import ClusterError, ConfigError
from stream_pace.host import processes
from stream_pace.host.processes import LOOPBACK
from stream_pace.local.jars import KAFKA_VERSION, java, kafka_jars

#: Local clusters never meet, so they can all have one id.
_CLUSTER_ID = "c3RyZWFtLXBhY2UtbG9jYQ"
_START_TIMEOUT_SECONDS = 120
#: Leaves out Java's optimising compiler, which a short run never earns back.
_QUICK_START = "-XX:TieredStopAtLevel=1"
_STARTED = re.compile(rb"Kafka Server started|\[KafkaServer id=\d+\] started")


class LocalBroker:
    """``settings`` override the broker's properties; ``format_options`` go to its storage tool."""

    def __init__(
        self,
        data_dir: Path,
        port: int,
        settings: Mapping[str, object] | None = None,
        format_options: Sequence[str] = (),
        quick_start: bool = False,
        version: str = KAFKA_VERSION,
    ) -> None:
        self.data_dir = data_dir.absolute()
        self.port = port
        self.address = f"{LOOPBACK}:{port}"
        self.log_path = self.data_dir / "broker.log"
        self.controller = f"{LOOPBACK}:{processes.any_port()}"
        self.settings = dict(settings or {})
        self.process: subprocess.Popen[bytes] | None = None
        self._format_options = format_options
        self._version = version
        self._java_options = [_QUICK_START] if quick_start else []

    def __enter__(self) -> Self:
        try:
            self.launch()
            self.wait_until_ready()
        except BaseException:
            self.stop(grace_seconds=0)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def launch(self) -> None:
        """Start the process, on the data that the folder already has if it has any."""
        if not processes.is_free(self.port):
            raise ClusterError(f"Port {self.port} is taken. Stop what has it, or choose another.")
        if "," in str(self.data_dir):
            raise ConfigError(f"Kafka cannot keep its data in {self.data_dir}: it has a comma.")
        command = self.java_command()
        self.data_dir.mkdir(parents=True, exist_ok=True)
        properties = self.data_dir / "server.properties"
        lines = (f"{key}={_escaped(str(value))}\n" for key, value in self._properties().items())
        properties.write_text("".join(lines))
        with self.log_path.open("wb") as log:
            if self._needs_formatting():
                self._format(command, properties, log)
            # In its own process group, so that Ctrl-C reaches its clients first.
            self.process = subprocess.Popen(
                [*command, "kafka.Kafka", str(properties)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )

    def java_command(self) -> list[str]:
        """Java with Kafka's jars. The class path is the last argument."""
        jars = kafka_jars(self._version)
        command = [str(java()), "-Xmx1g", "-XX:+UseParallelGC", *self._java_options]
        return [*command, "-Dorg.slf4j.simpleLogger.showDateTime=true", "-cp", f"{jars}/*"]

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_SECONDS
        while not _STARTED.search(self.log_path.read_bytes()):
            if self.process is None or self.process.poll() is not None:
                raise self._failure("stopped while starting")
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready after {_START_TIMEOUT_SECONDS} s")
            time.sleep(0.1)

    def wait(self) -> None:
        """Block while the broker runs. It is not expected to stop by itself."""
        if self.process is not None:
            self.process.wait()
        raise self._failure("stopped")

    def stop(self, grace_seconds: float = 20) -> None:
        if self.process is not None:
            processes.end(self.process, grace_seconds)

    def _format(self, command: list[str], properties: Path, log: BinaryIO) -> None:
        program, *options = command
        tool = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", str(properties)]
        done = subprocess.run(
            [program, _QUICK_START, *options, *tool, *self._format_options],
            stdout=log,
            stderr=log,
            timeout=_START_TIMEOUT_SECONDS,
        )
        if done.returncode:
            raise self._failure("could not format its storage")

    def _needs_formatting(self) -> bool:
        return not (self.data_dir / "logs" / "meta.properties").exists()

    def _failure(self, what: str) -> ClusterError:
        lines = self.log_path.read_text(errors="replace").splitlines()
        telling = [line for line in lines if "Exception" in line or " ERROR " in line] or lines
        return ClusterError(f"Kafka {what}. From {self.log_path}:\n" + "\n".join(telling[-3:]))

    def _properties(self) -> dict[str, object]:
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{self.controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": self.data_dir / "logs",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 3,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 3,
            "group.initial.rebalance.delay.ms": 0,
            # A broker that was killed is refused until its old registration has run out.
            "broker.session.timeout.ms": 4_000,
            "broker.heartbeat.interval.ms": 500,
        } | self.settings


def _escaped(value: str) -> str:
    """Java reads properties as Latin-1, with backslash escapes for UTF-16 code units."""
    units = memoryview(value.encode("utf-16")).cast("H")[1:]
    return "".join(chr(u) if 32 <= u < 127 and u != ord("\\") else f"\\u{u:04x}" for u in units)
