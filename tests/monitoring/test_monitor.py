import json
import threading

import pytest

from stream_pace.errors import ConfigError, StateError
from stream_pace.fairness.tracker import SCOPES, Tracker, fit_memory
from stream_pace.host.processes import any_port
from stream_pace.monitoring.job import Job
from stream_pace.monitoring.saved import Saved, StateFolder
from tests.fairness.test_hindsight import random_values
from tests.fairness.test_report import tracked
from tests.harness.commands import get, json_lines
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


def test_scrapes_are_answered_while_a_solve_is_under_way(running, monkeypatch):
    job, port = Job(running.connection, 100, 2**30, 0, None), any_port()
    job.serve("127.0.0.1", port, 10)
    job.once("total")
    solving, scraped, report = threading.Event(), threading.Event(), Tracker.report

    def held_report(*arguments):
        solving.set()
        scraped.wait(60)
        return report(*arguments)

    monkeypatch.setattr(Tracker, "report", held_report)
    (thread := threading.Thread(target=job.once, args=["recent"])).start()
    assert solving.wait(60)
    assert 'covered_items{epoch="1",market="m",scope="total"} 300' in get(port, "/metrics")[1]
    scraped.set()
    thread.join()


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
