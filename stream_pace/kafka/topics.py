"""An app's four topics: which exist, how they are set, and where their logs stand."""

import gc
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec
from kafka.net.compat import KafkaNetClient
from kafka.protocol.consumer import IsolationLevel

from stream_pace.errors import ClusterError
from stream_pace.events.topic_ids import UNKNOWN_ID
from stream_pace.kafka.connection import TOPICS, Connection
from stream_pace.kafka.failures import explained, no_topic

_TIMEOUT_SECONDS = 10


@dataclass(frozen=True)
class Topic:
    name: str
    id: str
    partitions: int
    #: Of the partition that has the fewest.
    replicas: int


class Admin:
    """Topics are named by their suffix throughout: ``"items"``, ``"state"`` and so on."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        started: list[KafkaNetClient] = []

        def start_network(**settings: Any) -> KafkaNetClient:
            started.append(KafkaNetClient(**settings))
            return started[0]

        with explained(connection):
            if connection.tokens:
                connection.tokens.token()  # kafka-python would take its failure for a time-out.
            try:
                self.client = KafkaAdminClient(
                    **connection.client_settings,
                    bootstrap_timeout_ms=5_000,
                    request_timeout_ms=_TIMEOUT_SECONDS * 1_000,
                    kafka_client=start_network,
                )
            except BaseException as error:
                # kafka-python would leave its thread and sockets behind.
                while started:
                    started.pop().close()
                # Those of refused attempts are held by tracebacks and by reference cycles.
                traceback.clear_frames(error.__traceback__)
                gc.collect()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.client.close()

    def broker_count(self) -> int:
        with explained(self.connection):
            return len(self.client.describe_cluster()["brokers"])

    def topics(self) -> dict[str, Topic]:
        """Those of the four that exist."""
        suffixes = {self.connection.topic(suffix): suffix for suffix in TOPICS}
        return {suffixes[name]: topic for name, topic in self.describe(suffixes).items()}

    def describe(self, names: Iterable[str]) -> dict[str, Topic]:
        """Those that exist, by their full names."""
        found = {}
        with explained(self.connection):
            for topic in self.client.describe_topics(list(names)):
                name, error = topic["name"], errors.for_code(topic["error_code"])
                if error is errors.NoError:
                    found[name] = Topic(
                        name=name,
                        id=str(topic.get("topic_id") or UNKNOWN_ID),
                        partitions=len(topic["partitions"]),
                        replicas=min(len(part["replica_nodes"]) for part in topic["partitions"]),
                    )
                elif error is not errors.UnknownTopicOrPartitionError:
                    raise error(name)
        return found

    def existing_topics(self) -> dict[str, Topic]:
        """All four, for a command that only reads."""
        topics = self.topics()
        if missing := [suffix for suffix in TOPICS if suffix not in topics]:
            raise ClusterError(no_topic(self.connection, self.connection.topic(missing[0])))
        return topics

    def configs(self, suffixes: Iterable[str] = TOPICS) -> dict[str, dict[str, str]]:
        names = {self.connection.topic(suffix): suffix for suffix in suffixes}
        return {names[name]: config for name, config in self.configs_of(list(names)).items()}

    def configs_of(self, names: list[str]) -> dict[str, dict[str, str]]:
        resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
        with explained(self.connection):
            described = self.client.describe_configs(resources, config_filter="all").get(
                "topic", {}
            )
        for name in names:
            if not described.get(name):
                raise ClusterError(
                    f"Cannot read the settings of {name}. Is DescribeConfigs granted?"
                )
        return {
            name: {key: entry["value"] for key, entry in described[name].items()} for name in names
        }

    def starts(self, suffix: str, partitions: Iterable[int]) -> dict[int, int]:
        return self._offsets(suffix, partitions, OffsetSpec.EARLIEST, committed=False)

    def ends(
        self, suffix: str, partitions: Iterable[int], committed: bool = True
    ) -> dict[int, int]:
        """Where each log ends. ``committed`` stops at its first open transaction."""
        return self._offsets(suffix, partitions, OffsetSpec.LATEST, committed)

    def group_offsets(self) -> dict[int, int]:
        group, items = self.connection.app, self.connection.topic("items")
        with explained(self.connection):
            offsets = self.client.list_group_offsets({group: None}).get(group, {})
        return {
            place.partition: entry.offset
            for place, entry in offsets.items()
            if place.topic == items and entry.offset >= 0
        }

    def _offsets(
        self, suffix: str, partitions: Iterable[int], spec: Any, committed: bool
    ) -> dict[int, int]:
        specs = {TopicPartition(self.connection.topic(suffix), p): spec for p in partitions}
        isolation = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        with explained(self.connection):
            found = self.client.list_partition_offsets(specs, isolation) if specs else {}
        return {place.partition: entry.offset for place, entry in found.items()}
