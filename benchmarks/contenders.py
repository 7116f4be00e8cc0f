"""How each stream processor is started on an app's items and decisions topics."""

import secrets
import subprocess
import sys
from pathlib import Path

from tests.harness.commands import Process
from tests.harness.needs import ROOT
from tests.harness.release import Release

PEERS = Path(__file__).with_name("peers")
BUILT = ROOT / "build" / "peers"

OURS = "stream-pace"
FAUST = "plain Faust"
QUIX = "Quix Streams"
STREAMS = "Kafka Streams"
CEILING = "copy loop"
RELEASED = "release 0.2.0"
RELEASE = Release("0.2.0")
_COMMANDS = {
    FAUST: [sys.executable, PEERS / "plain_faust.py"],
    QUIX: [BUILT / "venv" / "bin" / "python", PEERS / "quix.py"],
    STREAMS: ["java", "-Xmx1g", "-XX:+UseParallelGC", "-cp", f"{BUILT}:{BUILT}/jars/*", "Streams"],
    CEILING: [sys.executable, PEERS / "copy_loop.py"],
}


def build():
    """Quix pins its own Kafka client, so it gets an environment of its own."""
    steps = [
        [sys.executable, "-m", "venv", BUILT / "venv"],
        [BUILT / "venv" / "bin" / "pip", "install", "-q", "-r", PEERS / "requirements.txt"],
        ["mvn", "-B", "-q", "dependency:copy-dependencies", f"-DoutputDirectory={BUILT}/jars"],
        ["javac", "-cp", f"{BUILT}/jars/*", "-d", BUILT, "Streams.java"],
    ]
    for step in steps:
        subprocess.run(step, cwd=PEERS, check=True, stdout=sys.stderr)


def start(contender, app, mode="rate"):
    """A peer is tuned for ``rate`` or for ``latency``. Our worker has nothing to tune."""
    if contender == OURS:
        return app.worker()
    if contender == RELEASED:
        return RELEASE.start(app, "worker", "--markets", app.markets_path, "--metrics-port", 0)
    name = f"peer-{secrets.token_hex(3)}"
    arguments = app.bootstrap, name, app.topic("items"), app.topic("decisions"), mode
    log_path = app.folder / f"{name}.log"
    app.processes.append(Process([*_COMMANDS[contender], *arguments], log_path, cwd=app.folder))
    return app.processes[-1]


def stop(contender, process):
    if contender in (OURS, RELEASED):
        process.stop()
    process.kill()
