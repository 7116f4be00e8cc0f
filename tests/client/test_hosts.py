"""The client in the programs that people run it in."""

import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from stream_pace.host.processes import any_port
from tests.harness.brokers import start
from tests.harness.commands import Process, get
from tests.harness.needs import ROOT
from tests.harness.reference import AGENTS

ONE = {"m": {"agents": AGENTS}}
BIN = Path(sys.executable).parent
#: Python may run a signal handler between any two lines, so this closes at each in turn.
CLOSE_AT_EVERY_LINE = """
import faulthandler, itertools, sys
from stream_pace import Client

faulthandler.dump_traceback_later(120, exit=True)
client = Client(*sys.argv[1:])
ids = itertools.count()

def interrupted(call, at):
    lines = itertools.count()
    def trace(frame, event, _):
        if event == "line" and next(lines) == at:
            client.close()
        return None if "encoding" in frame.f_code.co_filename else trace
    client.send({"like": 1}, id=next(ids))
    sys.settrace(trace)
    call()
    sys.settrace(None)
    return next(lines) > at

for call in (
    lambda: client.send({"like": 1}, id=next(ids)),
    lambda: client.decide({"like": 1}, id=next(ids)),
    client.flush,
):
    assert sum(1 for _ in itertools.takewhile(lambda at: interrupted(call, at), range(999))) > 10
client.close()
print(next(ids))
"""
CLOSE_ON_SIGNAL = """
import itertools, os, signal, sys
from stream_pace import Client

client = Client(*sys.argv[1:])
sent = 0

def stop(*_):
    client.close()
    os.write(1, b"%d" % sent)
    os._exit(0)

signal.signal(signal.SIGALRM, stop)
client.send({"like": 1}, id=f"{os.getpid()}-first")
signal.setitimer(signal.ITIMER_REAL, 0.03)
for number in itertools.count():
    client.send({"like": 1}, id=f"{os.getpid()}-{number}")
    sent += 1
"""
UNDER_GEVENT = """
from gevent import monkey
monkey.patch_all()
import os, signal, sys, gevent, psutil
from stream_pace import Client, DecisionTimeout

bootstrap, app = sys.argv[1:]
with Client(bootstrap.replace("127.0.0.1", "localhost"), app + "-new") as unused:
    ticks = []
    ticker = gevent.spawn(lambda: [(gevent.sleep(0.01), ticks.append(1)) for _ in range(9_999)])
    try:
        unused.decide({"like": 1}, timeout_seconds=3)
    except DecisionTimeout:
        ticker.kill()
    assert len(ticks) > 5, "other greenlets did not run"

first, second = Client(bootstrap, app), Client(bootstrap, app)
calls = [gevent.spawn([first, second][n % 2].decide, {"like": 1}, meta=n) for n in range(100)]
assert [call.get().meta for call in calls] == list(range(100))
assert len(list(first.decisions(group=app + "-group", idle_seconds=0))) == 100
files = psutil.Process().num_fds()
for _ in range(10):
    assert len(list(second.decisions(idle_seconds=0))) == 100
assert psutil.Process().num_fds() < files + 10

signal.signal(signal.SIGALRM, lambda *_: (first.close(), os._exit(0)))
first.send({"like": 1}, id="last")
signal.setitimer(signal.ITIMER_REAL, 0.001)
gevent.sleep(60)
sys.exit("the handler did not run")
"""
WSGI_APP = """
from stream_pace import Client

client = Client()
client.decide({"like": 1}, meta="preloaded")

def app(environ, start_response):
    decision = client.decide({"like": 1}, meta=environ["PATH_INFO"])
    start_response("200 OK", [])
    return [decision.meta.encode()]
"""


def run_script(script, app):
    command = [sys.executable, "-c", script, app.bootstrap, app.name]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def sent_ids(app):
    return [json.loads(record.value()).get("id") for record in app.stream("items")]


def host(app, source, port, *command):
    (app.folder / "hosted.py").write_text(source)
    env = app.connection.variables() | {"HOME": str(app.folder)}
    process = Process(command, app.folder / "host.log", port, env, cwd=app.folder)
    app.processes.append(process)
    return process


def test_close_may_interrupt_a_call_at_any_line_and_each_item_is_sent_once(app):
    app.create(ONE).worker()
    count = int(run_script(CLOSE_AT_EVERY_LINE, app))
    assert sent_ids(app) == list(range(count))


def test_close_in_a_signal_handler_flushes_a_busy_sender(app):
    app.create(ONE)
    counts = [int(run_script(CLOSE_ON_SIGNAL, app)) for _ in range(3)]
    # Each also sent its first, and perhaps the one that was interrupted.
    assert sum(counts) + 3 <= len(sent_ids(app)) <= sum(counts) + 6


def test_under_gevent_several_clients_ask_read_and_close(app):
    app.create(ONE).worker().wait_until_ready()
    run_script(UNDER_GEVENT, app)
    assert sent_ids(app)[-1] == "last"


@pytest.mark.parametrize("first", ["", "from gevent import monkey; monkey.patch_all()"])
def test_gunicorn_with_gevent_and_preload_answers_every_request(app, first):
    app.create(ONE).worker().wait_until_ready()
    port = any_port()
    flags = ["-k", "gevent", "--preload", "-w", 2, "-b", f"127.0.0.1:{port}"]
    server = host(app, first + WSGI_APP, port, BIN / "gunicorn", *flags, "hosted:app")
    try:
        server.wait_for(lambda: get(port, "/")[0], "it listens")
        paths = [f"/{number}" for number in range(200)]
        with ThreadPoolExecutor(20) as threads:
            answers = list(threads.map(lambda path: get(port, path), paths))
        assert answers == [(200, path) for path in paths]
    finally:
        server.stop()
    assert "Traceback" not in server.log


@pytest.mark.parametrize("is_patched_first", [True, False])
def test_under_eventlet_it_refuses_at_once_and_points_to_serve(app, is_patched_first):
    steps = [
        "import eventlet; eventlet.monkey_patch()",
        "import stream_pace; c = stream_pace.Client()",
    ]
    script = "\n".join([*(steps if is_patched_first else steps[::-1]), "c.send({'like': 1})"])
    env = os.environ | app.connection.variables()
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    assert re.search(r"ConfigError: .* eventlet .* stream-pace serve", done.stderr)


def test_the_manuals_lifespan_flushes_at_uvicorns_sigterm_with_the_broker_paused(
    own_broker, new_app
):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "clients.md").read_text(), re.S)
    (source,) = [block for block in blocks if "lifespan" in block]
    broker = own_broker()
    app = new_app(start(broker)).create(ONE)
    port = any_port()
    server = host(app, source, port, BIN / "uvicorn", "--port", port, "hosted:app")
    server.wait_for(lambda: get(port, "/chance")[0] == 202, "it has sent one")
    server.wait_for(lambda: sent_ids(app), "that has arrived")
    broker.process.send_signal(signal.SIGSTOP)
    try:
        assert [get(port, "/chance")[0] for _ in range(20)] == [202] * 20
        server.popen.terminate()
        server.wait_for_log("Waiting for application shutdown")
    finally:
        broker.process.send_signal(signal.SIGCONT)
    server.exit_code()
    assert len(sent_ids(app)) == 21
