"""``make bench-partitions``: what it costs one worker to have many busy partitions."""

import argparse
import itertools
import time
from collections import defaultdict

import numpy as np
import psutil

from benchmarks import contenders, rig
from benchmarks.contenders import OURS, RELEASED, STREAMS
from benchmarks.latency import delays, percentiles
from benchmarks.traffic import EVERYDAY
from stream_pace.events.homes import home

LOADS = 2_000, 200


def busy_app(new_app, partitions):
    """An app with one market on each partition, and records that go to those at random."""
    by_home = {}
    for name in map("m{}".format, itertools.count()):
        by_home.setdefault(home(name, partitions), name)
        if len(by_home) == partitions:
            break
    markets = dict.fromkeys(by_home.values(), EVERYDAY.market_table()["m0"])
    keys = np.random.default_rng(0).choice(list(markets), 20_000).tolist()
    records = [
        (key, value.replace(b'"m0"', f'"{key}"'.encode()))
        for key, (_, value) in zip(keys, EVERYDAY.items(len(keys)), strict=True)
    ]
    return new_app(markets, partitions), records


def under_load(app, process, records, rate, seconds):
    """The items' waits, and the cores that the processor uses."""
    watched = psutil.Process(process.popen.pid)
    cores = []

    def measure():
        before = sum(watched.cpu_times()[:2])
        time.sleep(seconds)
        cores.append((sum(watched.cpu_times()[:2]) - before) / seconds)

    return delays(app, records, rate, seconds, measure), cores[0]


def waits(new_app, names, partitions, rounds, seconds):
    found = defaultdict(list)
    for _, name in itertools.product(range(rounds), names):
        app, records = busy_app(new_app, partitions)
        process = contenders.start(name, app, "latency")
        for rate in LOADS:
            found[name, rate].append(under_load(app, process, records, rate, seconds))
        contenders.stop(name, process)
    rows = [[name] for name in names]
    for row, rate in itertools.product(rows, LOADS):
        all_waits, cores = zip(*found[row[0], rate], strict=True)
        row += [percentiles(np.concatenate(all_waits)), f"{np.median(cores):.2f}"]
    headings = [text for rate in LOADS for text in (f"ms at {rate:,} per second", "cores")]
    rig.print_table([f"{partitions} busy partitions", *headings], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--partitions", type=int, nargs="+", default=[6, 24])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=8)
    parser.add_argument("--released", action="store_true", help="also run the last release")
    parser.add_argument("--no-peer", action="store_true", help="leave Kafka Streams out")
    options = parser.parse_args()
    names = [OURS]
    if options.released:
        assert contenders.RELEASE.install(), "This clone lacks the released commit."
        names.append(RELEASED)
    if not options.no_peer:
        contenders.build()
        names.append(STREAMS)
    with rig.kafka() as new_app:
        # Until the broker has compiled its code, it would slow down whoever went first.
        app, records = busy_app(new_app, 6)
        process = contenders.start(OURS, app)
        delays(app, records, max(LOADS))
        contenders.stop(OURS, process)
        for partitions in options.partitions:
            waits(new_app, names, partitions, options.rounds, options.seconds)


if __name__ == "__main__":
    main()
