import gc
import logging
import os
import secrets

import pytest
from hypothesis import HealthCheck, settings

from stream_pace.host import processes
from tests.harness.app import App
from tests.harness.brokers import RESTFUL, new_broker, running
from tests.harness.memory import MemoryApp
from tests.harness.needs import need_kafka, need_path
from tests.harness.quick_broker import quick_options

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Whatever points the developer's own commands at a real cluster must not reach a test.
for variable in [name for name in os.environ if name.startswith("STREAM_PACE_")]:
    if variable != "STREAM_PACE_CACHE_DIR":
        del os.environ[variable]
# Tests run side by side, and BLAS's waiting threads would take the CPU from each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each test process has its own ports, since another's look free until their servers have started.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_WORKERS = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
processes.PORTS = processes.PORTS[_WORKER::_WORKERS]
# Tests build lists of up to a million items, which the default would search for cycles throughout.
gc.set_threshold(50_000)
# It would show up in the log of whichever test happens to run first.
logging.getLogger("stream_pace.numeric.compile_notice").disabled = True


def pytest_collection_finish():
    """The garbage collector would otherwise go through every library and test again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with running(new_broker(tmp_path_factory.mktemp("kafka"), RESTFUL)) as local:
        yield local


@pytest.fixture
def quick_java(monkeypatch):
    """A broker that a command starts maps its classes from the archive, as the tests' own do."""
    need_kafka()
    monkeypatch.setenv("JDK_JAVA_OPTIONS", " ".join(f'"{each}"' for each in quick_options()))


@pytest.fixture
def new_app(tmp_path):
    """Makes apps on any cluster, and ends their processes after the test."""
    apps = []

    def make(bootstrap, name=None, **settings):
        name = name or f"test-{secrets.token_hex(4)}"
        apps.append(App(bootstrap, name, tmp_path, **settings))
        return apps[-1]

    yield make
    for made in apps:
        made.close()


@pytest.fixture
def app(broker, new_app):
    return new_app(broker.address)


@pytest.fixture
def memory(monkeypatch):
    return MemoryApp(monkeypatch)


@pytest.fixture
def own_broker(tmp_path):
    """Makes brokers that a test may configure, start and kill."""
    made = []

    def make(*options, **named):
        made.append(new_broker(tmp_path / f"kafka-{len(made)}", *options, **named))
        return made[-1]

    yield make
    for local in made:
        local.stop(grace_seconds=0)


@pytest.fixture(scope="session")
def movielens():
    return need_path("ml-latest-small")


@pytest.fixture(scope="session")
def movietweetings():
    return need_path("movietweetings-100K")
