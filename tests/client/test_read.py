"""Reading decisions and rejects, alone and in a group."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from stream_pace import Client, ClusterError, ConfigError
from tests.faults.load import Load
from tests.harness.brokers import start
from tests.harness.commands import Process, json_lines, wait_until
from tests.harness.reference import AGENTS, make_items

ONE = {"m": {"agents": AGENTS}}
MANY = {f"market-{number}": {"agents": AGENTS} for number in range(8)}
#: It dies with a decision in hand that it has not acted on, if told at which.
CONSUMER = """
import os, signal, sys, time
from stream_pace import Client

bootstrap, app, fatal = sys.argv[1:]
with Client(bootstrap, app) as client:
    for count, decision in enumerate(client.decisions(group=f"{app}-senders"), 1):
        if count == int(fatal):
            time.sleep(2)  # Longer than the interval between commits.
            os.kill(os.getpid(), signal.SIGKILL)
        os.write(1, b"%d\\n" % decision.id)
"""


@pytest.fixture
def client(app):
    with Client(app.bootstrap, app.name) as made:
        yield made


def decide_all(app, items, **placing):
    app.send(items, **placing)
    app.wait_until_caught_up()


def consumer(app, fatal=0):
    command = [sys.executable, "-c", CONSUMER, app.bootstrap, app.name, fatal]
    app.processes.append(Process(command, app.folder / f"consumer-{len(app.processes)}.log"))
    return app.processes[-1]


def handled(*consumers):
    return [int(line) for each in consumers for line in each.log.splitlines() if line.isdecimal()]


def test_not_from_the_start_means_from_the_call_and_not_from_the_first_read(app, client):
    app.create(ONE).worker()
    decide_all(app, make_items(5))
    alone = client.decisions(from_start=False, idle_seconds=0)
    in_group = client.decisions(group=f"{app.name}-g", from_start=False, idle_seconds=0)
    decide_all(app, make_items(2, start=5))
    assert [d.seq for d in in_group] == [6, 7]
    client.close()
    assert [d.seq for d in alone] == [6, 7], "a plain read outlives its client"


@pytest.mark.parametrize(
    "settings",
    [
        *({"compression.type": codec} for codec in ("gzip", "snappy", "lz4")),
        {"compression.type": "zstd", "message.timestamp.type": "LogAppendTime"},
    ],
    ids=lambda settings: settings["compression.type"],
)
def test_topics_of_every_codec_are_read(app, client, settings):
    app.create(ONE)
    for suffix in ("items", "decisions", "rejected"):
        app.configure_topic(suffix, settings)
    app.worker()
    tail = app.start("tail", "--from-start", "-n", 301)
    decide_all(app, [*make_items(300), b"bad"], headers={"trace": "t"})
    assert client.decide({"like": 1}).seq == 301
    assert [d.seq for d in client.decisions(idle_seconds=0)] == list(range(1, 302))
    assert [(r.value, r.offset, r.headers) for r in client.rejects(idle_seconds=0)] == [
        (b"bad", 300, [("trace", b"t")])
    ]
    assert tail.exit_code() == 0
    assert json_lines(tail.log) == json_lines(app.run("tail", "--exit").stdout) == app.decisions()


def test_a_market_is_idle_however_busy_the_others_are(app, client):
    app.create(MANY | ONE, partitions=1).worker()
    with Load(app, list(MANY), rate=2_000) as load:
        load.wait_for_more(5_000)
        client.decide({"like": 1}, market="m", id="only")
        assert [d.id for d in client.decisions("m", idle_seconds=1)] == ["only"]


def test_a_dead_broker_is_not_taken_for_an_idle_topic(own_broker, new_app):
    broker = own_broker()
    app = new_app(start(broker)).create(ONE)
    app.worker()
    with Client(app.bootstrap, app.name, timeout_seconds=6) as client:
        client.decide({"like": 1})
        streams = [
            client.decisions(idle_seconds=1),
            client.decisions(),
            client.decisions(group="g", idle_seconds=1),
        ]
        assert [next(stream).seq for stream in streams] == [1, 1, 1]
        broker.process.send_signal(signal.SIGSTOP)

        def fails(stream):
            with pytest.raises(ClusterError, match="has had no answer for 6 s"):
                next(stream)

        with ThreadPoolExecutor(3) as threads:
            list(threads.map(fails, streams))


def test_a_missing_topic_is_named(client):
    with pytest.raises(ClusterError, match=r"has no topic .*decisions"):
        next(client.decisions())


def test_a_read_may_be_set_up_before_the_topics_exist(app, client):
    streams = [client.decisions(from_start=choice, idle_seconds=0) for choice in (True, False)]
    app.create(ONE).worker()
    decide_all(app, make_items(2))
    assert [[d.seq for d in stream] for stream in streams] == [[1, 2], [1, 2]]


def test_a_group_goes_on_from_the_decision_that_was_in_hand(app, client):
    app.create(ONE).worker()
    decide_all(app, [*make_items(10), b"one", b"two"])
    group = f"{app.name}-g"
    for decision in client.decisions("m", group=group):
        if decision.seq == 4:
            break
    with pytest.raises(ZeroDivisionError), client:
        held = client.decisions("m", group=group)
        assert [d.seq for d in islice(held, 3)] == [4, 5, 6]
        raise ZeroDivisionError
    assert list(held) == [], "closing the client leaves the group"
    assert [d.seq for d in client.decisions("m", group=group, idle_seconds=0)] == [6, 7, 8, 9, 10]
    assert list(client.decisions("m", group=group, idle_seconds=0)) == []
    for expected in ([b"one", b"two"], []):
        assert [r.value for r in client.rejects(group=group, idle_seconds=0)] == expected


def test_a_group_that_would_skip_decisions_or_join_the_workers_is_refused(app, client):
    app.create(MANY, partitions=2)
    assert list(client.decisions("market-0", group=f"{app.name}-g", idle_seconds=0)) == []
    for market in ("market-1", None):
        with pytest.raises(ConfigError, match="has been reading market-0"):
            next(client.decisions(market, group=f"{app.name}-g"))
    with pytest.raises(ConfigError, match="workers' own"):
        client.decisions(group=app.name)


def test_members_share_the_work_and_a_clean_rebalance_repeats_nothing(app):
    app.create(MANY, partitions=4).worker()
    with Load(app, list(MANY), rate=500) as load:
        first = consumer(app)
        first.wait_for(lambda: len(handled(first)) > 200, "the first is at work")
        second = consumer(app)
        second.wait_for(lambda: len(handled(second)) > 200, "the second has its part")
        before = len(handled(first))
        first.wait_for(lambda: len(handled(first)) > before + 200, "the first goes on")
    app.wait_until_caught_up()
    ids = sorted(d["id"] for d in app.decisions())
    wait_until(lambda: len(handled(first, second)) >= len(ids), "all are handled")
    assert sorted(handled(first, second)) == ids
    assert load.sent > 600


def test_a_member_killed_mid_stream_has_no_decision_skipped(app):
    app.create(MANY, partitions=4).worker()
    with Load(app, list(MANY), rate=1_000) as load:
        load.wait_for_more(3_000)
        killed = consumer(app, fatal=1_500)
        assert killed.exit_code() == -signal.SIGKILL
        heir = consumer(app)
    app.wait_until_caught_up()
    ids = sorted(d["id"] for d in app.decisions())
    heir.wait_for(lambda: len(set(handled(killed, heir))) >= len(ids), "all are handled")
    assert len(handled(killed)) == 1_499
    assert sorted(handled(killed, heir)) == ids


#: It handles a decision while the broker is frozen, so that committing it times out.
CUT_SHORT = """
import os, signal, sys
from stream_pace import Client

bootstrap, app, broker = sys.argv[1:]
with Client(bootstrap, app) as client:
    decisions = client.decisions(group="senders")
    next(decisions)
    os.kill(int(broker), signal.SIGSTOP)
    next(decisions)
"""


def test_a_member_whose_commit_is_cut_short_says_so_and_prints_nothing_else(own_broker, new_app):
    broker = own_broker()
    app = new_app(start(broker)).create(ONE)
    app.send(make_items(5))
    app.worker()
    app.wait_until_caught_up()
    command = [sys.executable, "-c", CUT_SHORT, app.bootstrap, app.name, broker.process.pid]
    member = Process(command, app.folder / "member.log", cwd=app.folder)
    assert member.exit_code() == 0
    assert member.log == (
        'The group "senders" could not store its last offsets. Some records will come again.\n'
    )
