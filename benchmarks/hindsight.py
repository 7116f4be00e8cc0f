"""``make bench-hindsight``: our solver against cvxpy and proportional response."""

import argparse
import json
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.one_solve import LARGEST, SQUARE_AND_WIDE, TALL, TOLERANCE, chance
from benchmarks.rig import print_table
from stream_pace import solve_hindsight
from tests.harness.programs import best_utilities

LIMIT_SECONDS = 30
LIMIT_BYTES = 4 * 10**9


def script(name, *arguments, limited=True):
    """What it printed, or why it printed nothing."""

    def limit_memory():
        resource.setrlimit(resource.RLIMIT_AS, (LIMIT_BYTES, LIMIT_BYTES))

    done = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name(name), *map(str, arguments)],
        preexec_fn=limit_memory if limited else None,
        capture_output=True,
        text=True,
    )
    if done.returncode == -signal.SIGALRM:
        return f"over {LIMIT_SECONDS} s"
    if "MemoryError" in done.stderr:
        return "out of memory"
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def solved(shape, method, slots=1, **options):
    seconds = 20 * LIMIT_SECONDS if shape in TALL else LIMIT_SECONDS
    return script("one_solve.py", shape, method, seconds, slots, **options)


def cell(result):
    if isinstance(result, str):
        return result
    missed = f", gap {result['gap']:.0e}" if result["gap"] > TOLERANCE else ""
    return f"{result['seconds']:.3g} s{missed}"


def speed_up(ours, theirs):
    return "" if isinstance(theirs, str) else f"{theirs['seconds'] / ours['seconds']:,.1f}"


def ours_on(shape, **options):
    ours = solved(shape, "newton", **options)
    assert ours["gap"] <= TOLERANCE
    return ours, [shape, cell(ours), f"{ours['gap']:.0e}", f"{ours['mebibytes']:,.0f} MiB"]


OURS = ["items x agents", "stream-pace", "gap", "peak memory"]


def square_and_wide():
    rows = []
    for shape in SQUARE_AND_WIDE:
        _, row = ours_on(shape)
        others = [solved(shape, "cvxpy", limited=False), solved(shape, "response")]
        rows.append([*row, *map(cell, others)])
    rows += [[*ours_on(shape)[1], "", ""] for shape in LARGEST]
    print_table([*OURS, "cvxpy", "proportional response"], rows)


def tall():
    rows = []
    for number, shape in enumerate(TALL):
        ours, row = ours_on(shape, limited=False)
        convex = solved(shape, "cvxpy", limited=False) if number < 2 else ""
        rows.append([*row, speed_up(ours, convex)])
    ours, (shape, *row) = ours_on("100,000 x 10", slots=3)
    convex = solved(shape, "cvxpy", slots=3, limited=False)
    rows.append([f"{shape}, 3 slots", *row, speed_up(ours, convex)])
    print_table([*OURS, "speed-up over cvxpy"], rows)


def timed(solve, *arguments, **options):
    began = time.perf_counter()
    return solve(*arguments, **options), time.perf_counter() - began


def ranked():
    positions = [1 / place for place in range(1, 6)]
    rows = []
    for items, agents in ((100, 50), (100_000, 10), (1_000, 1_000)):
        values = chance().random((items, agents))
        runs = [timed(solve_hindsight, values, positions=positions) for _ in range(5)]
        best = runs[0][0]
        seconds = median(seconds for _, seconds in runs)
        assert best.certified and best.method == "newton"
        rows.append([f"{items:,} x {agents:,}", f"{seconds:.3g} s", f"{best.gap:.0e}", ""])
        if items == 100:
            runs = [timed(best_utilities, values, np.ones(agents), positions) for _ in range(3)]
            assert np.allclose(runs[0][0], best.utilities, rtol=1e-3)
            rows[-1][-1] = f"{median(theirs for _, theirs in runs) / seconds:,.0f}"
    print_table(["items x agents", "with five positions", "gap", "speed-up over cvxpy"], rows)


def small_markets():
    runs = [script("report_round.py") for _ in range(3)]
    rows = [
        [name, f"{median(run[number] for run in runs):.2f} s"]
        for number, name in enumerate(["the first round", "the second round"])
    ]
    print_table(["1,000 small markets", "stream-pace"], rows)


PARTS = {"square": square_and_wide, "tall": tall, "ranked": ranked, "markets": small_markets}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    for part in [only] if only else PARTS:
        PARTS[part]()
