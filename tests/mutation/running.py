"""Running pytest in a copy of the source, forked from a process with the libraries loaded."""

import multiprocessing
import os
import resource
import sys

import pytest

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        *("numba", "numba.core.registry", "scipy.sparse", "scipy.linalg", "cvxpy", "pandas"),
        *("pytest", "hypothesis", "kafka", "aiokafka", "aiohttp.web", "confluent_kafka.admin"),
    ]
)
_OURS = ("stream_pace", "tests")


def _run(folder, arguments, variables, cpu_seconds):
    log = os.open(folder / "pytest.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.chdir(folder)
    os.environ.update(variables, TEST_WITHOUT_SERVERS="1", PYTHONPATH=str(folder))
    sys.path.insert(0, str(folder))
    for name in [name for name in sys.modules if name.partition(".")[0] in _OURS]:
        del sys.modules[name]
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))
    options = ["-xq", "--tb=line", "-m", "not slow and not soak and not clusters"]
    options += ["--ignore=stream_pace/replay", "--ignore=stream_pace/monitoring"]
    options += [f"--basetemp={folder.with_suffix('.tmp')}"]
    os._exit(pytest.main([*options, *arguments]))


def pytest_in(folder, arguments, cpu_seconds, **variables):
    """Its exit code. That is negative if it crashed or ran out of time."""
    process = _context.Process(target=_run, args=[folder, arguments, variables, cpu_seconds])
    process.start()
    process.join()
    return process.exitcode
