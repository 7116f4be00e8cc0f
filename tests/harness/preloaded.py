"""What forked commands find already imported and compiled. None of it may start a thread."""

import gc
import importlib
import inspect
import os

import numpy as np
from typer.testing import CliRunner

from stream_pace import evaluate
from stream_pace.cli.main import build
from stream_pace.pacing.definition import define
from stream_pace.worker.warm_up import compile_loops

for name in ("cli.tables", "client.session", "worker.service", "kafka.status"):
    importlib.import_module(f"stream_pace.{name}")
for name in ("audit.audit", "commands", "service"):
    importlib.import_module(f"stream_pace.monitoring.{name}")
os.environ["JE_ARROW_MALLOC_CONF"] = "background_thread:false"
for name in ("commands", "sources.loading", "studies.figures", "studies.simulate"):
    importlib.import_module(f"stream_pace.replay.{name}")
for name in ("app.base", "tables", "topics", "worker"):
    importlib.import_module(f"faust.{name}")
importlib.import_module("pytest")  # multiprocessing runs the parent's main module again.
CliRunner().invoke(build(), ["status", "--timeout", "x"])  # Typer imports more as it parses.
compile_loops({"m": define({"a": 1})}, has_registry=True)
evaluate(np.random.default_rng(0).random((50, 3)), [0] * 50)
inspect.getmodule(inspect.currentframe())  # It notes each module's file, which Faust asks for.
gc.freeze()
