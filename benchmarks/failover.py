"""How long decisions stall while one broker of three is frozen, or cut off from the controller.

Each partition has a caller that asks for one decision after another. A stall is the longest call.
"""

import argparse
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from stream_pace import Client
from tests.faults.test_other_clusters import one_market_per_partition
from tests.harness.app import App
from tests.harness.cluster import NODES, Cluster
from tests.harness.commands import wait_until

PARTITIONS = 6
KAFKAS_DEFAULTS = {"broker.session.timeout.ms": 9_000, "broker.heartbeat.interval.ms": 2_000}


def longest_call(client, market, calls, is_over):
    longest = 0.0
    while not is_over.is_set():
        began = time.monotonic()
        client.decide({"a": 1}, market=market, timeout_seconds=120)
        longest = max(longest, time.monotonic() - began)
        calls[market] += 1
    return longest


def strike(cluster, client, markets, fault, node):
    """How long the controller took to replace the broker, and each partition's stall."""
    calls = dict.fromkeys(markets, 0)
    is_over = threading.Event()

    def wait_for_calls(count):
        before = dict(calls)
        wait_until(lambda: all(calls[m] > before[m] + count for m in markets), "calls return", 120)

    with ThreadPoolExecutor(len(markets)) as threads:
        stalls = [threads.submit(longest_call, client, m, calls, is_over) for m in markets]
        try:
            wait_for_calls(20)
            with getattr(cluster, fault)(node):
                began = time.monotonic()
                cluster.wait_until_dropped(node)
                replaced_seconds = time.monotonic() - began
                wait_for_calls(3)
                is_over.set()
                return replaced_seconds, sorted(stall.result() for stall in stalls)
        finally:
            is_over.set()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--request-timeout-ms", type=int, default=30_000, help="The brokers'.")
    parser.add_argument("--faults", nargs="+", default=["frozen", "cut_off"])
    options = parser.parse_args()
    settings = KAFKAS_DEFAULTS | {"request.timeout.ms": options.request_timeout_ms}
    markets = one_market_per_partition(PARTITIONS)
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), None, settings) as cluster:
        app = App(cluster.bootstrap, "failover", Path(folder), session_seconds=10)
        try:
            app.create({name: {"agents": {"a": 1}} for name in markets}, PARTITIONS)
            app.worker().wait_until_ready()
            with Client(cluster.bootstrap, app.name) as client:
                for fault in options.faults:
                    for node in NODES:
                        replaced, stalls = strike(cluster, client, markets, fault, node)
                        each = ", ".join(f"{stall:.1f}" for stall in stalls)
                        print(
                            f"{fault} {node}: replaced after {replaced:.1f} s; stalls of {each} s"
                        )
                        cluster.wait_until_whole()
        finally:
            app.close()


if __name__ == "__main__":
    main()
