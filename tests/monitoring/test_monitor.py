import json
import threading

import pytest

from stream_pace.errors import ConfigError, StateError
from stream_pace.fairness.tracker import SCOPES, Tracker, fit_memory
from stream_pace.host.processes import any_port
from stream_pace.monitor import reporter
from stream_pace.monitoring.job import Job
from stream_pace.monitoring.saved import Saved, StateFolder
from stream_pace.monitoring.service import Service
from stream_pace.monitoring.shard import Shard
from stream_pace.monitoring.watch import KafkaWatch
from tests.fairness.test_hindsight import random_values
from tests.fairness.test_report import tracked
from tests.harness.commands import get, json_lines, wait_until
from tests.harness.reference import AGENTS, make_items

TWO = {"m": {"agents": AGENTS}, "other": {"agents": AGENTS}}


@pytest.fixture
def running(app):
    app.create(TWO).worker()
    app.send(make_items(300) + make_items(100, "other"))
    app.wait_until_caught_up()
    return app


def once(app, *flags, **options):
    done = app.run("monitor", "--once", "--json", *flags, **options)
    return {report["market"]: report for report in json_lines(done.stdout)}


def test_a_restart_neither_rereads_nor_forgets_what_retention_removed(running, tmp_path):
    flags = ["--state-dir", tmp_path / "state", "--recent-items", 50]
    first = running.monitor(*flags)
    first.wait_for(
        lambda: first.metric("fairness_covered_items", scope="total") == 400, "it is done"
    )
    assert first.metric("fairness_covered_items", scope="recent", market="m") == 50
    assert "Another monitor" in running.run("monitor", "--once", *flags, code=2).stderr
    first.stop()

    running.send(make_items(200, start=300))
    running.wait_until_caught_up()
    whole = once(running)["m"]
    running.delete_records("decisions", 0, before=150)
    second = running.monitor(*flags)
    second.wait_for(lambda: second.metric("fairness_last_seq", scope="total") == 600, "it is done")
    assert second.metric("monitor_decisions_total") == 200
    assert second.metric("fairness_complete", scope="total", market="m") == 1
    regret = second.metric("fairness_max_relative_regret", scope="total", market="m")
    assert regret == pytest.approx(whole["max_relative_regret"], abs=1e-4)

    late = once(running)["m"]
    assert (late["complete"], late["first_seq"], late["last_seq"]) == (False, 151, 500)
    assert "Covers only 350 items" in running.run("monitor", "--once").stdout


def test_one_failing_market_and_stray_records_do_not_stop_the_others(running):
    forged = json.dumps(running.decisions("other")[-1] | {"seq": 101, "winner": "nobody"})
    running.send([forged.encode(), b"\xff", None], "decisions")
    assert once(running, code=1)["m"]["items"] == 300
    monitor = running.monitor()
    running.send(make_items(50, start=300))
    monitor.wait_for(
        lambda: monitor.metric("fairness_last_seq", market="m", scope="total") == 350, "it is done"
    )
    assert monitor.metric("monitor_failures_total", market="other") == 1
    assert monitor.metric("monitor_unreadable_total") == 2


def test_while_a_large_market_is_solved_the_monitor_reads_reports_and_answers(running, monkeypatch):
    job = Job(running.connection, 100, 2**30, 0, None, Shard())
    port = any_port()
    monkeypatch.setattr(KafkaWatch, "start", lambda _: None)  # Its thread would outlive the test.
    monkeypatch.setattr(reporter, "_SMALL_BYTES", 12_000)
    Service(job, 10, 60).serve("127.0.0.1", port, 0.1)
    solving = threading.Event()
    released = threading.Event()
    report = Tracker.report

    def covers(market, items):
        labels = f'app="{running.name}",epoch="1",market="{market}",scope="total"'
        return f"covered_items{{{labels}}} {items}.0" in get(port, "/metrics")[1]

    def held_report(tracker, *arguments):
        if tracker.market == "m":
            solving.set()
            released.wait(120)
        return report(tracker, *arguments)

    (thread := threading.Thread(target=job.run, args=[0.1, 60])).start()
    try:
        wait_until(lambda: covers("m", 300), "it has reported")
        monkeypatch.setattr(Tracker, "report", held_report)
        running.send(make_items(1, start=300))
        assert solving.wait(60)
        running.send(make_items(9, start=301) + make_items(5, "other", start=100))
        wait_until(lambda: covers("other", 105), "the other market is reported on")
        wait_until(lambda: job.follower.decisions == 415, "all is read")
        assert covers("m", 300)
        released.set()
        wait_until(lambda: covers("m", 310), "the slow market catches up")
    finally:
        released.set()
        job.stop()
        thread.join()


def breaks(monitor):
    return [monitor.metric("monitor_sequence_breaks_total", kind=k) for k in ("gap", "repeat")]


def test_a_gap_or_repeat_counts_unless_retention_explains_it(running, tmp_path):
    def forge(seq):
        running.send([running.decisions("m")[-1] | {"seq": seq}], "decisions")

    def reached(seq):
        monitor = running.monitor("--state-dir", tmp_path / "state")
        monitor.wait_for(
            lambda: monitor.metric("fairness_last_seq", market="m", scope="total") == seq,
            "it is done",
        )
        found = breaks(monitor), json.loads(get(monitor.port, "/page.json")[1])["warnings"]
        monitor.stop()
        return found

    running.delete_records("decisions", 0, before=10)
    assert reached(300) == ([0, 0], [])
    running.send(make_items(100, start=300))
    running.wait_until_caught_up()
    running.delete_records("decisions", 0, before=450)
    assert reached(400) == ([0, 0], [])
    forge(402)
    counts, (warning,) = reached(402)
    assert (counts, "stream-pace verify" in warning) == ([1, 0], True)
    forge(401)
    assert reached(401)[0] == [0, 1]


def test_a_shard_with_no_partition_idles_and_is_healthy(running):
    assert once(running, "--shards", 2, "--shard", 1) == {}
    monitor = running.monitor("--shards", 2, "--shard", 1).wait_until_ready()
    assert (get(monitor.port, "/healthz")[0], get(monitor.port, "/reports")[1]) == (200, "")
    monitor.stop()


def test_shards_share_the_markets_and_keep_what_their_folder_held_of_the_others(app, tmp_path):
    names = [f"market-{number}" for number in range(10)]
    app.create({name: {"agents": AGENTS} for name in names}, partitions=3).worker()
    app.send(item for name in names for item in make_items(50, name))
    app.wait_until_caught_up()
    folder = "--state-dir", tmp_path / "state"
    whole = once(app, *folder)
    first, second = (once(app, "--shards", 2, "--shard", number) for number in (0, 1))
    assert first and second and not first.keys() & second.keys()
    assert first | second == whole

    app.send(make_items(5, name := next(iter(first)), start=50))
    app.wait_until_caught_up()
    assert once(app, "--shards", 2, *folder).keys() == first.keys()
    app.delete_records("decisions", 1, before=-1)
    found = {market: report["items"] for market, report in once(app, *folder).items()}
    assert found == dict.fromkeys(names, 50) | {name: 55}
    assert "numbered from 0" in app.run("monitor", "--shards", 2, "--shard", 2, code=2).stderr


def test_a_sampled_tracker_is_saved_whole(tmp_path):
    tracker = tracked(random_values(60_000, 3), recent_items=1_000)
    fit_memory([tracker], 2**20)
    folder = StateFolder(tmp_path, "app")
    folder.save(Saved("id", {0: 7}, {"m": tracker}))
    loaded = folder.load(1_000)
    assert (loaded.topic_id, loaded.offsets) == ("id", {0: 7})
    assert [loaded.trackers["m"].report(s) for s in SCOPES] == [tracker.report(s) for s in SCOPES]


def test_a_save_that_fails_leaves_the_last_one(tmp_path, monkeypatch):
    folder = StateFolder(tmp_path, "app")
    folder.save(Saved("id", {0: 7}, {}))
    monkeypatch.setattr("os.fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        folder.save(Saved("id", {0: 8}, {}))
    assert folder.load(1).offsets == {0: 7}


def test_a_newer_damaged_or_foreign_folder_is_refused(tmp_path, monkeypatch):
    StateFolder(tmp_path, "app").save(Saved("id", {}, {}))
    with pytest.raises(ConfigError, match="is of the app app"):
        StateFolder(tmp_path, "another").load(1)
    folder = StateFolder(tmp_path / "newer", "app")
    with monkeypatch.context() as patch:
        patch.setattr("stream_pace.pacing.definition.Definition.format", 99)
        folder.save(Saved("id", {}, {"m": tracked([[1, 1]])}))
    with pytest.raises(StateError, match="has format 99"):
        folder.load(1)
    path = tmp_path / "newer" / "progress.npz"
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(StateError, match="is damaged"):
        folder.load(1)
