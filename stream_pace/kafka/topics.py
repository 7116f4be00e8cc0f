"""An app's four topics: which exist, how they are set, and where their logs stand."""

import gc
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from kafka import KafkaAdminClient
from kafka.net.compat import KafkaNetClient
from kafka.protocol.admin import DescribeConfigsRequest

from stream_pace.errors import ClusterError
from stream_pace.kafka.blocking import BlockingLink
from stream_pace.kafka.connection import TOPICS, Connection
from stream_pace.kafka.wire import offsets
from stream_pace.kafka.wire.failures import explained, no_topic

_TIMEOUT_SECONDS = 10
_TOPIC_RESOURCE = 2


@dataclass(frozen=True)
class Topic:
    name: str
    id: str
    partitions: int
    #: Of the partition that has the fewest.
    replicas: int


class Admin:
    """Topics are named by their suffix throughout: ``"items"``, ``"state"`` and so on.

    Each call is tried again until its answer is final. One thread at a time may use it.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._client: KafkaAdminClient | None = None
        if connection.tokens:
            with explained(connection):
                connection.tokens.token()  # So that a failure of its own is named.
        self.blocking = BlockingLink(connection)
        self._link = self.blocking.link
        try:
            self.blocking.run(self._link.reach())
        except BaseException:
            self.blocking.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.close_client()
        self.blocking.close()

    @property
    def client(self) -> KafkaAdminClient:
        """For creating topics and describing transactions, which need no leader epochs."""
        if self._client is None:
            addresses = [
                f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
                for host, port in self._link.responsive_brokers().values()
            ]
            self._client = _admin_client(self.connection, addresses)
        return self._client

    def close_client(self) -> None:
        """The next use of ``client`` finds the brokers anew."""
        if self._client is not None:
            self._client.close()
        self._client = None

    def broker_count(self) -> int:
        return len(self._link.view.brokers)

    def topics(self) -> dict[str, Topic]:
        """Those of the four that exist."""
        suffixes = {self.connection.topic(suffix): suffix for suffix in TOPICS}
        return {suffixes[name]: topic for name, topic in self.describe(suffixes).items()}

    def describe(self, names: Iterable[str]) -> dict[str, Topic]:
        """Those that exist, by their full names."""
        names = list(names)

        async def attempt() -> dict[str, Topic]:
            await self._link.refresh(names)
            return {
                name: Topic(
                    name=name,
                    id=found.id,
                    partitions=len(found.leaders),
                    replicas=min(len(leader.replicas) for leader in found.leaders),
                )
                for name in names
                if (found := self._link.described(name))
            }

        return self.blocking.retry(attempt, "Describing the topics")

    def existing_topics(self) -> dict[str, Topic]:
        """All four, for a command that only reads."""
        topics = self.topics()
        if missing := [suffix for suffix in TOPICS if suffix not in topics]:
            raise ClusterError(no_topic(self.connection, self.connection.topic(missing[0])))
        return topics

    def wait_for_topic(self, suffix: str) -> None:
        """Until a topic that was just created has leaders that know of it."""
        name = self.connection.topic(suffix)

        async def attempt() -> None:
            partitions = await self._link.partitions_of(name)
            await offsets.list_offsets(self._link, name, partitions, offsets.EARLIEST)

        self.blocking.retry(attempt, f"Waiting for {name}")

    def confirm_leaders(self, partitions: Iterable[int]) -> None:
        """Make sure that later answers about these partitions are those of current leaders."""
        logs = [(self.connection.topic(suffix), p) for p in partitions for suffix in TOPICS]
        self.blocking.retry(lambda: self._link.confirm_leaders(logs), "Confirming the leaders")

    def configs(self, suffixes: Iterable[str] = TOPICS) -> dict[str, dict[str, str]]:
        names = {self.connection.topic(suffix): suffix for suffix in suffixes}
        return {names[name]: config for name, config in self.configs_of(list(names)).items()}

    def configs_of(self, names: list[str]) -> dict[str, dict[str, str]]:
        link = self._link
        resource = DescribeConfigsRequest.DescribeConfigsResource
        resources = [resource(_TOPIC_RESOURCE, name, configuration_keys=None) for name in names]

        async def attempt() -> dict[str, dict[str, str]]:
            request = DescribeConfigsRequest(resources=resources, max_version=4)
            found = {}
            for result in (await link.ask(link.get_random_node(), request)).results:
                link.check(result.error_code, f"DescribeConfigs on {result.resource_name}")
                if result.configs:
                    found[result.resource_name] = {c.name: c.value for c in result.configs}
            link.check_whole(found, names, "the topics' settings")
            return found

        return self.blocking.retry(attempt, "Reading the topics' settings")

    def starts(self, suffix: str, partitions: Iterable[int]) -> dict[int, int]:
        return self._offsets(suffix, partitions, offsets.EARLIEST, committed=False)

    def ends(
        self, suffix: str, partitions: Iterable[int], committed: bool = True
    ) -> dict[int, int]:
        """Where each log ends. ``committed`` stops at its first open transaction."""
        return self._offsets(suffix, partitions, offsets.LATEST, committed)

    def truncations(self, suffix: str, positions: Mapping[int, tuple[int, int]]) -> dict[int, int]:
        """See ``offsets.truncations``."""
        name = self.connection.topic(suffix)
        return self.blocking.retry(
            lambda: offsets.truncations(self._link, name, positions), f"Checking {name}"
        )

    def group_offsets(self) -> dict[int, int]:
        return {p: offset for p, (offset, _) in self.group_offsets_and_notes().items()}

    def group_offsets_and_notes(self) -> dict[int, tuple[int, str]]:
        group = self.connection.app
        items = self.connection.topic("items")

        async def attempt() -> dict[int, tuple[int, str]]:
            partitions = await self._link.partitions_of(items)
            return await offsets.group_offsets(self._link, group, items, partitions)

        return self.blocking.retry(attempt, "Reading the group's offsets")

    def _offsets(
        self, suffix: str, partitions: Iterable[int], which: int, committed: bool
    ) -> dict[int, int]:
        name = self.connection.topic(suffix)
        wanted = list(partitions)
        found = self.blocking.retry(
            lambda: offsets.list_offsets(self._link, name, wanted, which, committed),
            f"Asking where {name} stands",
        )
        return {partition: found[partition] for partition in wanted}


def _admin_client(connection: Connection, addresses: list[str]) -> KafkaAdminClient:
    started: list[KafkaNetClient] = []

    def start_network(**settings: Any) -> KafkaNetClient:
        started.append(KafkaNetClient(**settings))
        return started[0]

    with explained(connection):
        try:
            return KafkaAdminClient(
                **connection.client_settings | {"bootstrap_servers": addresses},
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
