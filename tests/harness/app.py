"""One app on a real Kafka. It is written to and read with confluent-kafka, an outside client."""

import json
import sys
from functools import cached_property

import confluent_kafka as outside
import tomli_w
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
)

from stream_pace.errors import ClusterError
from stream_pace.host.processes import any_port
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.status import read_status
from stream_pace.kafka.topics import Admin
from tests.harness.commands import COMMAND, Process, run, wait_until
from tests.harness.needs import ROOT


class App:
    def __init__(self, bootstrap, name, folder, session_seconds=3, worker_bootstrap=None):
        self.bootstrap = bootstrap
        self.name = name
        self.folder = folder
        self.connection = Connection(bootstrap, name)
        self.markets_path = folder / f"{name}.toml"
        self.flags = ["-b", bootstrap, "--app", name]
        self.processes = []
        self.may_fork = True
        self._session_seconds = session_seconds
        self._worker_flags = ["-b", worker_bootstrap] if worker_bootstrap else []
        self._outside = {"bootstrap.servers": bootstrap, "log_level": 0}

    def close(self):
        for process in self.processes:
            process.kill()
            print(f"--- {process.log_path.name}\n{process.log[-3_000:]}")

    def topic(self, suffix):
        return f"{self.name}.{suffix}"

    @cached_property
    def admin(self):
        return AdminClient(self._outside)

    def create(self, markets, partitions=1, replication_factor=None):
        self.define(markets)
        with Admin(self.connection) as admin:
            ensure_topics(admin, partitions, replication_factor)
        return self

    def define(self, markets, path=None):
        (path or self.markets_path).write_text(tomli_w.dumps({"markets": markets}))

    def start(self, *arguments, port=None, command=COMMAND, env=None, bootstrap=None):
        log_path = self.folder / f"{self.name}-{arguments[0]}-{len(self.processes)}.log"
        flags = self.flags + (self._worker_flags if arguments[0] == "worker" else [])
        flags += ["-b", bootstrap] if bootstrap else []
        self.processes.append(
            Process([*command, *arguments, *flags], log_path, port, env, self.may_fork, cwd=ROOT)
        )
        return self.processes[-1]

    def worker(self, *flags, markets=None, fault=None, port=None, **options):
        """``fault`` is one of those in ``faulty_worker``."""
        port = port or any_port()
        command = [sys.executable, "-m", "tests.harness.faulty_worker", fault] if fault else COMMAND
        flags = ["--session-timeout", self._session_seconds, "--metrics-port", port, *flags]
        markets = markets or self.markets_path
        return self.start(
            "worker", "--markets", markets, *flags, port=port, command=command, **options
        )

    def monitor(self, *flags, port=None):
        port = port or any_port()
        return self.start("monitor", "--interval", 0.2, "--metrics-port", port, *flags, port=port)

    def front(self, *flags, port=None, **options):
        port = port or any_port()
        return self.start("serve", "--port", port, *flags, port=port, **options)

    def run(self, *arguments, **options):
        return run(*arguments, *self.flags, **options)

    def verify(self, code=0, **options):
        return json.loads(self.run("verify", "--json", code=code, **options).stdout)

    def producer(self, **settings):
        return outside.Producer(self._outside | {"enable.idempotence": True} | settings)

    def send(self, items, suffix="items", producer=None, **placing):
        """Items are dicts, or a value's bytes. With no key, each goes to a random partition."""
        producer = producer or self.producer(**{"sticky.partitioning.linger.ms": 0})
        failures = []
        for number, item in enumerate(items):
            value = json.dumps(item).encode() if isinstance(item, dict) else item
            producer.produce(
                self.topic(suffix),
                value,
                on_delivery=lambda e, _: e and failures.append(e),
                **placing,
            )
            if number % 20_000 == 0:
                producer.flush(60)
        assert producer.flush(60) == 0
        assert not failures

    def stream(self, suffix, isolation="read_committed"):
        """Every record that the topic holds now, each partition's in order."""
        settings = {
            "group.id": "reader",
            "enable.partition.eof": True,
            "isolation.level": isolation,
        }
        settings |= {"fetch.wait.max.ms": 20, "fetch.queue.backoff.ms": 10}
        consumer = outside.Consumer(self._outside | settings | {"enable.auto.commit": False})
        topic = self.topic(suffix)
        try:
            unread = set(consumer.list_topics(topic, timeout=30).topics[topic].partitions)
            consumer.assign(
                [outside.TopicPartition(topic, p, outside.OFFSET_BEGINNING) for p in unread]
            )
            while unread:
                for record in consumer.consume(5_000, 0.05):
                    if record.error() is None:
                        yield record
                    elif record.error().code() == outside.KafkaError._PARTITION_EOF:
                        unread.discard(record.partition())
        finally:
            consumer.close()

    def decisions(self, market=None):
        found = [json.loads(record.value()) for record in self.stream("decisions")]
        return [decision for decision in found if market in (None, decision["market"])]

    def rejects(self):
        return [(dict(record.headers()), record) for record in self.stream("rejected")]

    def status(self):
        return read_status(self.connection)

    def wait_until_caught_up(self, timeout_seconds=120):
        def is_caught_up():
            try:
                return self.status().lag == 0 and not self.open_transactions()
            except ClusterError:
                return False

        wait_until(is_caught_up, "the workers have caught up", timeout_seconds)

    def open_transactions(self):
        """The logs that have records past their last stable offset."""
        with Admin(self.connection) as admin:
            return [
                suffix
                for suffix, topic in admin.topics().items()
                for ends in [admin.ends(suffix, range(topic.partitions), committed=False)]
                # Asked second, so that records which arrive in between cannot count as open.
                if any(stable < ends[p] for p, stable in admin.ends(suffix, ends).items())
            ]

    def delete_records(self, suffix, partition, before):
        place = outside.TopicPartition(self.topic(suffix), partition, before)
        for done in self.admin.delete_records([place]).values():
            done.result(30)

    def delete_topic(self, suffix):
        self.admin.delete_topics([self.topic(suffix)])[self.topic(suffix)].result(30)
        with Admin(self.connection) as admin:
            wait_until(lambda: suffix not in admin.topics(), "the topic is gone")

    def configure_topic(self, suffix, settings):
        entries = [
            ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
            for key, value in settings.items()
        ]
        resource = ConfigResource("topic", self.topic(suffix), incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result(30)
        with Admin(self.connection) as admin:
            wanted = {key: str(value) for key, value in settings.items()}.items()
            wait_until(lambda: wanted <= admin.configs()[suffix].items(), "the settings show")

    def add_partitions(self, suffix, count):
        topic = self.topic(suffix)
        self.admin.create_partitions([NewPartitions(topic, count)])[topic].result(30)
        with Admin(self.connection) as admin:
            wait_until(lambda: admin.topics()[suffix].partitions == count, "the partitions show")
