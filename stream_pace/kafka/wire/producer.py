"""Idempotent and transactional producing, with a new producer epoch for every transaction.

A request carries the epoch that it was sent in, and brokers refuse one of an earlier epoch. So a
request that is delayed, duplicated or sent again can act on its own transaction and on no later
one, and every request here may be retried. aiokafka's producer keeps one epoch for its whole
life, and a late EndTxn from it commits whatever part of the next transaction has been written.

Nothing here has a time limit of its own: call it within the link's ``deadline``. After any
exception, the producer must not be used again.
"""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from kafka import errors
from kafka.protocol.metadata import ApiVersionsRequest
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    ProduceRequest,
    TxnOffsetCommitRequest,
)

from stream_pace.kafka.wire.batches.building import Batch
from stream_pace.kafka.wire.link import Codes, Link
from stream_pace.kafka.wire.offsets import partition_codes

#: A topic and a partition.
Log: TypeAlias = tuple[str, int]

_ALL_REPLICAS = -1
_REPLICATION_TIMEOUT_MS = 10_000
_SEQUENCES = 2**31
_NOT_ATTEMPTED = errors.OperationNotAttemptedError.errno
#: The epoch after this one is epoch 0 of a new producer id.
_LAST_EPOCH = 2**15 - 2
#: From this version on, EndTxn itself moves the producer to its next epoch (KIP-890).
_END_WITH_NEW_EPOCH = 5
#: From these on, a write itself adds its log to the transaction.
_PRODUCE_THAT_ADDS = 12
_OFFSET_COMMIT_THAT_ADDS = 5


async def together(*steps: Awaitable[Any]) -> None:
    """Run steps at the same time. If one fails, cancel the others."""
    tasks = [asyncio.ensure_future(step) for step in steps]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


class Producer:
    """Writes each batch once, however often its request is sent."""

    transactional_id: str | None = None
    _produce_version = 9

    def __init__(self, link: Link) -> None:
        #: Until when, on the monotonic clock, a quota keeps a broker from taking more.
        self.throttled_until = 0.0
        self._link = link
        self._id = -1
        self._epoch = -1
        self._sequences: Counter[Log] = Counter()

    async def start(self) -> None:
        async def attempt() -> None:
            await self._link.connect()
            response = await self._link.ask(self._link.get_random_node(), self._init_request(0))
            self._link.check(response.error_code, "a producer id")
            self._enter_epoch(response)

        await self._link.retry(attempt)

    async def produce(self, batches: Mapping[Log, Batch]) -> dict[Log, int]:
        """Append one batch to each log, and return where each starts."""
        unwritten = {}
        offsets = dict[Log, int]()
        for log, batch in batches.items():
            unwritten[log] = batch.seal(self._id, self._epoch, self._sequences[log] % _SEQUENCES)
            self._sequences[log] += batch.count

        async def send(node: int, logs: list[Log]) -> None:
            request = self._produce_request({log: unwritten[log] for log in logs})
            response = await self._link.ask(node, request, lane="produce")
            if response.throttle_time_ms:
                until = time.monotonic() + response.throttle_time_ms / 1_000
                self.throttled_until = max(self.throttled_until, until)
            parts = [(t.name, part) for t in response.responses for part in t.partition_responses]
            for topic, part in sorted(parts, key=lambda pair: bool(pair[1].error_code)):
                self._link.check(part.error_code, part.error_message or topic)
                offsets[topic, part.index] = part.base_offset
                del unwritten[topic, part.index]
            self._link.check_whole(offsets, logs, "a write")

        async def attempt() -> None:
            by_leader = defaultdict(list)
            for log in unwritten:
                by_leader[self._link.leader_of(*log).node].append(log)
            await together(*(send(node, logs) for node, logs in by_leader.items()))

        await self._link.retry(attempt)
        return offsets

    def _enter_epoch(self, response: Any) -> None:
        self._id = response.producer_id
        self._epoch = response.producer_epoch
        self._sequences.clear()

    def _init_request(self, timeout_seconds: float) -> Any:
        return InitProducerIdRequest(
            transactional_id=self.transactional_id,
            transaction_timeout_ms=int(timeout_seconds * 1_000),
            producer_id=self._id,
            producer_epoch=self._epoch,
            min_version=3,
            max_version=4,
        )

    def _produce_request(self, contents: Mapping[Log, bytearray | memoryview]) -> Any:
        topic_data = ProduceRequest.TopicProduceData
        by_topic = defaultdict(list)
        for (topic, partition), content in contents.items():
            by_topic[topic].append(topic_data.PartitionProduceData(partition, content))
        return ProduceRequest(
            transactional_id=self.transactional_id,
            acks=_ALL_REPLICAS,
            timeout_ms=_REPLICATION_TIMEOUT_MS,
            topic_data=[topic_data(name=t, partition_data=parts) for t, parts in by_topic.items()],
            max_version=self._produce_version,
        )


class TransactionalProducer(Producer):
    """After ``start``, repeat: ``begin``, ``produce``, ``add_offset``, ``commit``, ``renew``."""

    transactional_id: str

    def __init__(self, link: Link, transactional_id: str, timeout_seconds: float) -> None:
        super().__init__(link)
        self.transactional_id = transactional_id
        self._timeout_seconds = timeout_seconds
        #: Of Kafka's transaction protocol.
        self._is_version_2 = False
        self._is_epoch_spent = False

    async def start(self) -> None:
        """Fence: end any former producer's transaction, and make sure that it starts no other."""
        await self._link.retry(self._link.connect)
        self._enter_epoch(await self._init())
        versions = await self._coordinate(
            ApiVersionsRequest(
                client_software_name="stream-pace", client_software_version="1", max_version=3
            )
        )
        self._is_version_2 = any(
            feature.name == "transaction.version" and feature.max_version_level >= 2
            for feature in versions.finalized_features or ()
        )
        if self._is_version_2:
            self._produce_version = _PRODUCE_THAT_ADDS

    async def begin(self, logs: Iterable[Log]) -> None:
        """Open a transaction that may write to these logs."""
        logs = list(logs)
        # Several leaders would each ask the coordinator, which makes all but one wait.
        if not logs or (self._is_version_2 and self._link.have_one_leader(logs)):
            return

        def codes_of(response: Any) -> Iterator[tuple[int, str]]:
            codes = {
                (topic.name, part.partition_index): part.partition_error_code
                for topic in response.results_by_topic_v3_and_below
                for part in topic.results_by_partition
            }
            # One partition's error has the others say that they were not attempted.
            for log in sorted(codes, key=lambda log: codes[log] == _NOT_ATTEMPTED):
                yield codes[log], log[0]
            self._link.check_whole(codes, logs, "a transaction")

        by_topic = defaultdict(list)
        for topic, partition in logs:
            by_topic[topic].append(partition)
        request = AddPartitionsToTxnRequest(
            **{f"v3_and_below_{name}": value for name, value in self._identity().items()},
            v3_and_below_topics=[
                AddPartitionsToTxnRequest.AddPartitionsToTxnTopic(topic, partitions)
                for topic, partitions in by_topic.items()
            ],
            max_version=3,
        )
        await self._coordinate(request, codes_of)

    async def add_offset(self, group: str, log: Log, offset: int, note: str = "") -> None:
        """Move a group's offset with the transaction."""
        if not self._is_version_2:
            await self._coordinate(
                AddOffsetsToTxnRequest(**self._identity(), group_id=group, max_version=3)
            )
        topic = TxnOffsetCommitRequest.TxnOffsetCommitRequestTopic
        partition = topic.TxnOffsetCommitRequestPartition(
            partition_index=log[1], committed_offset=offset, committed_metadata=note
        )
        request = TxnOffsetCommitRequest(
            **self._identity(),
            group_id=group,
            topics=[topic(log[0], [partition])],
            max_version=_OFFSET_COMMIT_THAT_ADDS if self._is_version_2 else 3,
        )
        await self._coordinate(
            request, lambda response: partition_codes(self._link, response, [log[1]], group), group
        )

    async def commit(self) -> None:
        version = _END_WITH_NEW_EPOCH if self._is_version_2 else 3
        request = EndTxnRequest(**self._identity(), committed=True, max_version=version)
        response = await self._coordinate(request)
        if request.API_VERSION >= _END_WITH_NEW_EPOCH:
            self._enter_next_epoch(response)
        else:
            self._is_epoch_spent = True

    async def renew(self) -> None:
        """Move to the next epoch, unless the commit has, as it does from Kafka 4 on."""
        if self._is_epoch_spent:
            self._enter_next_epoch(await self._init())
            self._is_epoch_spent = False

    async def _init(self) -> Any:
        request = self._init_request(self._timeout_seconds)
        subject = f"{self.transactional_id}, with a time-out of {request.transaction_timeout_ms} ms"
        return await self._coordinate(request, lambda response: [(response.error_code, subject)])

    def _enter_next_epoch(self, response: Any) -> None:
        # Any other epoch means that another producer has had this transactional id meanwhile.
        if self._epoch == _LAST_EPOCH:
            is_next = response.producer_epoch == 0
        else:
            is_next = (response.producer_id, response.producer_epoch) == (self._id, self._epoch + 1)
        self._link.check(0 if is_next else errors.ProducerFencedError.errno, self.transactional_id)
        self._enter_epoch(response)

    def _identity(self) -> dict[str, Any]:
        return {
            "transactional_id": self.transactional_id,
            "producer_id": self._id,
            "producer_epoch": self._epoch,
        }

    async def _coordinate(
        self, request: Any, codes_of: Codes | None = None, group: str | None = None
    ) -> Any:
        """Ask the transaction's coordinator, or the group's, until its answer is final."""
        key = group or self.transactional_id
        codes = codes_of or (lambda response: [(response.error_code, key)])
        return await self._link.retry(
            lambda: self._link.coordinate(key, group is not None, request, codes)
        )
