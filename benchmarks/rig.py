"""What the benchmarks on Kafka share: a broker, its topics, and a stopwatch that stays outside."""

import os
import re
import secrets
import signal
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from stream_pace.host.processes import any_port
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.topics import Admin
from stream_pace.local.broker import LocalBroker
from tests.harness.app import App
from tests.harness.commands import wait_until

_BLOCK_ITEMS = 50_000


@contextmanager
def kafka():
    """Gives a function that makes apps on a new broker."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        apps = []

        def new_app(markets, partitions=1):
            apps.append(App(broker.address, f"bench-{secrets.token_hex(3)}", folder, 10))
            apps[-1].may_fork = False  # A fork would share memory that it then seems to use.
            return apps[-1].create(markets, partitions)

        with LocalBroker(
            folder / "kafka", any_port(), {"log.segment.delete.delay.ms": 0}
        ) as broker:
            try:
                yield new_app
            finally:
                for process in [process for app in apps for process in app.processes]:
                    process.kill()
                broker.stop(grace_seconds=0)


def fill(app, records):
    producer = app.producer(**{"partitioner": "murmur2_random", "linger.ms": 50})
    for number, (key, value) in enumerate(records):
        producer.produce(app.topic("items"), value, key)
        if number % _BLOCK_ITEMS == 0:
            producer.flush()
    assert producer.flush(60) == 0
    return app


def start_again(app):
    """Keep the items, and drop all that came of them."""
    for suffix in ("decisions", "rejected", "state"):
        app.delete_topic(suffix)
    groups = app.admin.list_consumer_groups().result().valid
    if app.name in [group.group_id for group in groups]:
        app.admin.delete_consumer_groups([app.name])[app.name].result(30)
    with Admin(app.connection) as admin:
        ensure_topics(admin)


def peak_mebibytes(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1_024


@dataclass
class Speed:
    items_per_second: float
    cpu_microseconds: float
    peak_mebibytes: float


def measure(app, process, count, warm_up):
    """Watch the output grow, from ``warm_up`` records to 95% of ``count``."""
    watched = psutil.Process(process.popen.pid)
    with Admin(app.connection) as admin:
        partitions = range(admin.topics()["decisions"].partitions)

        def reading(least):
            def has_reached():
                assert process.is_running, process.log
                end = sum(admin.ends("decisions", partitions, committed=False).values())
                return end >= least and (end, time.monotonic(), sum(watched.cpu_times()[:2]))

            return np.array(wait_until(has_reached, f"{least} are written", 900))

        first = reading(max(warm_up, 1))
        done, seconds, cpu_seconds = reading(count * 0.95) - first
    return Speed(done / seconds, cpu_seconds / done * 1e6, peak_mebibytes(watched.pid))


def race(app, start, pacemaker, count):
    """A worker's rate over all ``count`` items, against that of one with a longer backlog.

    The two take turns on one core, so whatever else slows the machine down slows both alike.
    """
    with Admin(app.connection) as first, Admin(pacemaker.connection) as second:
        partitions = range(first.topics()["decisions"].partitions)

        def written():
            ours = sum(first.ends("decisions", partitions, committed=False).values())
            return np.array([ours, second.ends("decisions", [0], committed=False)[0]])

        reference = pacemaker.worker()
        reference.wait_for(lambda: written()[1], "the pacemaker has begun")
        reference.signal(signal.SIGSTOP)
        process = start()
        process.wait_for(lambda: written()[0], "the worker has begun")
        for each in (process, reference):
            for thread in psutil.Process(each.popen.pid).threads():
                os.sched_setaffinity(thread.id, [min(os.sched_getaffinity(0))])
        reference.signal(signal.SIGCONT)
        before = written()
        process.wait_for(lambda: written()[0] >= count * 0.98, "the worker is nearly done")
        ours, theirs = written() - before
        assert before[1] + theirs < second.ends("items", [0])[0], "the pacemaker ran out of items"
    for each, its_app in ((process, app), (reference, pacemaker)):
        each.stop()
        start_again(its_app)
    return ours / theirs


def print_table(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
