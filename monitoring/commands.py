"""The ``monitor`` and ``verify`` commands."""

import logging
import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from stream_pace.cli.options import (
    AsJson,
    KafkaOptions,
    ServiceOptions,
    StuckAfter,
    option,
    positive,
    size_bytes,
)
from stream_pace.cli.outcome import exit_code_of, on_stop_signals
from stream_pace.host import logs
from stream_pace.host.garbage import collect_rarely

log = logging.getLogger(__name__)


def monitor(
    kafka: KafkaOptions,
    service: ServiceOptions,
    interval: Annotated[
        float, option("--interval", "Seconds between reports.", callback=positive)
    ] = 15,
    once: Annotated[bool, option("--once", "Print one report per market, and stop.")] = False,
    as_json: AsJson = False,
    scope: Annotated[
        Literal["total", "recent"], option("--scope", "What --once prints.")
    ] = "total",
    recent_items: Annotated[
        int, option("--recent-items", "How many items the recent scope covers.", min=1)
    ] = 100_000,
    memory_limit: Annotated[
        str, option("--memory-limit", "Memory for all markets; above it, hindsight is sampled.")
    ] = "2GiB",
    state_dir: Annotated[
        Path | None, option("--state-dir", "Save progress here, and go on from it.")
    ] = None,
    seed: Annotated[int, option("--seed", "The seed of the sample.", min=0, max=2**63 - 1)] = 0,
    shards: Annotated[
        int, option("--shards", "How many monitors share the partitions.", min=1, max=10_000)
    ] = 1,
    shard: Annotated[int, option("--shard", "Which of them this is, from 0.", min=0)] = 0,
    stuck_after: StuckAfter = 60,
) -> None:
    """Compare decisions with the hindsight optimum, and serve the measures."""
    if as_json and not once:
        raise typer.BadParameter(
            "it needs --once. A running monitor has /reports.", param_hint="--json"
        )
    logs.set_up(
        service.log_level, "plain" if once and service.log_format == "text" else service.log_format
    )
    from stream_pace.cli.tables import print_report

    from .job import Job
    from .service import Service
    from .shard import Shard

    job = Job(
        kafka.connection(),
        recent_items,
        size_bytes(memory_limit),
        seed,
        state_dir,
        Shard(shard, shards),
    )
    collect_rarely()
    if once:
        for report in job.once(scope):
            print_report(report, as_json)
        if job.follower.failures:
            raise typer.Exit(1)
        return
    on_stop_signals(job.stop)
    served = Service(job, service.max_agent_series, stuck_after)
    served.serve(service.metrics_host, service.port(9465), interval)
    # A solve may still be running, and Python would tear down the libraries under it.
    os._exit(exit_code_of(lambda: job.run(interval, service.give_up_after)))


def verify(kafka: KafkaOptions, as_json: AsJson = False) -> None:
    """Check every outcome and every winner, and the stored state against them."""
    import msgspec

    from .audit.audit import audit

    findings = audit(kafka.connection())
    print(msgspec.json.encode(findings).decode() if as_json else findings.describe())
    if not findings.ok:
        raise typer.Exit(1)
