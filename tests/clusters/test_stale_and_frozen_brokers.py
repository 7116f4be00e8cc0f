"""Three brokers, of which one is cut off from the controller, frozen, or elected uncleanly."""

import re
import signal
import threading

import pytest

from stream_pace import Client
from stream_pace.kafka.connection import TOPICS
from stream_pace.kafka.wire.link import Link
from tests.client.test_read import consumer, handled
from tests.faults.load import Load
from tests.harness.answers import STALE_NODE, hear_only
from tests.harness.cluster import NODES, Cluster
from tests.harness.commands import wait_until
from tests.harness.reference import AGENTS, assert_decided_once, make_items

pytestmark = [pytest.mark.clusters, pytest.mark.xdist_group("three brokers")]

ONE = {"m": {"agents": AGENTS}}
ITEMS = make_items(600)
ON_STALE = [STALE_NODE, 2, 3]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    # A coordinator waits this long for a frozen broker to take a transaction's marker.
    settings = {"request.timeout.ms": 6_000}
    with Cluster(tmp_path_factory.mktemp("cluster"), None, settings) as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    running.wait_until_whole()
    return running


def decide(app, items, *flags, **options):
    worker = app.worker(*flags, **options).wait_until_ready()
    app.send(items)
    app.wait_until_caught_up()
    worker.stop()
    return worker.log


def test_whichever_broker_answers_nothing_is_decided_twice_or_called_lost(
    cluster, new_app, monkeypatch
):
    stale = cluster.brokers[STALE_NODE].address
    everything = dict.fromkeys(TOPICS, ON_STALE)
    layouts = {
        "checked": everything,
        "control": everything,
        "items": {"items": ON_STALE},
        "decisions": {"decisions": ON_STALE},
    }
    apps = {name: new_app(cluster.without(STALE_NODE)) for name in layouts}
    for name, app in apps.items():
        app.define(ONE)
        cluster.create(app, **layouts[name])
    reader = apps["decisions"]
    group = "senders"

    def decide_in_all(items):
        workers = [app.worker() for app in apps.values()]
        for app in apps.values():
            app.send(items)
            app.wait_until_caught_up()
        for worker in workers:
            worker.stop()

    def read_on():
        with Client(stale, reader.name) as client:
            return [decision.seq for decision in client.decisions(group=group, idle_seconds=1)]

    decide_in_all(ITEMS[:200])
    with cluster.cut_off(STALE_NODE):
        cluster.wait_until_dropped(STALE_NODE)
        decide_in_all(ITEMS[200:400])
        assert read_on() == list(range(1, 401))
        for app in apps.values():
            app.flags[1] = stale

        log = decide(apps["checked"], ITEMS[400:500], fault="stale_restore")
        assert re.search(r"state, partition 0, was read to offset \d+, but ends at \d+", log)
        # Without that check, the same start decides items twice.
        decide(apps["control"], [], fault="stale_restore_unchecked")
        for name in ("items", "decisions"):
            assert "lost" not in decide(apps[name], ITEMS[400:500], fault="stale_restore")
        assert "was read to" not in decide(apps["checked"], ITEMS[500:])
        assert "600 items" in apps["checked"].run("status").stdout
        assert apps["checked"].verify()["winners_checked"] == 600

        # The group's offset lies past the end that the stale leader knows of.
        with monkeypatch.context() as patch:
            hear_only(patch.setattr, STALE_NODE, lambda link: type(link) is Link)
            assert read_on() == list(range(401, 501))

    cluster.wait_until_whole()
    assert_decided_once(apps["checked"].decisions(), ITEMS)
    assert len(apps["control"].decisions()) == 600
    for name in ("items", "decisions"):
        assert_decided_once(apps[name].decisions(), ITEMS[:500])


@pytest.mark.parametrize("from_start", [True, False])
def test_a_group_whose_coordinator_has_just_moved_neither_skips_nor_repeats(
    cluster, new_app, monkeypatch, from_start
):
    app = new_app(cluster.bootstrap).create(ONE)
    ask = Link.ask
    misdirected = []

    async def ask_a_former_coordinator(link, node, request, *lane):
        if request.name == "OffsetFetchRequest" and not misdirected:
            misdirected.append(node := node % 3 + 1)
        return await ask(link, node, request, *lane)

    def read_on(**options):
        with Client(app.bootstrap, app.name) as client:
            return [
                d.seq for d in client.decisions(group=f"{app.name}-g", idle_seconds=0, **options)
            ]

    app.worker()
    for items in (ITEMS[:100], ITEMS[100:200]):
        app.send(items)
        app.wait_until_caught_up()
        if items[0] is ITEMS[0]:
            assert read_on() == list(range(1, 101))
    monkeypatch.setattr(Link, "ask", ask_a_former_coordinator)
    assert read_on(from_start=from_start) == list(range(101, 201))
    assert misdirected


def test_items_that_an_unclean_election_replaced_are_a_loss(cluster, new_app):
    app = new_app(cluster.brokers[3].address)
    app.define(ONE)
    cluster.create(app, items=[1, 2])
    app.configure_topic(
        "items", {"min.insync.replicas": 1, "unclean.leader.election.enable": "true"}
    )
    worker = app.worker()
    app.send(ITEMS[:100])
    app.wait_until_caught_up()
    with cluster.frozen(2):
        cluster.wait_until_dropped(2, witness=3)
        app.send(ITEMS[100:200])
        app.wait_until_caught_up()
        worker.signal(signal.SIGSTOP)  # So that the log has regrown before it looks.
        cluster.brokers[1].process.send_signal(signal.SIGSTOP)
    with cluster.frozen(1):
        cluster.wait_until_dropped(1, witness=3)
        app.send(ITEMS[200:400])
    worker.signal(signal.SIGCONT)
    for stopped in (worker, app.worker()):
        assert stopped.exit_code() == 1
        assert "truncated at offset 100 after it had been read up to 200" in stopped.log
    decide(app, [], "--accept-data-loss")
    assert_decided_once(app.decisions(), ITEMS[:400])
    assert app.verify()["decisions"] == 200


def test_all_goes_on_while_each_broker_in_turn_is_frozen(cluster, new_app):
    markets = {f"market-{number}": {"agents": AGENTS} for number in range(8)}
    app = new_app(cluster.bootstrap, session_seconds=10).create(markets, partitions=3)
    worker = app.worker().wait_until_ready()
    member = consumer(app)

    def wait_for_every_partition():
        sent = {each.partition: each.end for each in app.status().partitions}
        wait_until(
            lambda: all(
                each.next_offset > sent[each.partition] for each in app.status().partitions
            ),
            "every partition has gone on",
        )

    with Load(app, list(markets), rate=300) as load:
        for node in NODES:
            wait_for_every_partition()
            with cluster.frozen(node):
                app.status()
                cluster.wait_until_dropped(node)
                wait_for_every_partition()
            cluster.wait_until_whole()
    decisions = load.assert_all_decided_once()["decisions"]
    member.wait_for(lambda: len(set(handled(member))) == decisions, "all are handled")
    assert worker.is_running
    assert all(line.isdecimal() for line in member.log.splitlines())


def test_commands_and_starts_succeed_while_leaders_move(cluster, new_app):
    app = new_app(cluster.bootstrap).create(ONE, partitions=3)
    decide(app, ITEMS)
    done = threading.Event()
    moves = []

    def move_leaders():
        while not done.is_set():
            moves.append(node := NODES[len(moves) % 3])
            cluster.make_leader(app, node)

    (mover := threading.Thread(target=move_leaders)).start()
    try:
        calls = 0
        while calls < 50 or len(moves) < 6:
            assert mover.is_alive()
            assert app.status().markets["m"].items == 600
            calls += 1
        for _ in range(10):
            new_app(cluster.bootstrap).create(ONE).status()
    finally:
        done.set()
        mover.join()
