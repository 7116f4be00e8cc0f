"""``make bench-partitions``: what it costs to have many busy partitions, and to move them."""

import argparse
import itertools
import re
import time
from collections import defaultdict

import numpy as np
import psutil

from benchmarks import contenders, rig
from benchmarks.contenders import OURS, RELEASED, STREAMS
from benchmarks.latency import WARM_UP_SECONDS, delays, percentiles
from benchmarks.traffic import EVERYDAY
from stream_pace.events.homes import home
from tests.harness.commands import wait_until

LOADS = 200, 2_000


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
        delays(app, records, max(LOADS), seconds=0)  # New logs make the first seconds slow.
        for rate in LOADS:
            found[name, rate].append(under_load(app, process, records, rate, seconds))
        contenders.stop(name, process)
    rows = [[name] for name in names]
    for row, rate in itertools.product(rows, LOADS):
        all_waits, cores = zip(*found[row[0], rate], strict=True)
        row += [percentiles(np.concatenate(all_waits)), f"{np.median(cores):.2f}"]
    headings = [text for rate in LOADS for text in (f"ms at {rate:,} per second", "cores")]
    rig.print_table([f"{partitions} busy partitions", *headings], rows)


def hand_overs(new_app, names, partitions=12, rate=500, seconds=8):
    """The longest wait of each partition while a third worker joins, and while one stops."""
    rows = []
    for name in names:
        app, records = busy_app(new_app, partitions)
        workers = [contenders.start(name, app) for _ in range(2)]
        half = {partitions // 2}
        wait_until(lambda w=workers, h=half: {len(_assigned(x)) for x in w} == h, "they share")
        homes = np.array([home(key, partitions) for key, _ in records])
        homes = homes[int(rate * WARM_UP_SECONDS) :]
        events = {
            "calm": lambda: None,
            "a join": lambda n=name, a=app, own=workers: own.append(contenders.start(n, a)),
            "a stop": workers[0].stop,
        }
        for event, meanwhile in events.items():
            before = _owners(workers)
            found = delays(app, records, rate, 2 * seconds, meanwhile)
            after = _owners(workers)
            longest = {p: found[homes[: len(found)] == p].max() for p in range(partitions)}
            staying = [longest[p] for p in longest if before[p] is after[p]]
            moving = [longest[p] for p in longest if before[p] is not after[p]]
            cells = [f"{max(each) * 1_000:,.0f}" if each else "" for each in (staying, moving)]
            rows.append([name, event, str(len(moving)), *cells])
        for worker in workers:
            worker.kill()
    headings = ["processor", "during", "partitions that move", "longest wait if staying, ms"]
    rig.print_table([*headings, "if moving"], rows)


def _assigned(worker):
    lines = re.findall(r"Assigned partitions: (.*)\.", worker.log) if worker.is_running else []
    return list(map(int, re.findall(r"\d+", "".join(lines[-1:]))))


def _owners(workers):
    return {partition: worker for worker in workers for partition in _assigned(worker)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--partitions", type=int, nargs="*", default=[6, 24])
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
        hand_overs(new_app, [name for name in names if name != STREAMS])


if __name__ == "__main__":
    main()
