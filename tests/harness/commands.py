"""Running the product's commands as a user would."""

import http.client
import json
import os
import subprocess
import sys
import time
from contextlib import closing
from tempfile import NamedTemporaryFile

from prometheus_client.parser import text_string_to_metric_families

from tests.harness.forks import Fork, can_fork

COMMAND = [sys.executable, "-m", "stream_pace"]


def wait_until(condition, what, timeout_seconds=90):
    deadline = time.monotonic() + timeout_seconds
    while True:
        began = time.process_time()
        if result := condition():
            return result
        assert time.monotonic() < deadline, f"timed out waiting until {what}"
        # A costly question is asked less often, so that it leaves the CPU to what it waits for.
        time.sleep(min(max(4 * (time.process_time() - began), 0.05), 0.4))


def run(*arguments, code=0, env=None, timeout=240, **options):
    command = [*COMMAND, *map(str, arguments)]
    variables = os.environ | (env or {})
    if options.keys() <= {"cwd"} and can_fork(command, env):
        with NamedTemporaryFile("r") as out, NamedTemporaryFile("r") as errors:
            fork = Fork(command, variables, options.get("cwd"), out.name, errors.name)
            try:
                done = subprocess.CompletedProcess(
                    command, fork.wait(timeout), out.read(), errors.read()
                )
            finally:
                fork.kill()
    else:
        done = subprocess.run(
            command, capture_output=True, text=True, env=variables, timeout=timeout, **options
        )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def get(port, path):
    """The status and text, or (None, "") while nothing listens."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as link:
        try:
            link.request("GET", path)
            answer = link.getresponse()
            return answer.status, answer.read().decode()
        except ConnectionError:
            return None, ""


def post(port, body, path="/v1/decide", headers=None, timeout=90):
    """The answer, with its ``content``. A body that is not bytes is sent as JSON."""
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=timeout)) as link:
        link.request("POST", path, content, {"Content-Type": "application/json"} | (headers or {}))
        answer = link.getresponse()
        answer.content = answer.read()
        answer.json = json.loads(answer.content)
        return answer


class Process:
    """A command left running, with its output in a file."""

    def __init__(self, command, log_path, port=None, env=None, may_fork=False, **options):
        self.log_path = log_path
        self.port = port
        command = list(map(str, command))
        variables = os.environ | (env or {})
        with log_path.open("wb") as log:
            if may_fork and can_fork(command, env):
                self.popen = Fork(command, variables, options.get("cwd"), log_path, log_path)
            else:
                self.popen = subprocess.Popen(
                    command, stdout=log, stderr=log, env=variables, **options
                )

    @property
    def log(self):
        return self.log_path.read_text()

    @property
    def is_running(self):
        return self.popen.poll() is None

    def wait_for(self, condition, what, **options):
        def holds():
            was_running = self.is_running
            result = condition()
            assert result or was_running, f"it exited before {what}:\n{self.log}"
            return result

        return wait_until(holds, what, **options)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"the log says {text!r}")

    def wait_until_ready(self):
        self.wait_for(lambda: get(self.port, "/readyz")[0] == 200, "it is ready")
        return self

    def samples(self, name, **labels):
        families = text_string_to_metric_families(get(self.port, "/metrics")[1])
        return [
            sample
            for family in families
            for sample in family.samples
            if sample.name == f"stream_pace_{name}" and labels.items() <= sample.labels.items()
        ]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def signal(self, number):
        self.popen.send_signal(number)

    def exit_code(self, timeout_seconds=90):
        return self.popen.wait(timeout_seconds)

    def stop(self):
        self.popen.terminate()
        assert self.exit_code(timeout_seconds=30) == 0, self.log

    def kill(self):
        self.popen.kill()
        self.popen.wait()
