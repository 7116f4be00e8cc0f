"""``make bench-scale``: memory on long streams and large files, and recovery from a kill."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import rig
from benchmarks.traffic import IDEAL
from tests.faults.load import Load
from tests.harness.commands import COMMAND, wait_until
from tests.harness.reference import AGENTS, GENRES

MILLION = 1_000_000


def progress_table(process, metric, marks):
    """Memory so far, and speed since the row before, as the metric passes each mark."""
    rows = []
    done = process.wait_for(lambda: process.metric(metric), "it starts")
    then = time.monotonic()
    for mark in marks:
        while (now_done := process.metric(metric)) < mark:
            assert process.is_running, process.log
            time.sleep(1)  # Scrapes are not free.
        rate = (now_done - done) / (time.monotonic() - then)
        rows.append(
            [f"{mark:,}", f"{rig.peak_mebibytes(process.popen.pid):,.0f} MiB", f"{rate:,.0f}"]
        )
        done = now_done
        then = time.monotonic()
    rig.print_table([metric, "peak memory so far", "per second"], rows)


def long_stream():
    """A worker clears a backlog of 20 million items, and then a monitor reads its decisions."""
    with rig.kafka() as new_app:
        app = rig.fill(new_app(IDEAL.market_table()), IDEAL.items(20 * MILLION))
        worker = app.worker()
        progress_table(worker, "items_decided_total", [n * MILLION for n in (1, 10, 20)])
        worker.stop()
        monitor = app.monitor("--interval", 15)
        progress_table(
            monitor, "monitor_decisions_total", [n * MILLION for n in (2, 5, 10, 15, 20)]
        )
        monitor.wait_for(
            lambda: monitor.metric("fairness_last_seq", scope="total") == 20 * MILLION, "it reports"
        )
        kept, error = (
            monitor.metric(f"fairness_hindsight_{n}", scope="total") for n in ("items", "error")
        )
        print(f"Hindsight over {kept:,.0f} items, with an error of {error:.1e}.\n")


def recovery(kills=5):
    """At the default session time-out, until every partition has committed again."""
    with rig.kafka() as new_app:
        markets = {f"market-{number}": {"agents": AGENTS} for number in range(20)}
        app = new_app(markets, partitions=6)
        seconds = []
        workers = [app.worker() for _ in range(3)]

        def deciding():
            found = (s for w in workers for s in w.samples("items_decided_total"))
            return sum(sample.value > 0 for sample in found) == len(markets)

        with Load(app, list(markets), rate=1_000):
            for _ in range(kills):
                wait_until(
                    lambda: all(w.metric("worker_partitions") == 2 for w in workers) and deciding(),
                    "all work",
                )
                workers.pop(0).kill()
                began = time.monotonic()
                wait_until(deciding, "every market is decided again")
                seconds.append(time.monotonic() - began)
                workers.append(app.worker())
    rig.print_table(
        ["seconds from each kill to decisions in every market"],
        [[", ".join(f"{s:.1f}" for s in seconds)]],
    )


def write_movielens(folder, ratings):
    """The 25M release's proportions: 154 ratings per user, and 62,000 movies."""
    chance = np.random.default_rng(0)
    genres = ("|".join(chance.choice(GENRES, 2, replace=False)) for _ in range(62_000))
    movies = "".join(f"{n},Title,{pair}\n" for n, pair in enumerate(genres))
    (folder / "movies.csv").write_text("movieId,title,genres\n" + movies)
    with (folder / "ratings.csv").open("w") as file:
        file.write("userId,movieId,rating,timestamp\n")
        for _ in range(ratings // 500_000):
            draws = chance.integers(
                [0, 0, 1, 8e8], [ratings // 154, 62_000, 11, 16e8], (500_000, 4)
            )
            file.writelines(f"{u},{m},{r / 2},{t}\n" for u, m, r, t in draws.tolist())


def large_file():
    rows = []
    for ratings in (2_500_000, 25_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_movielens(Path(folder), ratings)
            began = time.monotonic()
            process = subprocess.Popen(
                [*COMMAND, "simulate", folder, "--json"], stdout=subprocess.PIPE
            )
            assert json.load(process.stdout)["items"] == ratings
            usage = os.wait4(process.pid, 0)[2]
        rows.append(
            [
                f"{ratings:,}",
                f"{time.monotonic() - began:.1f} s",
                f"{usage.ru_maxrss / 1_024:,.0f} MiB",
            ]
        )
    rig.print_table(["ratings simulated", "time", "peak memory"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (large_file, recovery, long_stream)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [parts[only]] if only else parts.values():
        part()
