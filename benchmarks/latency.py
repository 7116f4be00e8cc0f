"""Time from sending an item to reading its committed decision, at a steady rate."""

import threading
import time
from collections import defaultdict, deque

import numpy as np
from confluent_kafka import Consumer, TopicPartition

WARM_UP_SECONDS = 5
SECONDS = 15


def _clients(app, linger_ms):
    """A producer of items, and a consumer that is at the end of the decisions."""
    producer = app.producer(
        **{"linger.ms": linger_ms, "queue.buffering.max.messages": 0, "partitioner": "murmur2"}
    )
    settings = {
        "bootstrap.servers": app.bootstrap,
        "group.id": "latency",
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "fetch.queue.backoff.ms": 1,
    }
    consumer = Consumer(settings)
    topic = app.topic("decisions")
    places = [
        TopicPartition(topic, p) for p in consumer.list_topics(topic).topics[topic].partitions
    ]
    for place in places:
        place.offset = consumer.get_watermark_offsets(place)[1]
    consumer.assign(places)
    return producer, consumer


def round_trips(app, values):
    """In seconds. Each item is sent once the one before it is decided."""
    producer, consumer = _clients(app, linger_ms=0)
    for value in values:
        began = time.perf_counter()
        producer.produce(app.topic("items"), value, "m0")
        assert consumer.poll(120), "an item was not decided"
        yield time.perf_counter() - began
    producer.flush()
    consumer.close()


def delays(app, records, rate, seconds=SECONDS, meanwhile=lambda: None):
    """In seconds, from when each item was due, so that a sender that falls behind hides nothing.

    ``records`` are keys and values. ``meanwhile`` is called on a thread once warm-up is over.
    """
    producer, consumer = _clients(app, linger_ms=1)
    topic = app.topic("items")
    firsts = dict(reversed(records))
    for key, value in firsts.items():
        producer.produce(topic, value, key)
    for _ in firsts:
        assert consumer.poll(120), "the first items were not decided"

    count = int(rate * (WARM_UP_SECONDS + seconds))
    began = time.monotonic()
    # A key keeps its order, so its n-th decision is of its n-th item.
    waiting = defaultdict(deque)

    def send():
        sent = 0
        while sent < count:
            due = min(int((time.monotonic() - began) * rate) + 1, count)
            for number in range(sent, due):
                key, value = records[number % len(records)]
                waiting[key.encode()].append(number)
                producer.produce(topic, value, key)
            sent = due
            producer.poll(0.001)
        producer.flush()

    threads = [threading.Thread(target=send), threading.Timer(WARM_UP_SECONDS, meanwhile)]
    for thread in threads:
        thread.start()
    arrived = np.empty(count)
    read = 0
    while read < count:
        assert time.monotonic() - began < 300, "the decisions stopped coming"
        more = consumer.consume(10_000, 0.002)
        arrived[[waiting[record.key()].popleft() for record in more]] = time.monotonic()
        read += len(more)
    for thread in threads:
        thread.join()
    consumer.close()
    return (arrived - began - np.arange(count) / rate)[int(rate * WARM_UP_SECONDS) :]


def percentiles(seconds):
    return "{:,.1f} / {:,.1f}".format(*np.percentile(seconds, [50, 99]) * 1_000)
