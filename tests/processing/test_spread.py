"""Spread markets, through the processor, the monitor and the audit, with no broker."""

import json
import random
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.partitioner.default import murmur2

from stream_pace import ConfigError, Market, evaluate
from stream_pace.buffers.numbers import json_texts
from stream_pace.events.columns.ids import id_partitions
from stream_pace.events.decision import is_of_spread_market
from stream_pace.events.forward import HEADER
from stream_pace.events.homes import home, partition_of
from stream_pace.events.state.changes import compare_all, refuse_conflicts
from stream_pace.fairness.report import caveats, decode_report
from stream_pace.kafka import status
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.totals import Departed
from stream_pace.metrics.worker import PartitionStats, worker_metrics
from stream_pace.monitor.page.view import Pipeline, View
from stream_pace.monitor.standing import Standing
from stream_pace.monitoring.audit.audit import audit
from stream_pace.monitoring.job import Job
from stream_pace.monitoring.shard import Shard
from stream_pace.replay import read_source
from tests.harness.records import Partition, defined, forwarded
from tests.harness.reference import AGENTS, POLICIES, assert_decided_once, make_items

TABLE = {"agents": AGENTS, "spread": True}
HOME = home("m", 4)


def java_partition(id, partitions=4):
    return (murmur2(str(id).encode()) & 0x7FFFFFFF) % partitions


def scatter(memory, items, partitions=4):
    chance = random.Random(0)
    landed = [[] for _ in range(partitions)]
    for item in items:
        partition = chance.randrange(partitions)
        landed[partition].append(item)
        memory.send([item], partition)
    return landed


def decisions(memory, partition):
    return [json.loads(record.value) for record in memory.logs["decisions"][partition]]


def monitor(memory, folder=None, shard=(0, 1)):
    job = Job(memory.connection, 1_000, 2**30, 0, folder, Shard(*shard))
    (report,) = job.once("total")
    if folder:
        job._folder._lock.release()
    return report, job.follower.sequences.breaks


def test_each_partition_is_a_plain_market_and_one_report_covers_them_all(memory, tmp_path):
    items = make_items(2_000)
    landed = scatter(memory.create({"m": TABLE}, 4), items[:1_000])
    monitor(memory.decide(), tmp_path)
    for earlier, later in zip(landed, scatter(memory, items[1_000:]), strict=True):
        earlier += later
    report, breaks = monitor(memory.decide(), tmp_path)
    for partition, own in enumerate(landed):
        assert_decided_once(decisions(memory, partition), own)
        assert {decision["home"] for decision in decisions(memory, partition)} == {partition}
    findings = audit(memory.connection)
    assert (findings.ok, findings.forwarded, findings.winners_checked) == (True, 0, 2_000)

    every = [decision for partition in range(4) for decision in decisions(memory, partition)]
    values = [[decision["values"].get(agent, 0) for agent in AGENTS] for decision in every]
    offline = evaluate(values, [decision["winner"] for decision in every], AGENTS)
    assert report.max_relative_regret == pytest.approx(offline.max_relative_regret, abs=1e-4)
    assert (report.items, report.complete, breaks, [*caveats(report)]) == (2_000, True, {}, [])
    assert report.items_by_partition == dict(enumerate(map(len, landed)))
    assert decode_report(report.to_json()).items_by_partition == report.items_by_partition

    part, _ = monitor(memory, shard=(1, 2))
    assert (part.items, part.complete) == (len(landed[1]) + len(landed[3]), True)
    assert "only the spread market's partitions 1, 3." in next(iter(caveats(part)))


def test_a_gap_on_one_partition_and_a_wrong_home_are_found(memory):
    scatter(memory.create({"m": TABLE}, 4), make_items(100))
    memory.decide().alter("decisions", 2, 3, home=1)
    assert "has the home 1, and should have 2" in audit(memory.connection).first_break
    memory.remove("decisions", 2, 3)
    assert "partition 2" in audit(memory.connection).first_break
    report, breaks = monitor(memory)
    assert (report.items, report.complete, breaks) == (99, False, {"gap": 1})


@pytest.mark.parametrize("policy", [name for name in POLICIES if name != "set-aside"])
def test_a_running_market_becomes_spread_by_its_epoch(memory, monkeypatch, policy):
    table = {"agents": AGENTS, "policy": policy, "min_value": 0.1, **POLICIES[policy]}
    scatter(memory.create({"m": table}, 4), make_items(100))
    memory.decide().define({"m": table | {"spread": True, "epoch": 2}})
    landed = scatter(memory, make_items(100, start=100))
    findings = audit(memory.decide().connection)
    assert (findings.first_break, findings.winners_checked) == (None, 200)
    report, breaks = monitor(memory)
    assert (report.epoch, report.items, report.complete, breaks) == (2, 100, True, {})

    monkeypatch.setattr(status, "Admin", lambda _: nullcontext(memory))
    market = status.read_status(memory.connection).markets["m"]
    assert market.items_by_partition == dict(enumerate(map(len, landed)))
    assert (market.items, [closed.items for closed in market.closed_epochs]) == (100, [100])
    for name, agent in report.agents.items():
        assert policy == "adaptive" or market.agents[name].utility == pytest.approx(agent.utility)


def test_an_id_is_decided_once_on_its_own_partition_wherever_it_lands(memory):
    ids = [*range(40), *map(str, range(20, 60)), 'a"b', "é", None]
    items = [{"id": id, "values": {"like": 1}} for id in ids]
    scatter(memory.create({"m": TABLE | {"dedupe_items": 100}}, 4), items * 2)
    findings = audit(memory.decide().connection)
    assert (findings.ok, findings.decisions, findings.rejects) == (True, 64, 102)
    named = [d for p in range(4) for d in decisions(memory, p) if "-" not in str(d["id"])]
    assert [d["home"] for d in named] == [java_partition(d["id"]) for d in named]


def test_workers_whose_files_differ_do_not_pass_an_item_back_and_forth(memory):
    table = {"agents": AGENTS, "dedupe_items": 100}
    scatter(memory.create({"m": table}, 4), make_items(100))
    memory.workers[HOME].processor.adopt(defined({"m": table | {"spread": True, "epoch": 2}}))
    findings = audit(memory.decide(rounds=4).connection)
    assert (findings.ok, findings.decisions, findings.waiting) == (True, 100, 0)


@pytest.mark.parametrize("sender", [10**30, -(10**30)])
def test_a_copy_that_names_an_impossible_sender_is_still_decided(sender):
    origin = {"topic_id": "i", "partition": 1, "offset": 2, "time_ms": 3}
    header = json.dumps(origin | {"from_partition": sender, "from_offset": 2}).encode()
    writes = Partition({"m": TABLE}).feed({"values": {"like": 1}}, headers=[(HEADER, header)])
    assert len(writes.decisions) == 1


def test_a_partition_that_was_added_later_passes_its_items_on():
    writes = Partition({"m": TABLE}, number=6, homes=4).feed(*make_items(3))
    assert (len(writes.decisions), len(forwarded(writes, 2))) == (0, 3)


@given(st.text(st.characters(codec="utf-8")) | st.integers(), st.integers(1, 100))
def test_an_ids_partition_is_javas(id, partitions):
    expected = java_partition(id, partitions)
    assert partition_of(str(id).encode(), partitions) == expected
    assert id_partitions(json_texts([id]), partitions).tolist() == [expected]


def test_items_that_nearly_all_land_on_one_partition_are_warned_of(memory):
    memory.create({"m": TABLE}, 4).send(make_items(1_000), 2).send(make_items(100), 1)
    (warning,) = caveats(monitor(memory.decide())[0])
    assert "91% of its items have landed on partition 2" in warning


def test_what_cannot_be_spread_or_cease_to_be_says_why():
    with pytest.raises(ConfigError, match="cannot be spread, because it needs total_values"):
        Market(AGENTS, "set-aside", spread=True, **POLICIES["set-aside"])
    with pytest.raises(ConfigError, match="Use true or false"):
        Market(AGENTS, spread=1)
    for epoch in (1, 2):
        back = defined({"m": {"agents": AGENTS, "epoch": epoch}})
        with pytest.raises(ConfigError, match=r"stays spread\. .* another name"):
            refuse_conflicts(compare_all(back, defined({"m": TABLE})))


def test_a_workers_series_add_its_partitions_up_and_no_counter_falls_when_one_leaves():
    stats = {number: PartitionStats() for number in range(3)}
    for number, own in stats.items():
        writes = Partition({"m": TABLE}, number, 3).feed(*[{"values": {"like": 2}}] * (number + 1))
        own.committed(writes.counts, writes.next_offset, 0)

    def figures(departed):
        families = worker_metrics(stats, Selection(9), departed)
        found = {
            sample.name.removeprefix("stream_pace_"): sample.value
            for family in families
            for sample in family.samples
            if sample.labels.get("agent", "like") == "like"
        }
        return [
            found[name] for name in ("items_decided_total", "agent_wins_total", "agent_utility")
        ]

    departed = Departed()
    assert figures(departed) == [6, 6, 12]
    for leaving, utility in [(2, 6), (1, 2)]:
        departed = departed.including(stats.pop(leaving).market_totals())
        assert figures(departed) == [6, 6, utility]


def test_on_movielens_in_time_order_eight_copies_are_as_fair_as_one(movielens):
    source = read_source(movielens)
    values = source.values(np.arange(len(source)))
    landed = np.random.default_rng(0).integers(8, size=len(source))
    winners = np.empty(len(source), int)
    for partition in range(8):
        own = landed == partition
        winners[own] = Market(source.agents, spread=True).allocate_batch(values[own])
    regret = evaluate(values, winners).max_relative_regret
    print(regret)
    assert regret < 0.04


@pytest.mark.parametrize("spread", [False, True])
def test_a_decision_shows_whether_its_market_is_spread(spread):
    (decision,) = Partition({"m": TABLE | {"spread": spread}}).feed({"values": {}}).decisions
    assert is_of_spread_market(decision) is spread


def test_the_page_warns_of_uneven_partitions_too(memory):
    memory.create({"m": TABLE}, 4).send(make_items(1_000), 2).decide()
    job = Job(memory.connection, 1_000, 2**30, 0, None, Shard(0, 1))
    (report,) = job.once("total")
    standings = {"m": Standing.of(job.follower.trackers["m"])}
    page = View(title="app", interval_seconds=1, standings=lambda: standings, pipeline=Pipeline())
    answer = page.routes()["/page.json"]({})
    assert answer.content_type == "application/json"
    assert json.loads(answer.body)["market"]["caveats"] == [*caveats(report)] != []
