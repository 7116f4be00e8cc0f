"""Solve one named input with one method, and print the seconds, the gap and the peak memory.

It is a script, so that each solve has a process and a peak memory of its own.
"""

import json
import resource
import signal
import sys
import time
import warnings
from statistics import median

import numpy as np
from scipy import sparse

from stream_pace import solve_hindsight

TOLERANCE = 1e-9


def chance():
    return np.random.default_rng(1)


def tall(items, agents):
    """With 40% zeros."""
    draws = chance()
    values = draws.random((items, agents))
    values[draws.random(values.shape, np.float32) < 0.4] = 0
    return values


def ten_bidders(items, agents):
    draws = chance()
    starts = np.arange(items + 1) * 10
    parts = draws.random(items * 10), draws.integers(agents, size=items * 10), starts
    return sparse.csr_array(parts, (items, agents))


def low_rank(size, rank):
    draws = chance()
    return draws.random((size, rank)) @ draws.random((rank, size))


SQUARE_AND_WIDE = {
    "500 x 500": lambda: chance().random((500, 500)),
    "1,000 x 1,000": lambda: chance().random((1_000, 1_000)),
    "1,500 x 1,500": lambda: chance().random((1_500, 1_500)),
    "1,500 x 1,500, ratings": lambda: chance().integers(1, 6, (1_500, 1_500)).astype(float),
    "1,500 x 1,500, rank 5": lambda: low_rank(1_500, 5),
    "50 x 2,876": lambda: chance().random((50, 2_876)),
    "3 x 20,000": lambda: chance().random((3, 20_000)),
}
TALL = {
    "41,072 x 4": lambda: tall(41_072, 4),
    "100,000 x 10": lambda: tall(100_000, 10),
    "1,000,000 x 10": lambda: tall(1_000_000, 10),
    "10,000,000 x 10": lambda: tall(10_000_000, 10),
    "100,000 x 1,000, 10 bidders": lambda: ten_bidders(100_000, 1_000),
}
LARGEST = {"1,000,000 x 100,000, 10 bidders": lambda: ten_bidders(1_000_000, 100_000)}


def proportional_response(values, seconds):
    """The textbook iteration in NumPy, until its gap is small enough or time is up."""
    shares = 1 / values.shape[1]
    deadline = time.perf_counter() + seconds
    bids = values / values.sum(axis=0)
    while True:
        for _ in range(20):
            bids /= bids.sum(axis=1, keepdims=True)
            bids *= values
            utilities = bids.sum(axis=0)
            bids /= utilities
        np.maximum(bids, 1e-200, out=bids)  # Denormal numbers are slow.
        gap = np.log((values * (shares / utilities)).max(axis=1).sum())
        if gap <= TOLERANCE or time.perf_counter() > deadline:
            return gap


def main(shape, method, seconds, slots=1):
    values = (SQUARE_AND_WIDE | TALL | LARGEST)[shape]()
    options = {"slots": slots} if slots > 1 else {}
    warnings.simplefilter("ignore")
    if method != "response":
        for small in (tall(3_000, 4), chance().random((60, 60)), ten_bidders(3_000, 1_500)):
            solve_hindsight(small[:300] if method == "cvxpy" else small, method=method)
    if method == "cvxpy":
        signal.alarm(seconds)  # Ends the process.
    times = []
    while sum(times) < 5 and len(times) < 9:
        began = time.perf_counter()
        if method == "response":
            gap = proportional_response(values, seconds)
        else:
            # At 1e-7 Clarabel runs with its own defaults, and is at its fastest.
            tolerance = 1e-7 if method == "cvxpy" and shape in TALL else TOLERANCE
            best = solve_hindsight(values, method=method, tolerance=tolerance, **options)
            gap = best.gap
        times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1_024
    print(json.dumps({"seconds": median(times), "gap": gap, "mebibytes": peak}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))
