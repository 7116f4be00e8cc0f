"""Open transactions on the items topic. No item behind one can be read until it has ended."""

import contextlib
from collections.abc import Mapping

import msgspec
from kafka import TopicPartition, errors

from stream_pace.errors import ClusterError, quoted
from stream_pace.kafka.topics import Admin


class OpenTransaction(msgspec.Struct):
    offset: int
    held_back: int
    #: None where the broker does not say: before Kafka 3.0, or for want of an ACL.
    producer_id: int | None = None
    transactional_id: str | None = None

    def describe(self) -> str:
        owner = "another producer" if self.producer_id is None else f"producer {self.producer_id}"
        if self.transactional_id is not None:
            owner += f" (transactional id {quoted(self.transactional_id, 250)})"
        return (
            f"{self.held_back:,} offsets are held back by an open transaction of {owner}, from "
            f"offset {self.offset}. They wait until that producer commits or aborts, or its "
            "transaction.timeout.ms has passed."
        )


def held_back(admin: Admin, ends: Mapping[int, int]) -> dict[int, int]:
    """By partition, the offset of an open transaction that began before the given end."""
    stable_ends = admin.ends("items", ends)
    return {
        partition: stable for partition, stable in stable_ends.items() if stable < ends[partition]
    }


def describe_open_transaction(
    admin: Admin, partition: int, offset: int, end: int
) -> OpenTransaction:
    found = OpenTransaction(offset, end - offset)
    place = TopicPartition(admin.connection.topic("items"), partition)
    with contextlib.suppress(errors.KafkaError, ClusterError):
        for producer in admin.client.describe_producers([place])[place].active_producers:
            if producer.current_transaction_start_offset == offset:
                found.producer_id = producer.producer_id
                by_broker = admin.client.list_transactions(producer_id_filters=[found.producer_id])
                ids = (each.transactional_id for listed in by_broker.values() for each in listed)
                found.transactional_id = next(ids, None)
    return found
