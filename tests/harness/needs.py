"""What a test needs of the machine. Without it the test skips or, under CI=true, fails."""

import os
import shutil
from pathlib import Path

import pytest

from stream_pace.local.jars import KAFKA_VERSION, missing_tool

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("TEST_DATA", ROOT.parent / "shared" / "data"))


def lacking(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI lacks {what}")
    pytest.skip(f"needs {what}")


def need_server():
    if os.environ.get("TEST_WITHOUT_SERVERS"):
        pytest.skip("needs a server")


def need_kafka(version=KAFKA_VERSION):
    need_server()
    if tool := missing_tool(version):
        lacking(f"{tool}, to run Apache Kafka")


def need_command(name):
    return shutil.which(name) or lacking(f"the command {name}")


def need_path(name):
    return DATA / name if (DATA / name).exists() else lacking(f"the data set {name} in {DATA}")
