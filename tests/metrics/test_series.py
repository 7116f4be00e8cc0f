from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_pace.metrics import server
from stream_pace.metrics.fairness import FairnessSeries
from stream_pace.metrics.families import agents_per_market
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.worker import PartitionStats, process_metrics, worker_metrics
from stream_pace.monitor.sequences import Sequences
from stream_pace.monitor.standing import Standing
from stream_pace.pacing.definition import define
from tests.fairness.test_report import tracked
from tests.harness.records import Partition


def exported(standings, cap):
    series = FairnessSeries("app", cap)
    series.update(standings)
    return list(text_string_to_metric_families(series.text.decode()))


def samples(families, name):
    return [s for family in families for s in family.samples if s.name == f"stream_pace_{name}"]


def stats_after(*items):
    stats = PartitionStats()
    writes = Partition({"m": {"agents": dict.fromkeys("abc", 1)}}).feed(*items)
    stats.committed(writes.counts, writes.next_offset, 0.02)
    return {0: stats}


def test_the_cap_is_shared_and_small_markets_keep_all_their_agents():
    assert agents_per_market({"a": 900, "b": 3, "c": 900}, 103) == {"a": 50, "b": 3, "c": 50}


def test_the_worker_keeps_the_agents_with_least_utility():
    stats = stats_after({"values": {"a": 5}}, {"values": {"b": 9}}, {"values": {"c": 1}})
    kept = samples(worker_metrics(stats, Selection(2)), "agent_utility")
    assert {s.labels["agent"]: s.value for s in kept} == {"a": 5, "c": 1}


def test_wins_count_only_this_workers_own_across_restores():
    markets = {"m": {"agents": {"a": 1}}}
    stats = PartitionStats()
    partition = Partition(markets)
    for is_ours, wins in [(False, 0), (True, 2), (False, 2), (True, 4)]:
        partition.restart(markets)
        for _ in range(2):
            batch = partition.feed({"values": {"a": 1}})
            if is_ours:
                stats.committed(batch.counts, batch.next_offset, 0.02)
        found = samples(worker_metrics({0: stats}, Selection(9)), "agent_wins_total")
        assert sum(sample.value for sample in found) == wins


def test_the_monitor_keeps_the_agents_with_most_regret():
    standing = Standing.of(tracked([[1, 1], [1, 0], [1, 0], [1, 1]], recent_items=9))
    kept, _ = samples(exported({"m": standing}, 1), "fairness_agent_relative_regret")
    assert kept.value == standing.judged.max_relative_regret > 0.4
    assert kept.labels["agent"] == "b"


def test_a_markets_figures_exist_when_its_agents_have_no_series():
    values = np.ones((5_000, 4))
    values[100, 0] = 9.2e18
    families = exported({"m": Standing.of(tracked(values, recent_items=5_000))}, cap=0)
    assert not samples(families, "fairness_agent_starved")
    assert [s.value for s in samples(families, "fairness_starved_agents")] == [1]
    (largest,) = samples(families, "fairness_max_part_over_share")
    assert largest.value == pytest.approx(4 / 3, abs=0.01)


@pytest.mark.parametrize(("policy", "scope"), [("pace", "total"), ("adaptive", "recent")])
def test_an_adaptive_market_is_judged_by_its_recent_items(policy, scope):
    values = np.ones((30_000, 2))
    values[:10_000, 1] = 0
    standing = Standing.of(tracked(values, policy=policy, recent_items=5_000))
    assert standing.judged.scope == scope
    assert standing.settled_regrets.max() < 0.01
    other = standing.solved["recent" if scope == "total" else "total"]
    assert policy == "pace" or other.report.max_relative_regret > 0.3


def test_regret_does_not_count_during_warm_up():
    standing = Standing.of(tracked([[1, 1], [1, 0], [1, 0], [1, 1]], recent_items=9))
    assert not standing.settled_regrets.any()


def test_the_worst_agent_gets_a_series_and_turnover_is_bounded_per_hour():
    now = [0]
    chance = np.random.default_rng(0)
    markets = {f"m{n}": define(dict.fromkeys(map(str, range(50)), 1)) for n in range(120)}
    selection = Selection(100, lambda: now[0])
    ever = set()
    for now[0] in range(0, 3_600, 15):
        trouble = {market: chance.random(50) for market in markets}
        trouble["m0"][7] += now[0] > 1_800
        shown = {(m, a) for m, agents in selection.choose(markets, trouble).items() for a in agents}
        assert len(shown) == 100
        ever |= shown
    assert 100 < len(ever) <= 200
    assert ("m0", 7) in shown


def test_even_a_cap_of_one_series_passes_to_a_worse_agent_in_time():
    now = [0]
    markets = {"m": define({"a": 1, "b": 1})}
    selection = Selection(1, lambda: now[0])
    for now[0], trouble, shown in [(0, [1, 0], 0), (3_599, [0, 1], 0), (9_000, [0, 1], 1)]:
        assert selection.choose(markets, {"m": np.array(trouble)})["m"].tolist() == [shown]


@pytest.mark.parametrize(
    ("runs", "breaks"),
    [
        ([(1, 1, 5), (1, 6, 9), (2, 1, 3)], {}),
        ([(1, 2, 5)], {"gap": 1}),
        ([(1, 1, 5), (2, 2, 3)], {"gap": 1}),
        ([(1, 1, 5), (1, 5, 9), (1, 10, 11)], {"repeat": 1}),
        ([(2, 1, 5), (1, 6, 9)], {"repeat": 1}),
        ([(1, 1, 5), "skip", (1, 9, 9), (1, 11, 11)], {"gap": 1}),
        ([(1, 1, 5), "skip", (1, 3, 9)], {"repeat": 1}),
    ],
)
def test_a_skip_explains_one_gap_and_no_repeat(runs, breaks):
    sequences = Sequences()
    for run in runs:
        sequences.skipped(0) if run == "skip" else sequences.check("m", *run)
    assert sequences.breaks == breaks


def test_no_label_comes_from_a_record():
    stats = stats_after({"market": "intruder", "values": {}}, {"values": {"intruder": 1}})
    families = list(worker_metrics(stats, Selection(10)))
    assert sum(s.value for s in samples(families, "items_rejected_total")) == 2
    assert "intruder" not in str([s.labels for family in families for s in family.samples])


def test_every_series_has_a_sentence_of_help():
    standing = Standing.of(tracked([[1, 1], [1, 0]], recent_items=9))
    families = [
        *worker_metrics(stats_after({"values": {"a": 5}}), Selection(9)),
        *process_metrics(0, True),
        *exported({"m": standing}, 9),
    ]
    assert [family.name for family in families if not family.documentation.endswith(".")] == []


@pytest.mark.parametrize("has_page", [False, True])
def test_a_server_logs_the_address_of_what_it_serves(has_page, caplog, monkeypatch):
    monkeypatch.setattr(server, "Listener", lambda *_: SimpleNamespace(port=9465))
    with caplog.at_level("INFO", server.log.name):
        server.serve("127.0.0.1", 0, "app", list, {"/": print} if has_page else {})
    page = ["The live page is at http://127.0.0.1:9465/"] if has_page else []
    assert caplog.messages == ["Metrics are at http://127.0.0.1:9465/metrics", *page]
