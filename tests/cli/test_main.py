import re
import subprocess
import sys

import pytest

from stream_pace.host.processes import any_port
from tests.harness.commands import json_lines, run

HEAVY = {"faust", "kafka", "aiokafka", "numba", "cvxpy", "matplotlib", "scipy"}


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "import stream_pace; stream_pace.Market({'a': 1}).allocate({'a': 1})"],
        ["-m", "stream_pace", "--help"],
        ["-m", "stream_pace", "demo", "--help"],
    ],
)
def test_the_library_and_help_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in said.splitlines()}
    assert "stream_pace" in loaded
    assert not loaded & HEAVY


def test_a_flag_beats_its_variable():
    source = ["simulate", "synthetic:starvation"]
    env = {"STREAM_PACE_ITEMS": "5", "STREAM_PACE_JSON": "1"}
    assert json_lines(run(*source, env=env).stdout)[0]["items"] == 5
    assert json_lines(run(*source, "--items", 7, env=env).stdout)[0]["items"] == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "absent.csv"], "Cannot read absent.csv"),
        (["simulate", "synthetic:envi"], 'Did you mean "envy"'),
        (["simulate", "synthetic:envy", "--policy", "paec"], 'Did you mean "pace"'),
        (["replay", "synthetic:envy", "--rate", "nan"], "above 0"),
        (["replay", "synthetic:envy", "--speed", "2"], "needs items with times"),
        (["worker", "--markets", "absent.toml"], "Cannot read absent.toml"),
        (["monitor", "--memory-limit", "lots"], "such as 512MiB"),
        (["status", "--app", "a b"], "cannot prefix a topic"),
    ],
)
def test_bad_usage_exits_2_with_a_message(arguments, message):
    done = (
        run(*arguments, "-b", f"127.0.0.1:{any_port()}", code=2)
        if arguments[0] != "simulate"
        else run(*arguments, code=2)
    )
    assert message in done.stderr
    assert not done.stdout


@pytest.mark.slow
def test_kubernetes_service_links_are_ignored():
    env = dict.fromkeys(["STREAM_PACE_METRICS_PORT", "STREAM_PACE_PORT"], "tcp://127.0.0.1:9464")
    done = run("demo", "--items", 9, "--exit", env=env | {"PATH": "", "JAVA_HOME": ""})
    assert "9 items by pace" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "name", "value"),
    [
        (["worker", "--markets", "x"], "METRICS_PORT", "http"),
        (["worker", "--markets", "x"], "SESSION_TIMEOUT", "99"),
        (["worker", "--markets", "x"], "STUCK_AFTER", "0"),
        (["worker"], "MARKETS", "absent.toml"),
        (["monitor"], "MEMORY_LIMIT", "lots"),
        (["monitor"], "JSON", "1"),
        (["monitor"], "SHARD", "1"),
        (["status"], "APP", "!"),
        (["status"], "BOOTSTRAP", "user:secret@a b"),
        (["status"], "SECURITY_PROTOCOL", "TLS"),
        (["status"], "PROPERTIES", "absent.properties"),
        (["simulate", "synthetic:envy"], "POLICY", "paec"),
    ],
)
def test_a_variable_that_is_at_fault_is_named_and_no_other(arguments, name, value):
    env = {"STREAM_PACE_BOOTSTRAP": f"127.0.0.1:{any_port()}", "STREAM_PACE_LOG_LEVEL": "warning"}
    said = run(*arguments, code=2, env=env | {f"STREAM_PACE_{name}": value}).stderr
    assert re.findall(r"STREAM_PACE_(\w+)", said) == [name]
    assert "secret" not in said


def test_a_flag_that_is_at_fault_is_not_blamed_on_its_variable():
    said = run("monitor", "--interval", 0, code=2, env={"STREAM_PACE_INTERVAL": "5"}).stderr
    assert "--interval" in said
    assert "STREAM_PACE" not in said


def test_an_unreachable_broker_gives_one_line():
    address = f"127.0.0.1:{any_port()}"
    (line,) = run("status", "-b", address, code=1).stderr.splitlines()
    assert f"Cannot reach Kafka at {address}" in line


def test_results_are_utf8_whatever_the_locale(tmp_path):
    (tmp_path / "f.csv").write_bytes("点赞\n1\n".encode())
    assert '"点赞" = 1' in run("init", tmp_path / "f.csv", env={"PYTHONIOENCODING": "ascii"}).stdout
