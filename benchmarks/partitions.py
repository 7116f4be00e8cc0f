"""``make bench-partitions``: what it costs to have many busy partitions, and to move them."""

import argparse
import itertools
import json
import re
import time
from collections import defaultdict

import numpy as np
import psutil

from benchmarks import contenders, rig
from benchmarks.contenders import OURS, RELEASED, STREAMS
from benchmarks.latency import WARM_UP_SECONDS, delays, percentiles
from benchmarks.traffic import EVERYDAY
from stream_pace import Client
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
    cores = []

    def measure():
        before = _cpu_seconds(process)
        time.sleep(seconds)
        cores.append((_cpu_seconds(process) - before) / seconds)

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


def two_workers(name, app, partitions):
    workers = [contenders.start(name, app) for _ in range(2)]
    wait_until(lambda: {len(_assigned(each)) for each in workers} == {partitions // 2}, "shared")
    return workers


def hand_overs(new_app, name, rounds, partitions=12, rate=500, seconds=8):
    """The longest wait of any item while a third worker joins, and while one of three stops."""
    app, records = busy_app(new_app, partitions)
    other, _ = busy_app(new_app, partitions // 3)
    workers = two_workers(name, app, partitions)
    delays(app, records, rate, seconds=0)
    homes = np.array([home(key, partitions) for key, _ in records])
    homes = homes[int(rate * WARM_UP_SECONDS) :][: rate * seconds]
    events = {
        "calm": lambda: None,
        # A worker that starts takes a core for seconds, whichever group it joins.
        "a start in another app": lambda: contenders.start(name, other).wait_until_ready().stop(),
        "a join": lambda: workers.append(contenders.start(name, app)),
        "a stop": lambda: workers.pop(0).stop(),
    }
    longest = defaultdict(list)
    moved = {}
    for _, event in itertools.product(range(rounds), events):
        before = _owners(workers)
        found = delays(app, records, rate, seconds, events[event])
        after = _owners(workers)
        moved[event] = [p for p in range(partitions) if before[p] is not after[p]]
        is_moving = np.isin(homes, moved[event])
        longest[event].append([found[these].max(initial=0) for these in (~is_moving, is_moving)])
    for worker in workers:
        worker.kill()
    rows = [
        [event, str(len(moved[event])), *map(_median_and_range, np.transpose(longest[event]))]
        for event in events
    ]
    headings = [f"{name}, during", "partitions that move", "longest wait if staying, ms"]
    rig.print_table([*headings, "if moving"], rows)


def shared_work(new_app, partitions=6, count=600_000):
    """What each of two workers does for one spread market, whose items a client places."""
    market = EVERYDAY.market_table()["m0"] | {"spread": True}
    app = new_app({"m0": market}, partitions)
    workers = [each.wait_until_ready() for each in two_workers(OURS, app, partitions)]
    items = [json.loads(value) for _, value in EVERYDAY.items(20_000)]
    before = [_cpu_seconds(each) for each in workers]
    with Client(app.bootstrap, app.name) as client:
        for item in itertools.islice(itertools.cycle(items), count):
            client.send(**item)
    app.wait_until_caught_up()
    used = np.array([_cpu_seconds(each) for each in workers]) - before
    rows = []
    for number, (worker, seconds) in enumerate(zip(workers, used, strict=True), 1):
        items_part = worker.metric("items_decided_total") / count
        rows.append([str(number), f"{items_part:.1%}", f"{seconds / used.sum():.1%}"])
        worker.stop()
    rig.print_table(["worker", "of the items", "of the CPU"], rows)


def _median_and_range(seconds):
    low, middle, high = np.percentile(seconds, [0, 50, 100]) * 1_000
    return f"{middle:,.0f} ({low:,.0f} to {high:,.0f})" if high else ""


def _cpu_seconds(process):
    return sum(psutil.Process(process.popen.pid).cpu_times()[:2])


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
        hand_overs(new_app, OURS, options.rounds)
        shared_work(new_app)


if __name__ == "__main__":
    main()
