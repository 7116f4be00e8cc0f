"""What an owner logs about its partition, at a bounded rate."""

import logging
from collections.abc import Mapping

from stream_pace.events.state.changes import compare
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.host.logs import Throttle
from stream_pace.pacing.definition import Definition
from stream_pace.processing.batch import PartitionContext, TransactionBatch
from stream_pace.worker.sizing import TransactionLimit
from stream_pace.worker.startup import warn_of_old_rule

log = logging.getLogger(__name__)

_limit_lines = Throttle(interval_seconds=60)
_reject_lines = Throttle(interval_seconds=60)


def log_old_rules(stored: Snapshot, configured: Mapping[str, Definition]) -> None:
    """A worker of an earlier release may have opened such an epoch since this one started."""
    for name, market in stored.markets.items():
        if market.definition.has_old_rule:
            change = compare(name, configured.get(name), market.definition)
            if change.effect != "new_epoch":
                warn_of_old_rule(change)


def log_limit(
    partition: int, limit: TransactionLimit, batch: TransactionBatch, outcome: str
) -> None:
    if _limit_lines.admit(str(partition)):
        log.warning(
            f"Partition {partition}: a transaction of {batch.records:,} records "
            f"({batch.size_bytes / 1_024:,.0f} KiB) {outcome}. Transactions now hold at most "
            f"{limit.records:,} records and may take {limit.timeout_seconds} s. "
            "If lag grows, check the producer_byte_rate quota, the brokers and the network."
        )


def log_rejects(batch: TransactionBatch, context: PartitionContext) -> None:
    for reason, (offset, message) in batch.examples.items():
        if count := _reject_lines.admit(reason, batch.counts.rejected[reason]):
            log.warning(
                "Rejected %d as %s, such as %s, partition %d, offset %d: %s",
                count,
                reason,
                context.items_topic,
                context.partition,
                offset,
                message,
            )
