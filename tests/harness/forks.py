"""Commands forked from a process that has already imported their libraries.

The tests start over a thousand commands, and importing takes most of a short one's time. Each is
still a process of its own, with its own arguments, variables, signals and exit code. The tests of
the demo, the tutorial, the compose file and Kubernetes start Python afresh.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.harness.preloaded"])


def can_fork(command, env):
    """Other variables may be read as Python starts."""
    is_ours = command[:2] == [sys.executable, "-m"]
    return is_ours and all(name.startswith("STREAM_PACE_") for name in env or {})


def _run(module, arguments, env, cwd, stdout_path, stderr_path):
    for descriptor, path in ((1, stdout_path), (2, stderr_path)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


class Fork:
    """As much of ``subprocess.Popen`` as the tests use. The two files must exist."""

    def __init__(self, command, env, cwd, stdout_path, stderr_path):
        self.args = _, _, module, *arguments = command
        details = module, arguments, env, cwd or Path.cwd(), stdout_path, stderr_path
        self._process = _context.Process(target=_run, args=details)
        self._process.start()
        self.pid = self._process.pid
        self.terminate = self._process.terminate
        self.kill = self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)
