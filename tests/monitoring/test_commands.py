"""The options and exit codes of monitor and verify, with no broker."""

import json
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from stream_pace.cli.main import build
from stream_pace.cli.options import KafkaOptions
from stream_pace.errors import ClusterError, ConfigError
from stream_pace.fairness.tracker import Tracker
from stream_pace.monitoring import commands
from stream_pace.monitoring.shard import Shard
from tests.harness.commands import json_lines
from tests.harness.reference import make_items
from tests.processing.test_processor import HERE, THERE, TWO


@pytest.fixture
def run(memory, monkeypatch):
    """What a command does to its whole process is only noted, in ``run.process``."""
    memory.create(TWO, 2).send(make_items(30, HERE) + make_items(10, THERE)).decide()
    monkeypatch.setattr(KafkaOptions, "connection", lambda _: memory.connection)
    process = Mock()
    for name in ("logs", "collect_rarely", "on_stop_signals", "os"):
        monkeypatch.setattr(commands, name, getattr(process, name))

    def run(command, *arguments):
        return CliRunner().invoke(build(command), [command, *map(str, arguments)])

    run.process = process
    return run


def covered(result):
    return {r["market"]: (r["scope"], r["items"]) for r in json_lines(result.stdout)}


def test_once_prints_the_scope_and_the_shard_that_are_asked_for(run):
    assert covered(run("monitor", "--once", "--json")) == {
        HERE: ("total", 30),
        THERE: ("total", 10),
    }
    recent = ["--scope", "recent", "--recent-items", 1, "--shards", 2, "--shard", 1]
    assert covered(run("monitor", "--once", "--json", *recent)) == {THERE: ("recent", 1)}
    result = run("monitor", "--once")
    assert (result.exit_code, f"Market {HERE}: 30 items by pace" in result.stdout) == (0, True)
    run.process.logs.set_up.assert_called_with("info", "plain")
    run("monitor", "--once", "--log-format", "json", "--log-level", "error")
    run.process.logs.set_up.assert_called_with("error", "json")


def test_once_fails_if_a_market_does_and_prints_the_others(run, monkeypatch, caplog):
    report = Tracker.report

    def failing(tracker, *arguments, **options):
        return report(tracker, *arguments, **options) if tracker.market == HERE else 1 / 0

    monkeypatch.setattr(Tracker, "report", failing)
    result = run("monitor", "--once", "--json")
    assert (result.exit_code, list(covered(result))) == (1, [HERE])
    assert caplog.messages == [f"Market {THERE} failed: ZeroDivisionError: division by zero"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--json"],
        ["--interval", 0],
        ["--recent-items", 0],
        ["--seed", -1],
        ["--seed", 2**63],
        ["--shards", 0],
        ["--shards", 10_001],
        ["--shard", -1],
    ],
)
def test_an_option_out_of_its_range_is_named(run, arguments):
    result = run("monitor", *arguments)
    assert (result.exit_code, arguments[0] in result.output) == (2, True)


def test_a_shard_past_the_last_is_refused(run):
    assert isinstance(run("monitor", "--once", "--shard", 1).exception, ConfigError)


@pytest.mark.parametrize("is_default", [True, False])
def test_each_option_reaches_the_job_and_the_service(
    run, memory, monkeypatch, tmp_path, is_default
):
    job = Mock()
    service = Mock()
    job.return_value.run.side_effect = None if is_default else ClusterError("Kafka is away.")
    monkeypatch.setattr("stream_pace.monitoring.job.Job", job)
    monkeypatch.setattr("stream_pace.monitoring.service.Service", service)
    monkeypatch.setattr("stream_pace.host.processes.is_free", lambda _: True)
    options = {
        "--interval": (15, 3),
        "--recent-items": (100_000, 7),
        "--seed": (0, 2**63 - 1),
        "--state-dir": (None, tmp_path),
        "--shards": (1, 10_000),
        "--shard": (0, 2),
        "--stuck-after": (60, 5),
        "--give-up-after": (300, 6),
        "--max-agent-series": (1_000, 8),
        "--metrics-port": (9465, 9),
    }
    values = {flag: both[not is_default] for flag, both in options.items()}
    given = [] if is_default else [f"{flag}={value}" for flag, value in values.items()]
    assert run("monitor", *given, *[] if is_default else ["--memory-limit=1MiB"]).exit_code == 0

    interval, recent, seed, folder, shards, shard, stuck, give_up, series, port = values.values()
    limit_bytes = 2**31 if is_default else 2**20
    shard = Shard(shard, shards)
    job.assert_called_once_with(memory.connection, recent, limit_bytes, seed, folder, shard)
    service.assert_called_once_with(job.return_value, series, stuck)
    service.return_value.serve.assert_called_once_with("127.0.0.1", port, interval)
    job.return_value.run.assert_called_once_with(interval, give_up)
    run.process.logs.set_up.assert_called_once_with("info", "text")
    run.process.on_stop_signals.assert_called_once_with(job.return_value.stop)
    run.process.os._exit.assert_called_once_with(0 if is_default else 1)


def test_verify_exits_with_1_on_a_break(run, memory):
    result = run("verify")
    assert (result.exit_code, result.stdout[:2]) == (0, "OK")
    memory.alter("decisions", 0, 5, price=7.0)
    result = run("verify", "--json")
    assert (result.exit_code, json.loads(result.stdout)["ok"]) == (1, False)
