"""What a processor is told of its partition, and what it gives back for one transaction."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from stream_pace.events.columns.records import Outputs
from stream_pace.events.homes import home
from stream_pace.events.records import Outgoing
from stream_pace.numeric.values import Floats
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.market import Market


@dataclass(frozen=True)
class PartitionContext:
    items_topic: str
    partition: int
    #: The number of partitions that markets' homes are spread over.
    homes: int
    #: Each topic's ``max.message.bytes``, by suffix.
    max_bytes: Mapping[str, int]

    def has(self, name: str, market: Definition) -> bool:
        """Whether the market lives on this partition."""
        if market.spread:
            return self.partition < self.homes
        return home(name, self.homes) == self.partition


@dataclass
class Counts:
    """What one transaction holds, for the metrics."""

    decided: Counter[str] = field(default_factory=Counter)
    unallocated: Counter[str] = field(default_factory=Counter)
    floored: Counter[str] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)
    forwarded: int = 0
    #: Copies of the markets that changed, as the transaction leaves them.
    markets: dict[str, Market] = field(default_factory=dict)
    #: For each of those: its accounts when it was restored or opened. The array is not copied.
    first_accounts: dict[str, Floats] = field(default_factory=dict)
    #: The Kafka timestamp of its first record.
    oldest_ms: int | None = None


@dataclass
class TransactionBatch:
    """The contents of one transaction."""

    next_offset: int = 0
    decisions: Outputs = field(default_factory=Outputs)
    rejects: list[Outgoing] = field(default_factory=list)
    #: By the partition of the items topic that they go to.
    forwards: dict[int, Outputs] = field(default_factory=lambda: defaultdict(Outputs))
    state: list[Outgoing] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    #: One example of each reason for a reject, for the log: its offset and message.
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    #: How many records of the items topic it covers, and about how much it writes.
    records: int = 0
    size_bytes: int = 0
