"""Options that several commands share, and the STREAM_PACE_* variable behind each option."""

import functools
import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from stream_pace.errors import ConfigError, quoted
from stream_pace.host.variables import variable

if TYPE_CHECKING:
    from stream_pace.kafka.connection import Connection


def option(flag: str, help: str, *short: str, **settings: Any) -> Any:
    """An option whose variable is named after its flag."""
    settings.setdefault("envvar", variable(flag))
    return typer.Option(flag, *short, help=help, show_envvar=False, **settings)


def positive(number: float | None) -> float | None:
    if number is not None and not 0 < number < math.inf:
        raise typer.BadParameter("it must be a number above 0.")
    return number


def size_bytes(text: str) -> int:
    """
    >>> size_bytes("2GiB"), size_bytes("1.5 M")
    (2147483648, 1572864)
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([KMGT])(?:I?B)?", text.strip().upper())
    size = int(float(match[1]) * 1_024 ** ("KMGT".index(match[2]) + 1)) if match else 0
    if size < 2**20:
        raise ConfigError(f"{quoted(text)} is not a size of 1MiB or more, such as 512MiB or 2GiB.")
    return size


AsJson = Annotated[bool, option("--json", "Print JSON, one object per line.")]
Bootstrap = Annotated[
    str | None,
    option("--bootstrap", "Kafka's HOST:PORT, or several with commas.", "-b", metavar="HOST:PORT"),
]
Properties = Annotated[
    Path | None,
    option("--properties", "A kcat-style file of TLS and SASL settings.", "-F", metavar="FILE"),
]
StuckAfter = Annotated[
    float,
    option("--stuck-after", "Fail /healthz after this many seconds stuck.", callback=positive),
]
LogFormat = Annotated[Literal["text", "json"], option("--log-format", "The format of log lines.")]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"],
    option("--log-level", "debug adds the Kafka clients' own logs.", case_sensitive=False),
]
MetricsPort = Annotated[
    int | None,
    option(
        "--metrics-port",
        "Port for /metrics. Default: 9464 for a worker, 9465 for a monitor, or any if taken.",
        min=0,
        max=65_535,
    ),
]


@dataclass(frozen=True)
class KafkaOptions:
    bootstrap: Bootstrap = None
    app: Annotated[
        str | None, option("--app", "Names the group and the topics. Default: stream-pace.")
    ] = None
    properties: Properties = None

    def connection(self) -> "Connection":
        from stream_pace.kafka.connection import configure

        return configure(self.bootstrap, self.app, self.properties)


@dataclass(frozen=True)
class TopicOptions:
    partitions: Annotated[
        int | None,
        option("--partitions", "For topics that are created. Default: 6.", min=1, max=10_000),
    ] = None
    replication_factor: Annotated[
        int | None,
        option(
            "--replication-factor",
            "For topics that are created. Default: the broker's.",
            min=1,
            max=100,
        ),
    ] = None


@dataclass(frozen=True)
class ServiceOptions:
    metrics_port: MetricsPort = None
    metrics_host: Annotated[str, option("--metrics-host", "Address to listen on.")] = "127.0.0.1"
    max_agent_series: Annotated[
        int,
        option(
            "--max-agent-series", "Most agents with series of their own, in all markets.", min=0
        ),
    ] = 1_000
    give_up_after: Annotated[
        float,
        option("--give-up-after", "Exit after this many seconds stuck.", callback=positive),
    ] = 300
    log_format: LogFormat = "text"
    log_level: LogLevel = "info"

    def port(self, usual: int) -> int:
        from stream_pace.host.processes import is_free

        if self.metrics_port is not None:
            return self.metrics_port
        return usual if is_free(usual) else 0


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a parameter whose type is a dataclass as that class's fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for parameter in inspect.signature(command).parameters.values():
        group = parameter.annotation
        if is_dataclass(group) and isinstance(group, type):
            fields = inspect.signature(group).parameters
            groups[parameter.name] = group, list(fields)
            parameters += fields.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, (group, fields) in groups.items():
            values[name] = group(**{field: values.pop(field) for field in fields})
        command(**values)

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    run.__dict__["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
