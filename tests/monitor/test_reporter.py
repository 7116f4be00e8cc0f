import math
import threading

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_pace.fairness.tracker import Tracker
from stream_pace.metrics.families import GaugeTable, gauge
from stream_pace.metrics.server import exposition
from stream_pace.monitor import reporter as scheduling
from stream_pace.monitor.follower import Follower
from stream_pace.monitor.reporter import Reporter
from stream_pace.monitor.standing import Standing
from stream_pace.pacing.definition import define
from tests.fairness.test_hindsight import random_values
from tests.fairness.test_report import tracked
from tests.harness.commands import wait_until
from tests.harness.records import Partition


@pytest.fixture
def follower():
    return Follower(lambda *_: None, 100, 2**30)


def add(follower, *names):
    for name in names:
        follower.trackers[name] = tracked(random_values(50, 3), recent_items=100)
        follower.trackers[name].market = name
    return {name: tracker.definition for name, tracker in follower.trackers.items()}


def test_many_slow_markets_leave_threads_for_a_large_quick_one(follower, monkeypatch):
    monkeypatch.setattr(scheduling, "_SMALL_BYTES", 0)
    slow = [f"slow-{number}" for number in range(6)]
    reporter = Reporter(follower)
    reporter.update(add(follower, *slow, "quick"))
    for name in slow:
        reporter._last[name].seconds = 60
    released = threading.Event()
    report = Tracker.report
    before = reporter.standings

    def held_report(tracker, *arguments):
        assert tracker.market == "quick" or released.wait(60)
        return report(tracker, *arguments)

    def changed():
        reporter.work(1)
        return [name for name, each in reporter.standings.items() if each is not before[name]]

    monkeypatch.setattr(Tracker, "report", held_report)
    reporter.begin_round(add(follower, *slow, "quick"))
    assert wait_until(changed, "one market is solved") == ["quick"]
    released.set()
    wait_until(lambda: len(changed()) == 7, "all are solved")


@pytest.mark.parametrize("small_bytes", [0, math.inf])
def test_a_market_that_fails_keeps_its_standing_and_is_tried_again(
    follower, small_bytes, monkeypatch
):
    monkeypatch.setattr(scheduling, "_SMALL_BYTES", small_bytes)
    reporter = Reporter(follower)
    reporter.update(add(follower, "m"))
    before = reporter.standings["m"]
    with monkeypatch.context() as patch:
        patch.setattr(Tracker, "report", lambda *_: 1 / 0)
        reporter.update(definitions := add(follower, "m"))
    assert (reporter.standings["m"] is before, follower.failures) == (True, {"m": 1})
    reporter.update(definitions)
    assert len(reporter.standings["m"].history) == 2


@pytest.mark.parametrize(("epoch", "items"), [(1, 50), (2, 0), (3, 0)])
def test_a_rounds_definition_replaces_another_unless_that_is_of_a_later_epoch(
    follower, epoch, items
):
    follower.trackers["m"] = tracked(random_values(50, 3), settings={"epoch": 2}, recent_items=9)
    reporter = Reporter(follower)
    reporter.update({"m": define({"new": 1}, epoch=epoch)})
    assert reporter.standings["m"].judged.items == items


def test_a_spread_markets_decisions_count_from_whichever_partitions_they_come():
    table = {"agents": {"a": 1}, "spread": True}
    follower = Follower(lambda *_: define(**table), 100, 2**30)
    for number in range(2):
        follower.observe(Partition({"m": table}, number, 2).feed({"values": {"a": 1}}).decisions)
    follower.flush()
    assert follower.trackers["m"].home_seqs == {0: 1, 1: 1}
    assert not follower.failures


def test_a_round_can_be_spread_over_many_turns(follower):
    reporter = Reporter(follower)
    reporter.begin_round(add(follower, "a", "b"))
    assert (reporter.work(0), reporter.is_in_round, reporter.has_reported) == (False, True, False)
    assert (reporter.work(60), reporter.is_in_round, reporter.has_reported) == (True, False, True)
    assert (list(reporter.standings), reporter.work(60)) == (["a", "b"], False)


@pytest.mark.parametrize("recent_items", [30, 100])
def test_the_recent_report_is_right_whether_or_not_it_covers_everything(recent_items):
    tracker = tracked(random_values(50, 3), recent_items=recent_items)
    assert Standing.of(tracker).solved["recent"].report == tracker.report("recent")


def test_a_table_of_gauges_reads_as_prometheus_clients_own_text_does():
    names = ['a "b"', "back\\slash\\n", "new\nline", "żółw {x}", "", "none"]
    values = [np.float64(1e-9), True, 10**17, math.inf, np.int64(3), math.nan]
    ours = GaugeTable("app", [{"market": name} for name in names]).text("x", "Help.", values)
    samples = [([name], float(value)) for name, value in zip(names, values, strict=True)]
    theirs = exposition([gauge("x", "Help.", ["market"], samples)], "app").decode()
    assert list(text_string_to_metric_families(ours)) == list(
        text_string_to_metric_families(theirs)
    )
    assert ours.count("\n") == 7
