"""The Dockerfile's compile step, run as a local process, and what starts from its result."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from tests.harness.commands import COMMAND
from tests.harness.needs import ROOT, need_command

DOCKERFILE = (ROOT / "Dockerfile").read_text()
NOTICE = "stream-pace is compiling its numerical code"
AGENTS = {"a": 1, "b": 2, "c": 1}
MARKETS = {
    "plain": {"agents": AGENTS, "dedupe_items": 10},
    "row": {"agents": AGENTS, "slots": 2},
    "fading": {"agents": AGENTS, "policy": "adaptive"},
    "fading-row": {"agents": AGENTS, "policy": "adaptive", "slots": 2},
    "split": {"agents": AGENTS, "policy": "proportional"},
}
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("image"), pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """Its variables, with a cache that is filled and read-only, and what the step said."""
    env = dict(re.findall(r"\b(NUMBA_\w+)=(\S+)", DOCKERFILE))
    assert env["NUMBA_CPU_NAME"] == "generic"
    folder = tmp_path_factory.mktemp("compiled")
    env["NUMBA_CACHE_DIR"] = str(folder)
    step = shlex.split(re.search(r"^RUN stream-pace (.*)", DOCKERFILE, re.M)[1])
    done = subprocess.run(
        [*COMMAND, *step], env=os.environ | env, capture_output=True, text=True, check=True
    )
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o555)
    yield env, done.stderr
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755)


def held_to_permissions():
    """Root can otherwise write anywhere."""
    if os.geteuid():
        return COMMAND
    return [need_command("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-all", *COMMAND]


def test_a_worker_and_a_monitor_start_from_the_images_cache_and_compile_nothing(image, app):
    options = {"command": held_to_permissions(), "env": image[0]}
    flags = "--log-level", "debug", "--metrics-port", 0
    app.create(MARKETS, partitions=3)
    items = [
        {"market": market, "ts": ts, "values": {"a": number % 7, "b": f"0.{number}", "c": None}}
        for market in MARKETS
        for number, ts in enumerate([None, 1.7e9, "2022-12-14T08:00:01Z"] * 20)
    ]
    app.send([*items, {"market": "plain", "values": {"a": -1}}], partition=0)
    worker = app.start("worker", "--markets", app.markets_path, *flags, **options)
    app.wait_until_caught_up()
    monitor = app.start("monitor", "--once", *flags, **options)
    assert monitor.exit_code() == 0
    found = app.verify()
    assert (found["decisions"], found["rejects"]) == (300, 1)
    assert found["forwarded"]
    assert not re.findall(r"Compiling .*", worker.log + monitor.log)


def test_a_worker_without_that_cache_names_what_it_compiles(app, tmp_path):
    flags = "--markets", app.create(MARKETS).markets_path, "--metrics-port", 0
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    worker = app.start("worker", *flags, "--log-level", "debug", env=env)
    worker.wait_for_log("Compiling stream_pace.")
    worker.kill()


def test_the_step_leaves_out_no_compiled_loop_of_the_library(image):
    declared = {
        f"{path.stem}.{name}"
        for path in (ROOT / "stream_pace").rglob("*.py")
        for name in re.findall(r"^@compiled\w*\ndef (\w+)", path.read_text(), re.M)
    }
    files = [name for _, _, names in os.walk(image[0]["NUMBA_CACHE_DIR"]) for name in names]
    assert {name.partition("-")[0] for name in files} == declared


def test_a_long_compilation_says_so_once_and_a_cached_run_says_nothing(image, tmp_path):
    def said(env):
        program = "import stream_pace; stream_pace.solve_hindsight([[1, 2], [2, 1], [3, 3]])"
        command = [sys.executable, "-c", program]
        return subprocess.run(
            command, env=os.environ | env, capture_output=True, text=True, check=True
        ).stderr

    assert image[1].count(NOTICE) == 1
    assert said({"NUMBA_CACHE_DIR": str(tmp_path)}).count(NOTICE) == 1
    assert said(image[0]) == ""
