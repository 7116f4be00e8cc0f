"""What the worker and the front count, as Prometheus reads it."""

import math
import re
from collections import Counter
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_pace.metrics import worker
from stream_pace.metrics.front import FrontStats
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.server import exposition
from stream_pace.metrics.worker import PartitionStats, SchemaWait, process_metrics, worker_metrics
from stream_pace.processing.batch import Counts
from tests.harness.needs import ROOT
from tests.harness.records import Partition
from tests.processing.test_processor import HERE, THERE

MANUAL = (ROOT / "docs" / "monitoring.md").read_text()
BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 3_600, math.inf]


class Scrape:
    def __init__(self, metrics):
        self.families = list(text_string_to_metric_families(exposition(metrics, "app").decode()))

    def values(self, name, *labels):
        """Those of one metric, by the values of these labels."""
        return {
            tuple(sample.labels[label] for label in labels): sample.value
            for family in self.families
            for sample in family.samples
            if sample.name == f"stream_pace_{name}"
        }

    def value(self, name):
        return self.values(name).get(())

    def catalogue(self):
        found = {}
        for family in self.families:
            name = family.name.removeprefix("stream_pace_")
            name += "_total" if family.type == "counter" else ""
            labels = {label for sample in family.samples for label in sample.labels}
            found[name] = family.type, labels - {"app", "le"}
        return found


def in_manual(heading):
    section = MANUAL.partition(f"\n### {heading}\n")[2].partition("\n#")[0]
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \| ([\w, ]*) \|", section, re.M)
    return {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows}


def scraped(stats):
    return Scrape(worker_metrics(stats, Selection(9)))


def commit(stats, partition, *items):
    writes = partition.feed(*items)
    stats.committed(writes.counts, writes.next_offset, 0.02)
    return stats


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    clock.monotonic = clock.time = lambda: clock.now
    monkeypatch.setattr(worker, "time", clock)
    return clock


def test_the_workers_metrics_have_the_types_and_labels_that_the_manual_gives():
    market = {"agents": {"a": 1}, "policy": "adaptive", "min_value": 0.5}
    stats = commit(PartitionStats(), Partition({"m": market}), {"values": {"a": 1}})
    stats.restored(1)
    found = Scrape([*worker_metrics({0: stats}, Selection(9)), *process_metrics(7, True)])
    contact = {"kafka_last_contact_timestamp_seconds": ("gauge", set())}
    assert found.catalogue() == in_manual("Worker") | contact


@pytest.mark.parametrize("is_accepted", [False, True])
def test_a_worker_says_when_kafka_answered_and_whether_it_took_its_file(is_accepted):
    found = Scrape(process_metrics(7, is_accepted))
    assert found.value("kafka_last_contact_timestamp_seconds") == 7
    assert found.value("markets_file_accepted") == is_accepted


def test_counts_add_up_over_transactions():
    table = {"agents": {"a": 1, "b": 1}, "min_value": 0.5, "epoch": 4}
    partition = Partition({HERE: table, THERE: table}, 0, 2)
    rows = [{"a": 2, "b": 0.1}, {"a": 3, "b": 0.2}, {"a": 0.3}, {}]
    items = [{"market": HERE, "values": values} for values in rows]
    stats = PartitionStats()
    for _ in range(2):
        commit(stats, partition, *items, {"market": THERE, "values": {}}, b"bad")
    found = scraped({0: stats})
    assert found.values("items_decided_total", "market") == {(HERE,): 8}
    assert found.value("items_unallocated_total") == 4
    assert found.value("values_floored_total") == 6
    assert found.value("items_forwarded_total") == 2
    assert +Counter(found.values("items_rejected_total", "reason")) == {("not_json",): 2}
    assert found.value("market_epoch") == 4
    assert found.value("worker_partitions") == 1
    assert found.values("agent_wins_total", "epoch", "agent") == {("4", "a"): 4, ("4", "b"): 0}
    assert found.values("agent_utility", "agent") == {("a",): 10, ("b",): 0}
    assert found.values("transaction_duration_seconds_sum", "partition") == {("0",): 0.04}
    assert found.value("transaction_failures_total") == found.value("restores_total") == 0


def test_lag_is_known_from_a_restore_until_kafka_has_been_silent_for_15_seconds(clock):
    stats = PartitionStats()
    stats.end_offset = 9
    assert scraped({3: stats}).value("lag_offsets") is None
    stats.restored(2)
    clock.now += 14.5
    found = scraped({3: stats})
    assert found.values("lag_offsets", "partition") == {("3",): 7}
    assert found.values("held_back_offsets", "partition") == {("3",): 0}
    assert found.values("restores_total", "partition") == {("3",): 1}
    stats.committed(Counts(), 12, 0.02)
    assert scraped({3: stats}).value("lag_offsets") == 0
    clock.now += 0.5
    found = scraped({3: stats})
    assert found.value("lag_offsets") is found.value("held_back_offsets") is None


def test_a_partition_has_moved_only_when_its_offset_has(clock):
    stats = PartitionStats()
    for clock.now, offset, moved_at in [(101, 0, 100), (102, 1, 102), (103, 1, 102)]:
        stats.committed(Counts(), offset, 0.02)
        assert stats.moved_at == moved_at


def test_a_delay_runs_from_the_records_timestamp_and_is_never_negative(clock):
    stats = PartitionStats()
    for oldest_ms in (97_500, None, 200_000):
        stats.committed(Counts(oldest_ms=oldest_ms), 1, 0.02)
    found = scraped({0: stats})
    assert found.value("decision_delay_seconds_sum") == 2.5
    assert found.value("decision_delay_seconds_count") == 2


def test_a_wait_for_the_registry_is_timed_from_its_start(clock):
    waiting = PartitionStats()
    waiting.schema_wait = SchemaWait(since=96, message="")
    found = scraped({0: PartitionStats(), 1: waiting})
    assert found.values("schema_registry_wait_seconds", "partition") == {("0",): 0, ("1",): 4}


def test_the_fronts_metrics_have_the_types_and_labels_that_the_manual_gives():
    assert Scrape(FrontStats(["/a"], [200]).metrics(0, 0)).catalogue() == in_manual("Front")


def test_the_front_counts_calls_from_zero():
    stats = FrontStats(["/a", "/b"], [200, 499])
    for seconds in (1, 2):
        stats.answered("/a", 499, seconds)
    found = Scrape(stats.metrics(waiting_items=5, connections=3))
    assert found.values("front_calls_total", "route", "status") == {
        ("/a", "200"): 0,
        ("/a", "499"): 2,
        ("/b", "200"): 0,
        ("/b", "499"): 0,
    }
    assert found.values("front_call_duration_seconds_sum", "route") == {("/a",): 3, ("/b",): 0}
    assert found.value("front_waiting_items") == 5
    assert found.value("front_connections") == 3


def test_a_histograms_bucket_holds_every_time_up_to_its_bound():
    stats = FrontStats(["/a"], [200])
    for seconds in [*BOUNDS[:-1], 1e6]:
        stats.answered("/a", 200, seconds)
    buckets = Scrape(stats.metrics(0, 0)).values("front_call_duration_seconds_bucket", "le")
    counts = {float(bound): count for (bound,), count in buckets.items()}
    assert counts == {bound: count for count, bound in enumerate(BOUNDS, 1)}
