"""Sending, as a production client must: through failures, from threads, and after a fork."""

import json
import pickle
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from stream_pace import Client, ClusterError, DecisionTimeout
from stream_pace.client.encoding import encode_item
from stream_pace.client.outbox import MAX_WAITING_BYTES
from stream_pace.client.session import Session
from stream_pace.events.homes import home
from stream_pace.host.processes import any_port
from stream_pace.kafka.connection import TOPICS
from tests.harness.brokers import start
from tests.harness.commands import wait_until
from tests.harness.proxy import Network
from tests.harness.reference import AGENTS

ONE = {"m": {"agents": AGENTS}}
LIKE = {"like": 1}
FORK = """
import multiprocessing, os, sys
from stream_pace import Client

client = Client(*sys.argv[1:])
client.send({"like": 1}, id="before")
assert client.decide({"like": 1}, id="asked before").seq == 2
if not (child := os.fork()):
    assert client.decide({"like": 1}, id="asked by child").seq == 3
    client.send({"like": 1}, id="child, never closed")
    sys.exit()
assert os.waitpid(child, 0)[1] == 0

def in_pool(client):
    with client:
        client.send({"like": 1}, id="pool")

with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply(in_pool, [client])
client.decide({"like": 1}, id="after")
client.send({"like": 1}, id="parent, never closed")
"""
UNTOUCHED = """
import importlib, pkgutil, sys, aiokafka

for found in pkgutil.walk_packages(aiokafka.__path__, "aiokafka."):
    importlib.import_module(found.name)

def everything():
    modules = [module for name, module in sys.modules.items() if name.startswith("aiokafka")]
    classes = [c for m in modules for c in vars(m).values() if isinstance(c, type)]
    owners = modules + [c for c in classes if c.__module__.startswith("aiokafka")]
    return {(owner, k): v for owner in owners for k, v in vars(owner).items() if k[:2] != "__"}

before = everything()
from stream_pace import Client
with Client(*sys.argv[1:]) as client:
    client.decide({"like": 1})
    assert list(client.decisions(group="untouched", idle_seconds=0))
after = everything()
changed = {key for key, value in before.items() if after[key] is not value}
assert not changed, changed
"""


def sent_ids(app):
    return [json.loads(record.value())["id"] for record in app.stream("items")]


def test_the_first_send_creates_the_topics_and_items_keep_their_order(app):
    with Client(app.bootstrap, app.name) as client:
        for id in range(3_000):
            client.send(LIKE, market=["a", None, "b"][id % 3], id=id)
    ids = sent_ids(app)
    assert all([id for id in ids if id % 3 == n] == list(range(n, 3_000, 3)) for n in range(3))
    assert app.status().lag == 3_000


def test_an_item_too_large_for_the_topic_fails_alone_and_is_reported_once(app):
    app.create(ONE).configure_topic("items", {"max.message.bytes": 2_000})
    with Client(app.bootstrap, app.name) as client:
        with pytest.raises(ClusterError, match=r"^1 item was not acknowledged.*max.message.bytes"):
            for id in range(500):
                client.send(LIKE, id=id, meta="x" * (3_000 if id == 499 else 10))
            client.flush()
        client.flush()
        with pytest.raises(ClusterError, match=r"max\.message\.bytes"):
            client.decide(LIKE, meta="x" * 3_000)
        client.send(LIKE, id=500)
    assert sent_ids(app) == [*range(499), 500]


def test_an_outage_is_reported_once_memory_stays_bounded_and_sending_recovers(own_broker, new_app):
    broker = own_broker()
    app = new_app(start(broker)).create(ONE)
    queued = 0
    with Client(app.bootstrap, app.name, timeout_seconds=8) as client:
        client.send(LIKE, id="before")
        client.flush()
        broker.stop(grace_seconds=0)
        with pytest.raises(ClusterError, match=r"timed out.*This call has sent nothing") as raised:
            while True:
                client.send(LIKE, id="lost", meta="x" * 100_000)
                queued += 1
        assert str(raised.value).startswith(f"{queued} items were not acknowledged")
        assert queued <= MAX_WAITING_BYTES // 100_000 + 1
        client.flush()
        start(broker)
        client.send(LIKE, id="after")
    assert sent_ids(app) == ["before", "after"]


def test_an_item_that_a_time_out_calls_unsent_is_never_sent(own_broker, new_app):
    broker = own_broker()
    app = new_app(start(broker)).create(ONE)
    session = Session(app.connection, timeout_seconds=120)

    def ask(id, seconds):
        item = encode_item(LIKE, None, id, None, None)
        return session.ask([item], seconds, needs_outcome=False)[0]

    ask("before", 120).result()
    broker.process.send_signal(signal.SIGSTOP)
    try:
        in_flight = ask("in flight", 120)
        wait_until(lambda: in_flight.is_sent, "it is on its way")
        with pytest.raises(DecisionTimeout, match="was not sent"):
            ask("given up", 0.5).result()
        behind = ask("behind", 120)
    finally:
        broker.process.send_signal(signal.SIGCONT)
    behind.result()
    session.background.join()
    assert sent_ids(app) == ["before", "in flight", "behind"]


def test_a_broker_that_comes_back_at_another_address_is_found_again(own_broker, new_app):
    broker = own_broker()
    before = Network()
    after = Network()
    app = new_app(start(before.stand_before(broker))).create(ONE)
    # The relay in front of the broker is what it advertises; this address always leads to it.
    stable = re.search(r"FRONT://([^,]+)", broker.settings["listeners"])[1]
    with after, Client(stable, app.name) as client:
        with before:
            client.send(LIKE, id="before")
            client.flush()
            broker.stop(grace_seconds=0)
        start(after.stand_before(broker, int(stable.rpartition(":")[2])))
        client.send(LIKE, id="after")
    assert sent_ids(app) == ["before", "after"]


def test_sending_recovers_when_the_topic_comes_back_with_fewer_partitions(app):
    market = next(name for name in "abcdefgh" if home(name, 4) > 0)
    with Client(app.create(ONE, partitions=4).bootstrap, app.name, timeout_seconds=4) as client:
        client.send(LIKE, market=market, id="before")
        client.flush()
        for suffix in TOPICS:
            app.delete_topic(suffix)
        app.create(ONE, partitions=1)
        client.send(LIKE, market=market, id="lost")
        with pytest.raises(ClusterError, match="1 item was not acknowledged"):
            client.flush()
        client.send(LIKE, market=market, id="after")
    assert sent_ids(app) == ["after"]


def test_with_no_broker_send_says_so_and_close_has_nothing_to_add():
    with Client(f"127.0.0.1:{any_port()}") as client, pytest.raises(ClusterError, match="reach"):
        client.send(LIKE)


def test_a_request_that_is_lost_or_repeated_writes_each_item_once(own_broker, new_app):
    with Network() as network:
        app = new_app(start(network.stand_before(own_broker()))).create(ONE)
        with Client(network.bootstrap, app.name) as client:
            for id, how in enumerate(["drop request", "drop answer", "duplicate"]):
                fault = network.arm("Produce", how, app.name)
                client.send(LIKE, id=id)
                client.flush()
                assert fault.done.is_set()
    assert sent_ids(app) == [0, 1, 2]


def test_threads_may_send_flush_and_close_at_once_and_nothing_is_left_behind(app):
    def send_many(thread):
        for number in range(5_000):
            client.send(LIKE, market=f"market-{number % 5}", id=thread * 5_000 + number)
            if number % 1_000 == 300 * thread:
                [client.flush, client.close][thread % 2]()

    def sockets_and_threads():
        threads = [thread for thread in threading.enumerate() if thread.name == "stream-pace"]
        port = int(app.bootstrap.rpartition(":")[2])
        links = psutil.Process().net_connections()
        return {link.laddr for link in links if link.raddr and link.raddr.port == port}, threads

    app.create(ONE, partitions=3)
    before = sockets_and_threads()
    with Client(app.bootstrap, app.name) as client, ThreadPoolExecutor(4) as threads:
        list(threads.map(send_many, range(4)))
    sockets, threads = sockets_and_threads()
    assert sockets <= before[0]
    assert set(threads) <= set(before[1])
    assert sorted(sent_ids(app)) == list(range(20_000))


def test_a_forked_child_has_its_own_connection_and_exit_flushes(app):
    app.create(ONE).worker()
    done = subprocess.run(
        [sys.executable, "-c", FORK, app.bootstrap, app.name], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert sent_ids(app) == [
        *("before", "asked before", "asked by child", "child, never closed"),
        *("pool", "after", "parent, never closed"),
    ]


def test_a_client_that_is_dropped_unclosed_still_delivers(app):
    Client(app.create(ONE).bootstrap, app.name).send(LIKE, id=1)
    wait_until(lambda: sent_ids(app) == [1], "it has arrived")


def test_using_the_client_leaves_aiokafka_as_it_was(app):
    app.create(ONE).worker()
    done = subprocess.run([sys.executable, "-c", UNTOUCHED, app.bootstrap, app.name])
    assert done.returncode == 0


def test_the_class_and_its_pickles_are_found_where_the_first_release_had_them(app):
    from stream_pace.kafka.client import Client as Released

    client = Client(app.create(ONE).bootstrap, app.name)
    pickled = pickle.dumps(client, 0).replace(b"client.blocking", b"kafka.client")
    with pickle.loads(pickled) as copy:
        copy.send(LIKE, id=1)
    assert (Released, sent_ids(app)) == (Client, [1])
