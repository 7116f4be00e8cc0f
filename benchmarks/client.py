"""``make bench-client``: how quick the clients, the HTTP front, replay and tail are."""

import argparse
import asyncio
import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from statistics import median

import msgspec
import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks import callers, rig
from benchmarks.callers import ITEM, VALUES, front_calls, front_rate
from benchmarks.contenders import RELEASE, RELEASED
from benchmarks.traffic import EVERYDAY
from stream_pace import Client
from stream_pace.events.homes import home
from stream_pace.kafka.topics import Admin
from stream_pace.replay.options import Arrivals, SourceOptions
from stream_pace.replay.publishing.publish import publish
from stream_pace.replay.publishing.schedule import Schedule
from stream_pace.replay.sources.loading import load
from tests.harness.commands import COMMAND

EARLIER_ITEMS = 1_000_000
PARTITIONS = 6
LOAD_RATE = 20_000
CALLS = 1_000
SENT_ITEMS = 1_000_000


def outside_producer(bootstrap, **settings):
    ours = {"enable.idempotence": True, "partitioner": "murmur2"}
    return Producer({"bootstrap.servers": bootstrap} | ours | settings)


def keep_sending(bootstrap, topic):
    producer = outside_producer(bootstrap)
    records = list(EVERYDAY.items(50_000))
    began = time.monotonic()
    sent = 0
    while True:
        for number in range(sent, sent := int((time.monotonic() - began) * LOAD_RATE)):
            key, value = records[number % len(records)]
            producer.produce(topic, value, key)
        producer.poll(0.002)


@contextmanager
def load_on(app):
    context = multiprocessing.get_context("spawn")
    sender = context.Process(target=keep_sending, args=[app.bootstrap, app.topic("items")])
    sender.start()
    try:
        yield
    finally:
        sender.kill()
        sender.join()


def outside_round_trips(app, count):
    """The worker's own latency: librdkafka, with no linger, waiting on the one right partition."""
    producer = outside_producer(app.bootstrap, **{"linger.ms": 0})
    settings = {"group.id": "outside", "isolation.level": "read_committed"}
    settings |= {"enable.auto.commit": False, "fetch.queue.backoff.ms": 1}
    consumer = Consumer({"bootstrap.servers": app.bootstrap} | settings)
    place = TopicPartition(app.topic("decisions"), home("m0", PARTITIONS))
    place.offset = consumer.get_watermark_offsets(place)[1]
    consumer.assign([place])
    for number in range(count):
        id = f"outside-{number}"
        began = time.perf_counter()
        item = msgspec.json.encode({"market": "m0", "id": id, "values": VALUES})
        producer.produce(app.topic("items"), item, "m0")
        mark = f'"{id}"'.encode()
        while mark not in consumer.poll(30).value():
            pass
        yield time.perf_counter() - began
    producer.flush()
    consumer.close()


def decide_calls(app, count, pause_seconds=0):
    with Client(app.bootstrap, app.name) as client:
        for _ in range(count):
            time.sleep(pause_seconds)
            began = time.perf_counter()
            client.decide(**ITEM)
            yield time.perf_counter() - began


def many_calls(app, front, rounds, with_release):
    def async_client(**env):
        command = [sys.executable, "-P", callers.__file__, app.bootstrap, app.name]
        return float(subprocess.check_output(command, env=os.environ | env))

    ways = {
        "AsyncClient, 5,000 calls in flight": async_client,
        "the front, 200 callers of single items": lambda: asyncio.run(front_rate(front.port, 200)),
        "the front, 50 callers of arrays of 100": lambda: asyncio.run(
            front_rate(front.port, 50, 100)
        ),
    }
    if with_release:
        assert RELEASE.install(), "This clone lacks the released commit."
        ways[f"AsyncClient of {RELEASED}"] = lambda: async_client(**RELEASE.env)
    rates = defaultdict(list)
    for _ in range(rounds):
        for name, way in ways.items():
            rates[name].append(way())
    rows = [
        [name, f"{median(r):,.0f}", f"{min(r):,.0f} to {max(r):,.0f}"] for name, r in rates.items()
    ]
    rig.print_table(["caller", "decisions per second", "range"], rows)


def latency(new_app, rounds, with_release):
    app = rig.fill(new_app(EVERYDAY.market_table(), PARTITIONS), EVERYDAY.items(EARLIER_ITEMS))
    app.worker()
    front = app.front().wait_until_ready()
    app.wait_until_caught_up()
    list(decide_calls(app, 2_000))  # So that the broker's compiler has warmed up for both.

    def percentiles(seconds):
        return "{:.1f} / {:.1f}".format(*np.percentile(seconds, [50, 99]) * 1_000)

    def column():
        found = defaultdict(list)
        for _ in range(4):
            for way, to in (
                (outside_round_trips, app),
                (decide_calls, app),
                (front_calls, front.port),
            ):
                found[way] += list(way(to, CALLS // 4 + 10))[10:]
        return [percentiles(seconds) for seconds in found.values()]

    idle = column()
    rare = percentiles(list(decide_calls(app, 11, pause_seconds=3))[1:])
    with load_on(app):
        busy = column()
    rig.print_table(
        ["median / 99th percentile, ms", "idle", f"beside {LOAD_RATE:,} items per second"],
        [
            ["the worker's own, seen by confluent-kafka", idle[0], busy[0]],
            ["Client.decide", idle[1], busy[1]],
            ["POST /v1/decide", idle[2], busy[2]],
            ["Client.decide, 10 calls 3 s apart", rare, ""],
        ],
    )

    app.wait_until_caught_up()
    many_calls(app, front, rounds, with_release)
    count = app.status().markets["m0"].items
    began = time.perf_counter()
    subprocess.run([*COMMAND, "tail", "--exit", *app.flags], stdout=subprocess.DEVNULL, check=True)
    print(f"tail --exit: {count / (time.perf_counter() - began):,.0f} decisions per second\n")
    for process in app.processes:
        process.stop()


def sending(new_app, rounds):
    """Each sends the same items. Their values are in memory beforehand, as dicts or as a matrix."""
    source = load("synthetic:uniform", SourceOptions(), "m0")
    arrivals = Arrivals("iid", SENT_ITEMS)
    rows = [
        {agent: value for agent, value in zip(source.agents, row, strict=True) if value}
        for row in source.vectors.toarray().tolist()
    ]
    values = [rows[at] for at in np.random.default_rng(0).integers(len(rows), size=SENT_ITEMS)]

    def outside_loop(app, encode):
        producer = outside_producer(app.bootstrap)
        topic = app.topic("items")
        for number, row in enumerate(values, 1):
            item = encode({"market": "m0", "id": f"iid-0-{number}", "values": row})
            try:
                producer.produce(topic, item, b"m0")
            except BufferError:
                producer.flush()
                producer.produce(topic, item, b"m0")
            if number % 1_000 == 0:
                producer.poll(0)
        producer.flush()

    def send_loop(app):
        with Client(app.bootstrap, app.name) as client:
            for number, row in enumerate(values, 1):
                client.send(row, market="m0", id=f"iid-0-{number}")

    compact = json.JSONEncoder(separators=(",", ":")).encode
    ways = {
        "confluent-kafka, with json": lambda app: outside_loop(app, compact),
        "confluent-kafka, with msgspec": lambda app: outside_loop(app, msgspec.json.encode),
        "replay": lambda app: publish(app.connection, source, arrivals, Schedule()),
        "Client.send": send_loop,
    }
    rates = defaultdict(list)
    for _ in range(rounds):
        for name, way in ways.items():
            app = new_app(EVERYDAY.market_table(), PARTITIONS)
            began = time.perf_counter()
            way(app)
            rates[name].append(SENT_ITEMS / (time.perf_counter() - began))
            with Admin(app.connection) as admin:
                assert sum(admin.ends("items", range(PARTITIONS)).values()) == SENT_ITEMS
            app.delete_topic("items")
    plain = median(next(iter(rates.values())))
    rig.print_table(
        ["sender", "items per second", "against the plain loop"],
        [[name, f"{median(r):,.0f}", f"{median(r) / plain:.2f}"] for name, r in rates.items()],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["latency", "sending"])
    parser.add_argument("--released", action="store_true", help="also run the last release")
    options = parser.parse_args()
    with rig.kafka() as new_app:
        if options.only != "sending":
            latency(new_app, options.rounds, options.released)
        if options.only != "latency":
            sending(new_app, options.rounds)


if __name__ == "__main__":
    main()
