"""The commands that read a source."""

import contextlib
import logging
import os
import secrets
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stream_pace.cli.options import (
    AsJson,
    Bootstrap,
    KafkaOptions,
    MetricsPort,
    Properties,
    TopicOptions,
    option,
    positive,
)
from stream_pace.cli.outcome import interrupt_on_stop_signals, on_stop_signals, outlast_the_reader
from stream_pace.errors import InputError

from .options import (
    Arrivals,
    MarketName,
    MarketOptions,
    OptionalSourceNames,
    SourceNames,
    SourceOptions,
)

if TYPE_CHECKING:
    from .sources.source import Source

log = logging.getLogger(__name__)

#: In items per second. A demo of a few items need not take its whole duration.
_LEAST_DEMO_RATE = 20

MarketsFile = Annotated[
    Path | None, option("--markets", "A markets file. Default: pace, with equal weights.")
]


def _load(names: list[str], reading: SourceOptions, market: str | None) -> "Source":
    # Arrow's own allocator reserves a gigabyte of addresses, which counts under ulimit -v.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    from .sources.loading import load

    return load(names, reading, market, command=["stream-pace", *sys.argv[1:]])


def init(
    source: SourceNames, reading: SourceOptions, changes: MarketOptions, market: MarketName = None
) -> None:
    """Print a markets file for a source. --winner-column fits its weights to today's rule."""
    from stream_pace.markets_file import format_markets

    from .markets import equal_weights, with_settings
    from .studies.switching import fitted_market

    changed = changes.settings()
    markets = {}
    for name, part in _load(source, reading, market).by_market().items():
        if reading.winner_columns:
            markets[name] = fitted_market(part, changed)
        else:
            markets[name] = with_settings(equal_weights(part), changed)
    print(format_markets(markets), end="")


def replay(
    source: SourceNames,
    kafka: KafkaOptions,
    topics: TopicOptions,
    arrivals: Arrivals,
    reading: SourceOptions,
    market: MarketName = None,
    speed: Annotated[
        float | None,
        option("--speed", "Keep the data's own gaps, this many times faster.", callback=positive),
    ] = None,
    max_gap: Annotated[
        float | None,
        option("--max-gap", "With --speed, wait at most this many seconds.", callback=positive),
    ] = None,
    rate: Annotated[
        float | None, option("--rate", "Send this many items per second.", callback=positive)
    ] = None,
    skip: Annotated[int, option("--skip", "Leave out this many items first.", min=0)] = 0,
) -> None:
    """Publish a source's items to Kafka."""
    from .arrivals import length
    from .publishing.publish import prepare_app, publish
    from .publishing.schedule import Schedule

    if speed and rate:
        raise InputError("--speed and --rate both set the pace. Give one.")
    if max_gap and not speed:
        raise InputError("--max-gap shortens the data's own gaps, so it needs --speed.")
    connection = kafka.connection()
    loaded = _load(source, reading, market)
    if speed and (loaded.times is None or arrivals.order != "temporal"):
        raise InputError("--speed needs items with times, in temporal order. Use --rate.")
    if skip > length(loaded, arrivals):
        raise InputError(f"--skip is {skip:,}, but there are {length(loaded, arrivals):,} items.")
    prepare_app(connection, loaded, topics.partitions, topics.replication_factor)
    interrupted = threading.Event()
    on_stop_signals(interrupted.set)
    sent = publish(connection, loaded, arrivals, Schedule(speed, rate, max_gap), skip, interrupted)
    print(f"Sent {sent:,} items to {connection.topic('items')}.")


def simulate(
    source: SourceNames,
    arrivals: Arrivals,
    reading: SourceOptions,
    changes: MarketOptions,
    markets: MarketsFile = None,
    market: MarketName = None,
    policies: Annotated[
        list[str] | None,
        option(
            "--policy",
            "pace, adaptive, seeded, set-aside, constrained, greedy or proportional. "
            "Repeat to compare.",
        ),
    ] = None,
    seed_utility: Annotated[
        float | None, option("--seed-utility", "For seeded.", callback=positive)
    ] = None,
    slack: Annotated[float | None, option("--slack", "For constrained.", callback=positive)] = None,
    half_life_items: Annotated[
        int | None, option("--half-life-items", "For adaptive.", min=1, max=2**53)
    ] = None,
    scale: Annotated[bool, option("--scale", "Scale each agent's values to mean 1.")] = False,
    as_json: AsJson = False,
    decisions: Annotated[
        Path | None, option("--decisions", "Write every decision here, as JSON lines.")
    ] = None,
    report: Annotated[Path | None, option("--report", "Write an HTML page here.")] = None,
) -> None:
    """Allocate a source's items and report on fairness, with no broker."""
    from stream_pace.cli.tables import print_report

    from .arrivals import length
    from .markets import market_parts, scaled_to_mean_one, with_policy, with_settings
    from .studies.outputs import check_outputs, replacing
    from .studies.simulate import checkpoints, run, run_todays_rule

    if decisions and len(policies or ()) > 1:
        raise InputError("--decisions holds one run. Give one --policy with it.")
    outlast_the_reader()
    changed = changes.settings()
    check_outputs([decisions, report], [*source, markets])
    loaded = _load(source, reading, market)
    check_outputs([decisions, report], loaded.files)
    settings = {"seed_utility": seed_utility, "slack": slack, "half_life_items": half_life_items}
    traces = []
    with replacing(decisions) if decisions else contextlib.nullcontext() as lines:
        for part, base in market_parts(loaded, markets):
            base = with_settings(base, changed)
            if scale:
                part, base = scaled_to_mean_one(part, base)
            marks = checkpoints(length(part, arrivals)) if report else ()
            chosen = dict.fromkeys(policies or [base.policy])
            definitions = [with_policy(base, p, settings, part, arrivals) for p in chosen]
            today = None
            if part.winners is not None:
                traces.append(run_todays_rule(part, base, arrivals, marks))
                today = traces[-1][-1]
                print_report(today, as_json)
            for definition in definitions:
                traces.append(run(part, definition, arrivals, marks, lines, today))
                print_report(traces[-1][-1], as_json)
    if report:
        from .studies.pages import write_simulation

        write_simulation(report, loaded.label, arrivals, traces)


def demo(
    arrivals: Arrivals,
    reading: SourceOptions,
    source: OptionalSourceNames = None,
    bootstrap: Bootstrap = None,
    app: Annotated[str | None, option("--app", "Default: a fresh name.", envvar=None)] = None,
    properties: Properties = None,
    market: MarketName = None,
    metrics_port: MetricsPort = None,
    exit_at_end: Annotated[
        bool, option("--exit", "Replay at full speed, and stop after the report.")
    ] = False,
    duration: Annotated[
        float, option("--duration", "Spread the replay over this many seconds.", callback=positive)
    ] = 60,
    as_json: AsJson = False,
) -> None:
    """Run the whole pipeline on this machine."""
    from stream_pace.cli.tables import print_report
    from stream_pace.host.processes import any_port
    from stream_pace.kafka.connection import configure
    from stream_pace.local.jars import missing_tool

    from .arrivals import length
    from .demo.in_process import InOneProcess
    from .demo.with_kafka import ThroughKafka
    from .publishing.schedule import Schedule

    interrupt_on_stop_signals()
    app = app or f"demo-{secrets.token_hex(4)}"
    given = configure(bootstrap, app, properties) if bootstrap or properties else None
    loaded = _load(source or ["synthetic:notifications"], reading, market)
    running: InOneProcess | ThroughKafka
    with contextlib.ExitStack() as stack:
        if given is None and (tool := missing_tool()):
            log.warning(
                "Running WITHOUT Kafka, in one process: a local broker needs %s, and no -b was "
                "given. The decisions, report and metrics are the same; nothing is stored.",
                tool,
            )
            running = InOneProcess(loaded, app, metrics_port or any_port())
        else:
            running = ThroughKafka(stack, loaded, given, app, metrics_port)
        rate = None if exit_at_end else max(length(loaded, arrivals) / duration, _LEAST_DEMO_RATE)
        if rate:
            stack.enter_context(contextlib.suppress(KeyboardInterrupt))
            log.info("Replaying %s items per second, for you to watch there.", f"{rate:,.0f}")
        for report in running.replay(arrivals, Schedule(rate=rate)):
            print_report(report, as_json)
        if not exit_at_end:
            log.info("Serving the page and the metrics. Press Ctrl-C to stop.")
            while True:
                time.sleep(0.5)
                running.keep_up()


def experiment(
    source: SourceNames,
    out: Annotated[Path, option("--out", "The folder for figures, CSV files and the page.")],
    reading: SourceOptions,
    markets: MarketsFile = None,
    market: MarketName = None,
    items: Annotated[
        int, option("--items", "In each run of a random order.", min=1, max=2**53)
    ] = 200_000,
    seeds: Annotated[int, option("--seeds", "Runs of each, from seed 0.", min=1, max=1_000)] = 10,
) -> None:
    """Run the paper's experiments on a source."""
    from .markets import market_parts
    from .studies.experiment import run_experiment, summary, write_tables
    from .studies.pages import write_experiment

    (part, definition), *others = market_parts(_load(source, reading, market), markets)
    if others:
        raise InputError(f"{part.label} has several markets. --market chooses one.")
    out.mkdir(parents=True, exist_ok=True)
    runs = run_experiment(part, definition, items, seeds)
    write_tables(out, runs)
    page = write_experiment(out, part.label, runs)
    print(summary(runs))
    log.info("Wrote %s, with its figures and CSV files beside it.", page)


def fetch(
    data_set: Annotated[Literal["movielens"], typer.Argument(help="What to fetch.")],
    url: Annotated[str | None, option("--url", "Another address of a MovieLens zip.")] = None,
) -> None:
    """Download and check a data set, and print its path."""
    from .sources.fetch import fetch_movielens

    interrupt_on_stop_signals()
    print(fetch_movielens(url))
