"""``make bench``: our worker beside other stream processors, on one broker and one topic."""

import argparse
import re
import sys
import tempfile
from collections import defaultdict
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median

import msgspec
import numpy as np

from benchmarks import contenders, rig
from benchmarks.contenders import CEILING, FAUST, OURS, QUIX, RELEASED, STREAMS
from benchmarks.latency import delays, percentiles, round_trips
from benchmarks.traffic import EVERYDAY, IDEAL, KINDS
from stream_pace.kafka.topics import Admin
from tests.harness.commands import wait_until
from tests.harness.records import defined
from tests.harness.reference import pace_winners
from tests.harness.registry import Apicurio

#: How much of the topic each is timed on.
ITEMS = dict.fromkeys([OURS, RELEASED, FAUST, QUIX, STREAMS, CEILING], 2_000_000)
ITEMS |= {FAUST: 50_000, QUIX: 400_000}
#: Items per second, for the table of latencies.
LOADS = 20, 200, 2_000


class Winner(msgspec.Struct):
    winner: str | None


def run_once(contender, app, count, warm_up, expected=None):
    process = contenders.start(contender, app)
    speed = rig.measure(app, process, count, warm_up)
    if expected:
        with Admin(app.connection) as admin:
            wait_until(lambda: admin.ends("decisions", [0])[0] >= count, "they are committed")
    contenders.stop(contender, process)
    if expected:
        decode = msgspec.json.Decoder(Winner).decode
        found = [decode(r.value()).winner for r in islice(app.stream("decisions"), count)]
        # Transaction markers take up a few of the offsets that were waited for.
        assert len(found) > count - 1_000 and found == expected[: len(found)], (
            f"{contender} differs"
        )
    rig.start_again(app)
    return speed


def print_speeds(speeds):
    """Medians. Returns the rates."""
    rates = {name: median(s.items_per_second for s in runs) for name, runs in speeds.items()}
    first = next(iter(rates.values()))
    rig.print_table(
        [
            "processor",
            "items per second",
            "range",
            "stream-pace's speed-up",
            "CPU per item",
            "peak memory",
        ],
        [
            [
                name,
                f"{rates[name]:,.0f}",
                "{:,.0f} to {:,.0f}".format(
                    *np.percentile([s.items_per_second for s in runs], [0, 100])
                ),
                f"{first / rates[name]:.2f}",
                f"{median(s.cpu_microseconds for s in runs):.1f} µs",
                f"{max(s.peak_mebibytes for s in runs):.0f} MiB",
            ]
            for name, runs in speeds.items()
        ],
    )
    return rates


def throughput(new_app, rounds, names):
    count = max(ITEMS.values())
    markets = EVERYDAY.market_table()
    app = rig.fill(new_app(markets), EVERYDAY.items(count))
    speeds = defaultdict(list)
    values = (msgspec.json.decode(value)["values"] for _, value in EVERYDAY.items(count))
    expected = pace_winners(markets["m0"]["agents"], values)
    for _ in range(rounds):
        for name in names:
            count = ITEMS[name]
            winners = None if name == CEILING else expected
            speeds[name].append(run_once(name, app, count, count / 10, winners))
    return print_speeds(speeds)


def latency(new_app, rates):
    """No processor gets more than a quarter of its rate, since tuning for latency lowers that."""
    records = list(EVERYDAY.items(100_000))
    rows = []
    for name, full in rates.items():
        app = new_app(EVERYDAY.market_table())
        process = contenders.start(name, app, "latency")
        cells = dict.fromkeys(LOADS, "")
        # The heaviest load goes first, so that Java has compiled its code before the others.
        for load in sorted((load for load in LOADS if load <= full / 4), reverse=True):
            cells[load] = percentiles(delays(app, records, load))
        contenders.stop(name, process)
        rows.append([name, *cells.values()])
    loads = [f"at {load:,} per second" for load in LOADS]
    rig.print_table(["median / 99th percentile, ms", *loads], rows)


def lone_items(new_app, count=3_000):
    """Two workers get one item at a time, in turn, so that the machine treats both alike."""
    apps = {name: new_app(EVERYDAY.market_table()) for name in (OURS, RELEASED)}
    processes = {name: contenders.start(name, app) for name, app in apps.items()}
    values = [value for _, value in EVERYDAY.items(count)]
    turns = zip(*(round_trips(app, values) for app in apps.values()), strict=True)
    seconds = np.array(list(turns))[count // 3 :]
    for name, process in processes.items():
        contenders.stop(name, process)
    rows = [[name, percentiles(own)] for name, own in zip(apps, seconds.T, strict=True)]
    rig.print_table(["median / 99th percentile, ms", "a lone item"], rows)


def traffic(new_app, registry, rounds, containing, with_release, count=500_000):
    def filled(kind, count=count):
        app = new_app(kind.market_table(), kind.partitions)
        if kind.has_registry:
            (path := app.folder / "registry").write_text(f"schema.registry.url={registry.url}")
            app.flags += ["-F", path]
        return rig.fill(app, kind.items(count, registry))

    def raced(contender, kind, app):
        if not kind.has_key:  # The last run left its forwarded copies there.
            app = filled(kind)
        return rig.race(app, partial(contenders.start, contender, app), pacemaker, count)

    pacemaker = filled(IDEAL, 16 * count)
    rows = []
    ideal = 0.0
    for name, kind in KINDS.items():
        if name != "ideal" and not re.search(containing, name):
            continue
        app = filled(kind)
        # With no warm-up: most forwarding is over before a tenth of the decisions are written.
        speed = run_once(OURS, app, count, warm_up=0)
        ratios = [raced(OURS, kind, app) for _ in range(rounds)]
        # The ideal against itself shows what the method alone adds, which is taken out.
        ideal = ideal or median(ratios)
        ratios = [ratio / ideal for ratio in ratios]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        rows.append([name, f"{median(ratios):.2f}", spread, f"{speed.peak_mebibytes:.0f} MiB"])
        is_in_release = all(market.format <= 3 for market in defined(kind.market_table()).values())
        if with_release and is_in_release:
            rows[-1].append(f"{raced(RELEASED, kind, app) / ideal:.2f}")
        app.delete_topic("items")
        print(*rows[-1], sep=" | ", file=sys.stderr)
    headings = ["traffic", "against the ideal", "range", "peak memory"]
    rig.print_table([*headings, RELEASED] if with_release else headings, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["peers", "traffic", "lone"])
    parser.add_argument("--no-latency", action="store_true")
    parser.add_argument("--kind", default="", help="only the traffic whose name matches this")
    parser.add_argument("--peer", default="", help="only the peers whose name matches this")
    parser.add_argument("--released", action="store_true", help="also run the last release")
    options = parser.parse_args()
    if options.released:
        assert contenders.RELEASE.install(), "This clone lacks the released commit."
    names = [name for name in ITEMS if options.released or name != RELEASED]
    names = [name for name in names if name == OURS or re.search(options.peer, name)]
    with rig.kafka() as new_app:
        if options.released and options.only in (None, "lone"):
            lone_items(new_app)
        if options.only in (None, "peers"):
            contenders.build()
            rates = throughput(new_app, options.rounds, names)
            if not options.no_latency:
                latency(new_app, rates)
        if options.only in (None, "traffic"):
            with tempfile.TemporaryDirectory() as folder, Apicurio(Path(folder)) as registry:
                traffic(new_app, registry, options.rounds, options.kind, options.released)


if __name__ == "__main__":
    main()
