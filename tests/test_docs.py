"""The manual's commands and examples, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import typer

from docs.tools import settings_table
from stream_pace.cli.main import build
from stream_pace.events.reject import Reason
from stream_pace.host.processes import any_port
from tests.harness.app import App
from tests.harness.commands import Process, wait_until
from tests.harness.needs import ROOT, need_command, need_kafka

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
REFERENCE = PAGES[ROOT / "docs" / "reference.md"]


def shows(output, expected):
    lines = [" ".join(line.split()) for line in output.splitlines()]
    return all(
        any(" ".join(want.split()) in line for line in lines) for want in expected.splitlines()
    )


def test_the_tutorial_from_start_to_end(quick_java, tmp_path):
    port = any_port()
    env = {"STREAM_PACE_PORT": str(port), "STREAM_PACE_BOOTSTRAP": f"127.0.0.1:{port}"}
    follow("tutorial.md", tmp_path, env)


def test_the_adoption_guide_from_start_to_end(broker, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = {"STREAM_PACE_BOOTSTRAP": broker.address, "STREAM_PACE_APP": "adopting"}
    follow("adopting.md", tmp_path, env)


def follow(page, tmp_path, env):
    """Save the page's files and run its commands, each of which must print what the page shows."""
    running = []
    env = env | {
        "STREAM_PACE_METRICS_PORT": "0",
        "no_proxy": "127.0.0.1",
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }

    def step(command, expected):
        if command.endswith("&"):
            shell = ["sh", "-c", f"exec {command[:-1]}"]
            running.append(Process(shell, tmp_path / f"{len(running)}.log", env=env, cwd=tmp_path))
            return running[-1].wait_for_log(expected.strip())

        def is_as_shown():
            done = subprocess.run(
                command,
                shell=True,
                cwd=tmp_path,
                env=os.environ | env,
                capture_output=True,
                text=True,
            )
            print(done.stdout, done.stderr)
            assert done.returncode == 0
            return shows(done.stdout + done.stderr, expected)

        # Only status is asked again: it is how a reader waits for the worker.
        return wait_until(is_as_shown, command, 60 if "status" in command else 0)

    whole = PAGES[ROOT / "docs" / page].replace("8080", str(any_port()))
    blocks = re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", whole, re.S)
    assert len(blocks) > 5
    try:
        for name, language, text in blocks:
            if language == "console":
                for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
                    step(command, expected)
            else:
                (tmp_path / name).write_text(text)
    finally:
        for process in reversed(running):
            process.stop()


def test_the_clients_page_from_start_to_end(broker, tmp_path):
    app = App(broker.address, "stream-pace", tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", PAGES[ROOT / "docs" / "clients.md"], re.S)
    try:
        app.create({"notifications": {"agents": {"like": 1, "digest": 1}}}, partitions=2).worker()
        env = os.environ | {"STREAM_PACE_BOOTSTRAP": broker.address}
        said = [
            subprocess.check_output([sys.executable, "-c", b], env=env, text=True) for b in blocks
        ]
    finally:
        app.close()
    one, many, in_group, _, outside = said
    assert (one, many, len(in_group.splitlines()), outside) == ("like\n", "1000\n", 1_002, "like\n")


def test_make_demo():
    need_kafka()
    command = [need_command("make"), "demo", "ARGS=--exit"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "41,072 items by pace" in done.stdout


@pytest.mark.parametrize("policy", ["pace", "adaptive"])
@pytest.mark.slow
def test_agents_in_separate_processes_get_the_markets_winners(policy):
    command = [sys.executable, ROOT / "examples" / "decentralised.py", policy]
    said = subprocess.check_output(command, text=True)
    assert said == f"1000 of 1000 winners are the same as Market's, under {policy}.\n"


def test_the_reference_has_every_command_flag_and_reason():
    commands = typer.main.get_command(build()).commands
    flags = {
        flag for c in commands.values() for p in c.params for flag in p.opts if flag[:2] == "--"
    }
    assert set(re.findall(r"(?<=`)--[a-z-]+", REFERENCE)) - {"--help", "--version"} == flags
    assert not [name for name in [*commands, *Reason] if f"`{name}" not in REFERENCE]


def test_the_references_table_of_settings_is_what_their_declarations_give():
    assert settings_table.table() + "\n" in REFERENCE, "Run make settings-table."


def test_every_link_within_the_manual_leads_somewhere():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            assert target.exists(), (path.name, file)
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.M)
            assert not anchor or anchor in [
                re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
            ], (path.name, anchor)


@pytest.mark.slow
def test_the_wheel_has_one_top_level_name_and_every_file_of_the_product(tmp_path):
    wanted = set()
    for folder in ("stream_pace", "replay", "monitoring"):
        leave_out = shutil.ignore_patterns("__pycache__", "grafana", "prometheus")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=leave_out)
        files = (p.relative_to(tmp_path) for p in (tmp_path / folder).rglob("*") if p.is_file())
        wanted |= {"stream_pace/" + str(file).removeprefix("stream_pace/") for file in files}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, "-m", "build", "--wheel"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(*tmp_path.glob("dist/*.whl")) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
