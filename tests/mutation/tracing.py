"""A pytest plugin that notes how long each test takes, and which lines of the source it runs."""

import json
import os
import time
from collections import defaultdict
from pathlib import Path

import coverage
import pytest

_tracer = coverage.Coverage(data_file=None, include=["stream_pace/*", "monitoring/*"])
_seconds = {}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    began = time.monotonic()
    _tracer.start()
    _tracer.switch_context(item.nodeid)
    try:
        return (yield)
    finally:
        _tracer.stop()
        _seconds[item.nodeid] = time.monotonic() - began


def pytest_sessionfinish():
    data = _tracer.get_data()
    tests = defaultdict(dict)
    for file in data.measured_files():
        tests[str(Path(file).relative_to(Path.cwd().resolve()))] = data.contexts_by_lineno(file)
    Path(os.environ["TRACE_PATH"]).write_text(json.dumps({"seconds": _seconds, "tests": tests}))
