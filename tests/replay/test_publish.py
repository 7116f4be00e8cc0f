import json
import re
import signal

from stream_pace.kafka.topics import Admin
from tests.harness.commands import wait_until
from tests.harness.reference import AGENTS

SOURCE = "synthetic:starvation"


def sent(app):
    return [(json.loads(r.value()), r.timestamp()[1] / 1_000) for r in app.stream("items")]


def test_an_interrupted_replay_says_how_to_go_on_and_nothing_is_sent_twice(app):
    replay = app.create({}).start("replay", SOURCE, "--rate", 200)
    with Admin(app.connection) as admin:  # A read to the end could last as long as the replay.
        wait_until(lambda: admin.ends("items", [0])[0], "some are sent")
    replay.signal(signal.SIGINT)
    assert replay.exit_code() == 1
    app.run("replay", SOURCE, "--skip", re.search(r"--skip (\d+)", replay.log)[1])
    assert [item["id"] for item, _ in sent(app)] == [f"item-{n}" for n in range(1, 10_001)]


def test_speed_holds_items_back_by_their_gaps_up_to_the_longest(app, tmp_path):
    (tmp_path / "f").write_text("ts,a\n100,1\n105,1\n900000000,1\n")
    app.create({}).run("replay", tmp_path / "f", "--speed", 10, "--max-gap", 1)
    items, times = zip(*sent(app), strict=True)
    assert [item["ts"] for item in items] == [100, 105, 900_000_000]
    assert times[2] - times[0] > 1.2


def test_a_bad_cell_stops_the_run_before_anything_is_published(app, tmp_path):
    (tmp_path / "f").write_text("a\n" + "1\n" * 5_000 + "-1\n")
    assert "line 5002" in app.create({}).run("replay", tmp_path / "f", code=2).stderr
    assert sent(app) == []


def test_replay_fails_when_the_broker_does_not_take_an_item(app):
    app.create({}).configure_topic("items", {"max.message.bytes": 70})
    assert "0 of 1 items were sent" in app.run("replay", SOURCE, "--items", 1, code=1).stderr


def test_replay_warns_of_a_market_or_agents_that_the_app_does_not_know(app):
    app.create({"m": {"agents": AGENTS}}).worker().wait_until_ready()
    assert 'no market "default"' in app.run("replay", SOURCE, "--items", 1).stderr
    said = app.run("replay", SOURCE, "--items", 1, "--market", "m").stderr
    assert 'no agents "agent-1", "agent-2", and will reject' in said
