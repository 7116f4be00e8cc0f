"""``make bench-library``: the batch kernel against NumPy, and our solver against cvxpy."""

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

import numpy as np
from scipy import sparse

from benchmarks.rig import peak_mebibytes, print_table
from stream_pace import Market, solve_hindsight


def timed(work, repeats=7):
    """The median time, and the result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return median(seconds), result


def random_values(items, agents):
    """40% zeros or, past 100 agents, 10 bidders per item."""
    chance = np.random.default_rng(0)
    if agents > 100:
        return sparse.random_array((items, agents), density=10 / agents, rng=chance, format="csr")
    values = chance.random((items, agents))
    values[chance.random(values.shape, np.float32) < 0.4] = 0
    return values


@np.errstate(divide="ignore", invalid="ignore")
def numpy_loop(values):
    weights, utilities, winners = np.ones(10), np.zeros(10), np.full(len(values), -1)
    for item, row in enumerate(values):
        best = np.where(row > 0, weights * row / utilities if item else row, -1).argmax()
        if row[best] > 0:
            utilities[best] += row[best]
            winners[item] = best
    return winners


def kernel():
    values, agents = random_values(500_000, 10), dict.fromkeys("abcdefghij", 1)
    ours, winners = timed(lambda: Market(agents).allocate_batch(values))
    theirs, expected = timed(lambda: numpy_loop(values), 3)
    assert (winners == expected).all()
    row = [f"{s / len(values) * 1e9:,.0f} ns" for s in (ours, theirs)] + [f"{theirs / ours:.0f}"]
    print_table(["allocate_batch, per item", "a NumPy loop", "ratio"], [row])


def solve(items, agents, with_cvxpy):
    more = random_values(items + items // 100, agents)
    values, repeats = more[:items], 7 if items * agents <= 10**7 else 1
    solve_hindsight(values[:2_000])
    cold, best = timed(lambda: solve_hindsight(values, method="newton"), repeats)
    warm, later = timed(lambda: solve_hindsight(more, method="newton", start=best), repeats)
    assert best.certified and later.certified
    row = [f"{items:,} x {agents:,}", f"{cold:.3f} s", f"{best.gap:.0e}", f"{cold / warm:.1f}"]
    row.append(f"{peak_mebibytes(os.getpid()):,.0f} MiB")
    if not with_cvxpy:
        return [*row, "", "", ""]
    with warnings.catch_warnings(action="ignore"):
        # At this tolerance Clarabel runs with its own defaults, and is at its fastest.
        slow, theirs = timed(lambda: solve_hindsight(values, method="cvxpy", tolerance=1e-7), 3)
    apart = np.abs(theirs.utilities / best.utilities - 1).max()
    return [*row, f"{slow:.1f} s", f"{slow / cold:.0f}", f"{apart:.0e}"]


def solver():
    sizes = [(41_072, 4), (100_000, 10), (1_000_000, 10), (10_000_000, 10), (100_000, 1_000)]
    # One process per size, so that each has its own peak of memory.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(solve, *size, n < 2).result() for n, size in enumerate(sizes)]
    headings = ["items x agents", "cold", "gap", "cold over warm", "peak memory"]
    print_table([*headings, "cvxpy", "cvxpy over cold", "utilities apart"], rows)


if __name__ == "__main__":
    kernel()
    solver()
