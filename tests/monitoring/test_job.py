"""The monitor's job and what it serves, with no broker."""

import gc
import json
import time

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_pace import evaluate
from stream_pace.errors import ClusterError, ConfigError, StateError
from stream_pace.fairness.tracker import KEPT_PART
from stream_pace.monitor.page.view import Pipeline
from stream_pace.monitor.standing import HISTORY_POINTS
from stream_pace.monitoring.job import Job
from stream_pace.monitoring.saved import Saved, StateFolder
from stream_pace.monitoring.service import Service
from stream_pace.monitoring.shard import Shard
from stream_pace.monitoring.watch import KafkaWatch
from tests.fairness.test_hindsight import random_values
from tests.fairness.test_report import tracked
from tests.harness.commands import get, json_lines
from tests.harness.reference import AGENTS, POLICIES, make_items
from tests.processing.test_processor import HERE, ONE, THERE, TWO


def new_job(app, folder=None, shard=(0, 1), recent_items=50, limit_bytes=2**30, seed=0):
    gc.collect()  # An earlier job holds its folder's lock for as long as it lives.
    return Job(app.connection, recent_items, limit_bytes, seed, folder, Shard(*shard))


def once(app, *arguments, scope="total", **options):
    return {report.market: report for report in new_job(app, *arguments, **options).once(scope)}


def follow(app, job, *steps):
    """Run the job. Each step comes once all that is in the logs has been reported on."""
    waiting = [*steps, job.stop]
    rounds = []
    report = job.on_report

    def on_report():
        report()
        rounds.append(None)

    def on_idle():
        if len(rounds) >= 2 and waiting:
            rounds.clear()
            waiting.pop(0)()

    job.on_report = on_report
    app.on_idle = on_idle
    job.run(interval_seconds=0.001, give_up_after_seconds=5)
    job.on_report = report
    app.on_idle = lambda: None
    return job


def covered(job):
    return {(r.market, r.scope): (r.items, r.last_seq) for r in job.reporter.reports()}


def distinct_items(count, market):
    rows = random_values(count, 3, zeros=0).tolist()
    return [{"market": market, "values": dict(zip(AGENTS, row, strict=True))} for row in rows]


@pytest.fixture
def running(memory):
    return memory.create(TWO, 2).send(make_items(300, HERE) + make_items(100, THERE)).decide()


@pytest.mark.parametrize("slots", [1, 2])
def test_a_report_is_that_of_the_decisions_own_winners_and_prices(memory, slots):
    memory.create({"m": {"agents": AGENTS, "slots": slots}}).send(make_items(200)).decide()
    decisions = [json.loads(record.value) for record in memory.logs["decisions"][0]]
    rows = [d.get("winners", [{"agent": d["winner"], "price": d["price"]}]) for d in decisions]
    values = [[d["values"].get(agent, 0) for agent in AGENTS] for d in decisions]
    for scope, count in [("total", 200), ("recent", 50)]:
        wins = [[win["agent"] for win in row] + [None] * (slots - len(row)) for row in rows]
        wanted = evaluate(values[-count:], wins[-count:], AGENTS)
        found = once(memory, scope=scope)["m"]
        assert (found.scope, found.items, found.complete) == (scope, count, True)
        assert found.max_relative_regret == pytest.approx(wanted.max_relative_regret, abs=1e-4)
        for name, agent in found.agents.items():
            own = [win for row in rows[-count:] for win in row if win["agent"] == name]
            assert agent.utility == pytest.approx(wanted.agents[name].utility)
            assert agent.spend == pytest.approx(sum(win["price"] or 0 for win in own) / count)


def test_the_memory_limit_and_the_seed_decide_the_sample(memory):
    memory.create(ONE).send(distinct_items(6_000, "m")).decide()
    assert not once(memory)["m"].hindsight_sampled
    job = new_job(memory, limit_bytes=2**19)
    (report,) = job.once("total")
    assert report.hindsight_sampled
    assert 2**19 * KEPT_PART / 2 < job.follower.kept_bytes <= 2**19 * KEPT_PART
    assert (
        once(memory, limit_bytes=2**19)["m"]
        == report
        != once(memory, limit_bytes=2**19, seed=1)["m"]
    )


def test_it_follows_new_items_markets_and_epochs(running):
    seen = []
    job = new_job(running)
    later = TWO | {HERE: {"agents": AGENTS, "epoch": 2}, "new": {"agents": AGENTS}}
    follow(
        running,
        job,
        lambda: running.send(make_items(20, THERE, start=100)).decide(),
        lambda: seen.append(covered(job)),
        lambda: running.send(make_items(5, HERE)).decide().define(later),
        lambda: running.send(make_items(7, HERE) + make_items(3, "new")).decide(),
    )
    assert seen[0][HERE, "total"] + seen[0][THERE, "recent"] == (300, 300, 50, 120)
    assert covered(job)[HERE, "total"] + covered(job)["new", "recent"] == (7, 7, 3, 3)
    follower = job.follower
    assert (follower.decisions, follower.unreadable, follower.sequences.breaks) == (435, 0, {})
    assert job.offsets == running.ends("decisions", [0, 1])


def test_decisions_of_a_closed_epoch_are_checked_and_not_reported(running):
    running.define(TWO | {HERE: {"agents": AGENTS, "epoch": 2}}).decide()
    job = new_job(running)
    assert {(r.epoch, r.items) for r in job.once("total")} == {(2, 0), (1, 100)}
    assert (job.follower.decisions, job.follower.sequences.breaks) == (400, {})


def test_stray_records_and_a_failing_market_stop_nothing_else(running):
    last = json.loads(running.logs["decisions"][1][-1].value)
    forged = [
        last | {"seq": 102, "winner": "nobody"},
        last | {"seq": 104, "values": {"like": -1}},
        last | {"epoch": 9},
        last | {"market": "none"},
    ]
    strays = [*(json.dumps(each).encode() for each in forged), b"\xff", None]
    running.append("decisions", 1, [(None, value, []) for value in strays])
    job = new_job(running)
    assert {report.market: report.items for report in job.once("total")} == {HERE: 300, THERE: 100}
    assert (job.follower.failures, job.follower.unreadable) == ({THERE: 2}, 4)


def test_a_market_whose_seq_begins_again_gets_a_new_report(running):
    again = [(r.key, r.value, []) for r in running.logs["decisions"][1][99:]]
    running.append("decisions", 1, again)
    job = new_job(running)
    assert [r.items for r in job.once("total") if r.market == THERE] == [1]
    assert job.follower.sequences.breaks == {"repeat": 1}


def test_a_restart_goes_on_from_the_folder_and_keeps_what_retention_removed(running, tmp_path):
    follow(running, new_job(running, tmp_path))
    running.send(make_items(200, HERE, start=300)).decide()
    whole = once(running)
    running.delete_records("decisions", 0, before=300)
    job = new_job(running, tmp_path)
    found = {report.market: report for report in job.once("total")}
    assert (job.follower.decisions, job.follower.sequences.breaks) == (200, {})
    assert found[THERE] == whole[THERE]
    assert found[HERE].complete
    assert found[HERE].nash_welfare == pytest.approx(whole[HERE].nash_welfare)


@pytest.mark.parametrize(("is_deleted", "breaks"), [(True, {}), (False, {"gap": 1})])
@pytest.mark.parametrize("is_restarted", [True, False])
def test_a_gap_counts_unless_retention_explains_it(
    running, tmp_path, is_deleted, breaks, is_restarted
):
    def lose_one():
        running.send(make_items(5, HERE, start=300)).decide().remove("decisions", 0, 300)
        if is_deleted:
            running.delete_records("decisions", 0, before=301)

    if is_restarted:
        once(running, tmp_path)
        lose_one()
    job = follow(running, new_job(running, tmp_path), *[] if is_restarted else [lose_one])
    assert (job.follower.sequences.breaks, covered(job)[HERE, "total"]) == (breaks, (304, 305))


def test_a_recreated_decisions_topic_starts_the_reports_afresh(running, tmp_path, caplog):
    once(running, tmp_path)
    running.ids["decisions"] = "another"
    running.logs["decisions"] = [[], []]
    running.send(make_items(5, HERE, start=300)).decide()
    job = new_job(running, tmp_path, shard=(0, 2))
    assert [(r.items, r.first_seq) for r in job.once("total")] == [(5, 301)]
    assert "app.decisions is a new topic." in caplog.text
    assert not job.follower.sequences.breaks
    del job
    assert {m: r.items for m, r in once(running, tmp_path).items()} == {HERE: 5, THERE: 0}


def stored_of(folder, market):
    with np.load(folder / "progress.npz") as arrays:
        manifest = json.loads(arrays["manifest"].tobytes())
        (number,) = [n for n, each in enumerate(manifest["markets"]) if each["market"] == market]
        own = {
            name.partition(".")[2]: arrays[name].tobytes()
            for name in arrays
            if name.startswith(f"{number}.")
        }
    return own, manifest["markets"][number], manifest["last_seqs"][market], manifest["format"]


def test_another_shards_markets_take_no_memory_and_are_kept_as_they_are(memory, tmp_path):
    memory.create(TWO | {THERE: {"agents": AGENTS, "slots": 2}}, 2)
    memory.send(make_items(10, HERE) + distinct_items(6_000, THERE)).decide()
    whole = once(memory, tmp_path, recent_items=3_000)
    before = stored_of(tmp_path, THERE)
    for start in (10, 20):
        memory.send(make_items(10, HERE, start=start)).decide()
        job = new_job(memory, tmp_path, shard=(0, 2), recent_items=5, limit_bytes=2**17)
        assert [(r.market, r.items) for r in job.once("total")] == [(HERE, start + 10)]
        assert (list(job.follower.trackers), job.follower.kept_bytes < 5_000) == ([HERE], True)
        assert stored_of(tmp_path, THERE) == before
        del job
    memory.delete_records("decisions", 1, before=6_000)
    assert once(memory, tmp_path, shard=(1, 2)) == {THERE: whole[THERE]}


def test_a_running_job_saves_at_most_once_a_minute_and_when_it_stops(running, tmp_path):
    def offset():
        with np.load(tmp_path / "progress.npz") as arrays:
            return json.loads(arrays["manifest"].tobytes())["offsets"]["0"]

    seen = []
    follow(
        running,
        new_job(running, tmp_path),
        lambda: running.send(make_items(5, HERE, start=300)).decide(),
        lambda: seen.append(offset()),
    )
    assert (seen, offset()) == ([300], 305)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_folder_gives_back_the_same_reports_and_balance(tmp_path, policy):
    tracker = tracked(random_values(500, 3), AGENTS, policy, POLICIES[policy], recent_items=200)
    folder = StateFolder(tmp_path, "app")
    folder.save(Saved("id", {0: 7}, {"m": tracker}, {"m": (1, 500)}))
    saved = folder.load(200)
    loaded = saved.trackers["m"]
    assert (saved.last_seqs, saved.unloaded) == ({"m": [1, 500]}, set())
    for scope in ("total", "recent"):
        assert loaded.report(scope).to_json() == tracker.report(scope).to_json()
    assert loaded.missed.tolist() == tracker.missed.tolist()
    assert loaded.implied == pytest.approx(tracker.implied)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("winners", lambda array: array * 0 + 3),
        ("winners", lambda array: array * 0 - 2),
        ("winners", lambda array: array[1:]),
        ("prices", lambda array: array[1:]),
        ("missed", lambda array: array[1:]),
        ("totals", lambda array: array[1:]),
        ("counts", lambda array: array[1:]),
        ("pool.agents", lambda array: array + 1),
        ("window.starts", lambda array: np.append(array[:-1], 0)),
        ("coveted.starts", lambda array: array[:-1]),
    ],
)
def test_a_folder_whose_arrays_disagree_is_refused(tmp_path, name, change):
    folder = StateFolder(tmp_path, "app")
    folder.save(Saved("id", {}, {"m": tracked(random_values(50, 3), recent_items=20)}))
    path = tmp_path / "progress.npz"
    with np.load(path) as arrays:
        damaged = dict(arrays) | {f"0.{name}": change(arrays[f"0.{name}"])}
    np.savez(path, **damaged)
    with pytest.raises(StateError, match="is damaged"):
        folder.load(20)


def test_a_folder_serves_one_monitor_at_a_time(tmp_path):
    folder = StateFolder(tmp_path, "app")
    with pytest.raises(ConfigError, match=f"Another monitor is using {tmp_path}"):
        StateFolder(tmp_path, "app")
    assert folder.load(20) is None


def test_retention_that_overtakes_a_single_report_is_passed_over(running, monkeypatch):
    job = new_job(running)
    take_up = job._take_up

    def overtaken(starts):
        take_up(starts)
        running.delete_records("decisions", 0, before=100)

    monkeypatch.setattr(job, "_take_up", overtaken)
    assert {r.market: (r.items, r.complete) for r in job.once("total")}[HERE] == (200, False)


def test_it_connects_again_after_a_failure_and_loses_nothing(running, monkeypatch, caplog):
    def fail():
        running.send(make_items(5, HERE, start=300)).decide()
        raise ClusterError("Kafka is away.")

    monkeypatch.setattr(time, "sleep", lambda _: None)
    job = follow(running, new_job(running), fail)
    assert "Kafka is away. Connecting again." in caplog.messages
    assert (covered(job)[HERE, "total"], job.follower.sequences.breaks) == ((305, 305), {})


def test_a_stop_ends_a_wait_for_kafka_and_saves_nothing(running, monkeypatch, tmp_path):
    job = new_job(running, tmp_path)
    monkeypatch.setattr(running, "existing_topics", job.stop)
    job.run(interval_seconds=1, give_up_after_seconds=60)
    assert not (tmp_path / "progress.npz").exists()


def test_the_pipelines_rate_is_per_second_and_its_history_is_bounded(monkeypatch):
    pipeline = Pipeline()
    for now, decided, lag in [(10, 100, 1), (14, 300, 2), (16, 0, 3)]:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        pipeline.observe(decided, lag)
    monkeypatch.undo()
    assert [point[1:] for point in pipeline.history] == [(50, 2), (0, 3)]
    for _ in range(HISTORY_POINTS):
        pipeline.observe(0, 0)
    assert len(pipeline.history) == HISTORY_POINTS


class Served:
    def __init__(self, app, monkeypatch, shard=(0, 1)):
        monkeypatch.setattr(KafkaWatch, "start", lambda _: None)  # It would outlive the test.
        self.job = new_job(app, shard=shard)
        self.service = Service(self.job, max_agent_series=100, stuck_after_seconds=60)
        self.port = self.service.serve("127.0.0.1", 0, interval_seconds=2).port

    def get(self, path):
        return get(self.port, path)

    def page(self, query=""):
        return json.loads(self.get(f"/page.json{query}")[1])

    def metrics(self, prefix):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [s for family in families for s in family.samples if s.name.startswith(prefix)]
        assert {sample.labels.pop("app") for sample in samples} == {"app"}
        return {(s.name.removeprefix(prefix), *s.labels.values()): s.value for s in samples}


def test_it_serves_its_own_figures_its_reports_and_the_page(running, monkeypatch):
    served = Served(running, monkeypatch)
    assert (served.get("/readyz")[0], served.page()["market"]) == (503, None)
    follow(running, served.job, lambda: running.send(make_items(4, HERE)))
    running.decide()
    served.service._watch._look(running)
    assert [served.get(path)[0] for path in ("/readyz", "/healthz", "/", "/page.js")] == [200] * 4
    assert served.metrics("stream_pace_monitor_") == {
        ("decisions_total",): 400,
        ("unreadable_total",): 0,
        ("failures_total", HERE): 0,
        ("failures_total", THERE): 0,
        ("sequence_breaks_total", "gap"): 0,
        ("sequence_breaks_total", "repeat"): 0,
        ("lag_offsets",): 4,
        ("partition_lag_offsets", "0"): 4,
        ("partition_lag_offsets", "1"): 0,
        ("app_partitions",): 2,
        ("kept_bytes",): served.job.follower.kept_bytes,
    }

    reports = json_lines(served.get("/reports")[1])
    exported = served.metrics("stream_pace_fairness_")
    renamed = {"items": "covered_items", "unallocated": "unallocated_items"}
    assert len(reports) == 4
    for report in reports:
        labels = "1", report["market"], report["scope"]
        for field in report.keys() - {"market", "policy", "epoch", "scope", "agents"}:
            assert exported[renamed.get(field, field), *labels] == report[field]
        for name, agent in report["agents"].items():
            assert {field: exported[f"agent_{field}", name, *labels] for field in agent} == agent
        assert exported["last_success_timestamp_seconds", *labels] == pytest.approx(
            time.time(), abs=60
        )
        assert 0 < exported["solve_duration_seconds", *labels] < 60

    page = served.page(f"?market={THERE}")
    total = next(r for r in reports if (r["market"], r["scope"]) == (THERE, "total"))
    assert page["market"]["report"] == total | {"agents": {}}
    assert (page["title"], page["is_stale"], page["poll_seconds"]) == ("app", False, 2)
    assert (page["warnings"], page["pipeline"][-1][1:]) == ([], [0, 4])
    assert (page["market"]["agent_count"], page["market"]["latest_items"]) == (3, 50)
    assert page["market"]["history"][-1][1:] == pytest.approx(
        [total["max_relative_regret"], total["mean_relative_regret"]]
    )
    regrets = [agent["regret"] for agent in page["market"]["agents"]]
    assert regrets == sorted((a["relative_regret"] for a in total["agents"].values()), reverse=True)
    for agent in page["market"]["agents"]:
        labels = agent["name"], "1", THERE
        assert (agent["name"], agent["state"]) == (list(AGENTS)[agent["position"]], "warming up")
        assert agent["share"] == AGENTS[agent["name"]] / 4
        assert agent["part"] == exported["agent_recent_part", *labels]
        assert agent["regret"] == exported["agent_judged_regret", *labels]
        assert exported["agent_starved", *labels] == exported["agent_flooding", *labels] == 0
    worst = served.page("?market=none")
    assert worst["market"]["report"]["market"] == worst["markets"][0]["name"]
    assert worst["markets"][0]["regret"] > worst["markets"][1]["regret"]


def test_it_says_what_is_wrong_with_itself(running, monkeypatch):
    served = Served(running, monkeypatch, shard=(1, 2))
    follow(running, served.job)
    watch = served.service._watch
    follower = served.job.follower
    assert served.page()["title"] == "app, shard 1 of 2"
    follower.sequences.check(THERE, 1, 500, 500)
    follower.fail(THERE, ValueError())
    watch.ends = {1: 100_101}
    assert served.page()["warnings"] == [
        "Decisions have a gap or a repeat in seq. Run stream-pace verify.",
        f'Reports have failed for "{THERE}". See the monitor\'s log.',
        "The monitor has yet to read 100,001 offsets.",
    ]
    served.job.moved_at -= 590
    assert served.get("/healthz")[0] == 200
    served.job.moved_at -= 20
    assert served.get("/healthz")[1].startswith("The monitor has read nothing for 6")
    watch._heard_at -= 61
    assert served.get("/healthz")[1].startswith("Kafka has not answered for")
    assert served.page()["warnings"][0] == "Kafka does not answer."
    assert ("lag_offsets",) not in served.metrics("stream_pace_monitor_")
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 60)
    assert served.page()["is_stale"]
