"""The library's own commands."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Literal

import typer

from stream_pace.cli.options import (
    AsJson,
    KafkaOptions,
    LogFormat,
    LogLevel,
    ServiceOptions,
    StuckAfter,
    TopicOptions,
    option,
    positive,
)
from stream_pace.cli.outcome import exit_code_of, interrupt_on_stop_signals, on_stop_signals
from stream_pace.errors import ConfigError, InputError, Rejected, listed
from stream_pace.host import logs


def worker(
    markets: Annotated[Path, option("--markets", "The markets file. SIGHUP reads it again.")],
    kafka: KafkaOptions,
    topics: TopicOptions,
    service: ServiceOptions,
    session_timeout: Annotated[
        float,
        option(
            "--session-timeout",
            "Seconds until a dead worker's partitions move.",
            min=1,
            max=25,
            callback=positive,
        ),
    ] = 10,
    stuck_after: StuckAfter = 60,
    accept_data_loss: Annotated[
        bool, option("--accept-data-loss", "Go on although input or state is gone.")
    ] = False,
    watch: Annotated[
        bool, option("--watch", "Read the markets file again whenever it changes.")
    ] = False,
) -> None:
    """Decide items from Kafka, exactly once."""
    # Until the worker has joined the group, there is nothing to wind down.
    on_stop_signals(lambda: os._exit(0))
    logs.set_up(service.log_level, service.log_format)
    from stream_pace.worker.settings import Settings

    settings = Settings(
        connection=kafka.connection(),
        markets_path=markets,
        watch=watch,
        partitions=topics.partitions,
        replication_factor=topics.replication_factor,
        metrics_host=service.metrics_host,
        metrics_port=service.port(9464),
        max_agent_series=service.max_agent_series,
        session_timeout_seconds=session_timeout,
        stuck_after_seconds=stuck_after,
        give_up_after_seconds=service.give_up_after,
        accept_data_loss=accept_data_loss,
    )
    from stream_pace.worker.service import Service

    running = Service(settings)
    os._exit(exit_code_of(running.run))


def serve(
    kafka: KafkaOptions,
    port: Annotated[int, option("--port", "The port to listen on.", min=0, max=65_535)] = 8080,
    host: Annotated[
        str, option("--host", "The address. Any but loopback needs --token-file or --no-login.")
    ] = "127.0.0.1",
    token_file: Annotated[
        Path | None,
        option("--token-file", "Bearer tokens, one per line. It may change.", metavar="FILE"),
    ] = None,
    no_login: Annotated[
        bool, option("--no-login", "Let anyone who can reach the port send items.")
    ] = False,
    timeout: Annotated[
        float, option("--timeout", "Seconds to wait for a decision.", callback=positive)
    ] = 30,
    max_waiting: Annotated[
        int, option("--max-waiting", "Most items in the calls under way.", min=1)
    ] = 10_000,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
) -> None:
    """Take items and give decisions over HTTP."""
    # Until it listens, there is nothing to wind down.
    on_stop_signals(lambda: os._exit(0))
    logs.set_up(log_level, log_format)
    from stream_pace.front.service import run
    from stream_pace.front.settings import Settings

    settings = Settings(
        connection=kafka.connection(),
        host=host,
        port=port,
        token_path=token_file,
        has_no_login=no_login,
        timeout_seconds=timeout,
        max_waiting_items=max_waiting,
    )
    run(settings)


def check(
    markets: Annotated[Path, option("--markets", "The markets file to check.")],
    kafka: KafkaOptions,
    as_json: AsJson = False,
) -> None:
    """Validate a markets file and, given a cluster, say what it would change."""
    import msgspec

    from stream_pace.events.state.changes import compare_all, refuse_conflicts
    from stream_pace.markets_file import read_markets

    configured = read_markets(markets)
    is_compared = any((kafka.bootstrap, kafka.app, kafka.properties))
    changes = []
    if is_compared:
        from stream_pace.kafka.stored import read_definitions

        changes = compare_all(configured, read_definitions(kafka.connection()))
    if as_json:
        is_ok = all(change.effect != "refused" for change in changes)
        found = {"ok": is_ok, "markets": list(configured), "changes": changes or None}
        print(msgspec.json.encode(found).decode())
    elif is_compared:
        print(*(c.describe() for c in changes if c.effect != "refused"), sep="\n", flush=True)
    else:
        print(f"{markets} is valid. It defines {listed(list(configured))}.")
        print("To see what it would change in a running app, give -b.")
    refuse_conflicts(changes)


def compile() -> None:
    """Compile the numerical code now, so that no later start waits for it."""
    from stream_pace.precompile import compile_all

    compile_all()
    print("The numerical code is compiled.")


def move(
    kafka: KafkaOptions,
    original: Annotated[
        str | None,
        option("--from", "The original cluster, to compare the copy with.", metavar="HOST:PORT"),
    ] = None,
    original_properties: Annotated[
        Path | None,
        option("--from-properties", "The original cluster's TLS and SASL.", metavar="FILE"),
    ] = None,
    offsets: Annotated[
        str | None,
        option("--offsets", "Without the original: group, start, end, or such as 0=120,1=98."),
    ] = None,
) -> None:
    """Take over an app whose four topics were copied from another cluster."""
    if bool(original or original_properties) == bool(offsets):
        raise ConfigError(
            "Give either --from, the original cluster, or --offsets if that cluster is gone."
        )
    from stream_pace.kafka.connection import configure_another
    from stream_pace.moving.move import move

    connection = kafka.connection()
    source = offsets or configure_another(original, connection.app, original_properties)
    for line in move(connection, source):
        print(line, flush=True)


def broker(
    port: Annotated[int, option("--port", "The port, on 127.0.0.1.", min=1, max=65_535)] = 9092,
    data_dir: Annotated[
        Path | None, option("--data-dir", "Where it keeps topics. Default: a temporary folder.")
    ] = None,
) -> None:
    """Run a one-node Apache Kafka in the foreground."""
    from stream_pace.local.broker import LocalBroker

    interrupt_on_stop_signals()
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        local = stack.enter_context(LocalBroker(folder, port))
        print("ready", local.address, flush=True)
        local.wait()


def status(kafka: KafkaOptions, as_json: AsJson = False) -> None:
    """Show markets, epochs, agents, lag and rejects."""
    import msgspec

    from stream_pace.cli.tables import print_status
    from stream_pace.kafka.status import read_status

    found = read_status(kafka.connection())
    if as_json:
        print(msgspec.json.encode(found).decode())
    else:
        print_status(found)


def tail(
    kafka: KafkaOptions,
    topic: Annotated[
        Literal["decisions", "rejected", "rejects"], typer.Argument(help="What to show.")
    ] = "decisions",
    market: Annotated[str | None, option("--market", "Only records with this key.")] = None,
    from_start: Annotated[bool, option("--from-start", "Begin at the oldest record.")] = False,
    exit_at_end: Annotated[
        bool, option("--exit", "Show what the topic holds now, and stop.")
    ] = False,
    count: Annotated[int | None, option("--count", "Stop after this many.", "-n", min=1)] = None,
) -> None:
    """Follow committed decisions or rejects, as JSON lines."""
    from stream_pace.client.tailing import follow, read_to_end
    from stream_pace.events.decision import decision_line
    from stream_pace.events.reject import reject_line

    suffix = "decisions" if topic == "decisions" else "rejected"
    line = decision_line if topic == "decisions" else reject_line
    connection = kafka.connection()
    left = count or sys.maxsize
    interrupt_on_stop_signals()
    if exit_at_end:
        batches = read_to_end(connection, suffix, market)
    else:
        batches = follow(connection, suffix, market, from_start)
    with contextlib.suppress(KeyboardInterrupt):
        for records in batches:
            sys.stdout.buffer.write(b"".join([line(record) + b"\n" for record in records[:left]]))
            sys.stdout.buffer.flush()
            left -= len(records)
            if left <= 0:
                return


def decide(
    values: Annotated[
        list[str], typer.Argument(metavar="AGENT=VALUE...", help="Such as like=0.6 digest=0.2.")
    ],
    kafka: KafkaOptions,
    market: Annotated[str | None, option("--market", "Default: the app's only market.")] = None,
    id: Annotated[str | None, option("--id", "The item's id.")] = None,
    ts: Annotated[str | None, option("--ts", "The item's time. Default: now.")] = None,
    meta: Annotated[str | None, option("--meta", "JSON to pass through to the decision.")] = None,
    timeout: Annotated[
        float, option("--timeout", "Seconds to wait for the decision.", callback=positive)
    ] = 30,
) -> None:
    """Send one item, and print its decision as JSON."""
    from stream_pace.cli.item_arguments import parse_meta, parse_values
    from stream_pace.client.encoding import encode_item
    from stream_pace.client.session import Session
    from stream_pace.events.decision import on_one_line

    item = encode_item(parse_values(values), market, id, ts, parse_meta(meta))
    session = Session(kafka.connection(), timeout)
    (question,) = session.ask([item], timeout)
    try:
        sys.stdout.buffer.write(on_one_line(question.result()) + b"\n")
    except Rejected as error:
        raise InputError(f"The item was rejected as {error.reason}. {error}") from None
    finally:
        session.background.join()
