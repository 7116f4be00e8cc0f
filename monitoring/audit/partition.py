"""One partition's items, decisions and rejects, walked side by side in the order of the items."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter

from stream_pace.events.forward import origin_of
from stream_pace.events.records import Record
from stream_pace.events.state.snapshot import Snapshot

from . import outcomes
from .findings import Break, Findings
from .forwards import Forwards
from .inputs import Input
from .markets import MarketChecks
from .outcomes import Outcome


@dataclass(frozen=True)
class Logs:
    partition: int
    topic_id: str
    snapshot: Snapshot
    #: The items that are still in the log and that the stored state has passed.
    span: range
    items: Iterable[Input]
    #: By topic suffix: the decisions and the rejects, and whether earlier records are gone.
    outcomes: Mapping[str, Iterable[Record]]
    is_trimmed: Mapping[str, bool]
    #: The records start where a loss was accepted.
    is_after_loss: bool


class PartitionAudit:
    def __init__(self, logs: Logs, forwards: Forwards, findings: Findings) -> None:
        self._logs = logs
        self._forwards = forwards
        self._findings = findings
        is_trimmed = logs.is_trimmed["decisions"] or logs.is_after_loss
        self._markets = MarketChecks(logs.snapshot, is_trimmed, findings)
        #: Before this offset, an item's outcome may have been deleted.
        self._sure_from = logs.span.start
        self._unsure = 0
        self._unread = 0
        #: The last input that any outcome is of, past the span too.
        self.last_position = -1

    def replay(self, copied: Iterable[Record]) -> None:
        """Follow the decisions that were made on another cluster, so as to go on from them."""
        winners_checked = self._findings.winners_checked
        try:
            for outcome in outcomes.decisions(copied):
                if outcome.decision is not None:
                    self._markets.check(outcome.decision)
        except Break as found:
            # A mirror may repeat records, which says nothing of what was decided here.
            self._markets = MarketChecks(self._logs.snapshot, True, self._findings)
            self._findings.limits.append(
                f"Partition {self._logs.partition}: the copied decisions are not whole: {found}."
            )
        self._findings.winners_checked = winners_checked

    def run(self) -> None:
        logs = self._logs
        pending = heapq.merge(
            self._opened("decisions", outcomes.decisions(logs.outcomes["decisions"])),
            self._opened("rejected", outcomes.rejects(logs.outcomes["rejected"])),
            key=attrgetter("position"),
        )
        outcome = next(pending, None)
        for item in logs.items:
            offset = item.record.offset
            while outcome is not None and outcome.position < offset:
                self._take(outcome, None)
                outcome = next(pending, None)
            origin = self._count(item.record)
            if outcome is not None and outcome.position == offset:
                if outcome.origin != origin:
                    raise Break(f"{outcome} misstates where its item first landed, {origin}")
                self._take(outcome, item)
                outcome = next(pending, None)
            elif offset in logs.span:
                self._without_outcome(item)
        for left in chain([outcome] if outcome else [], pending):
            self._take(left, None)
        self._markets.check_state()
        if self._unread:
            self._findings.limits.append(
                f"Partition {logs.partition}: {self._unread:,} decisions were not compared with "
                "their items, whose schemas could not be had. Set schema.registry.url."
            )
        if self._unsure:
            self._findings.limits.append(
                f"Partition {logs.partition}: the outcomes of {self._unsure:,} items before "
                f"offset {self._sure_from} may have been deleted, and were not looked for."
            )

    def _opened(self, suffix: str, stream: Iterator[Outcome]) -> Iterator[Outcome]:
        first = next(stream, None)
        if self._logs.is_trimmed[suffix]:
            self._sure_from = max(
                self._sure_from, first.position if first else self._logs.span.stop
            )
        return chain([first] if first else [], stream)

    def _count(self, item: Record) -> tuple[int, int]:
        """Count an input. Returns where it first landed."""
        origin = origin_of(item, self._logs.topic_id)
        if item.offset not in self._logs.span:
            self._findings.waiting += 1
        elif origin is None:
            self._findings.items += 1
        if origin is None:
            return self._logs.partition, item.offset
        self._findings.forwarded += 1
        self._forwards.found(origin.from_partition, origin.from_offset)
        return origin.partition, origin.offset

    def _take(self, outcome: Outcome, item: Input | None) -> None:
        if outcome.position <= self.last_position:
            raise Break(
                f"{outcome} is a second outcome, or one out of order, "
                f"for the item at offset {outcome.position}"
            )
        self.last_position = outcome.position
        span = self._logs.span
        if outcome.position >= span.stop:
            return  # Committed since the state was read.
        if item is None and outcome.position >= span.start:
            raise Break(f"{outcome} is of offset {outcome.position}, where there is no item")
        decision = outcome.decision
        if item is not None and decision and item.lacks_schema:
            self._unread += 1
        elif item is not None:
            market = self._markets.definition(decision) if decision else None
            if part := outcome.differs_from(item, market):
                raise Break(
                    f"{outcome} differs in its {part} from the item at offset {outcome.position}"
                )
        if decision is None:
            self._findings.rejects += 1
        else:
            due_home = self._logs.partition if self._markets.definition(decision).spread else None
            if decision.home != due_home:
                raise Break(f"{outcome} has the home {decision.home}, and should have {due_home}")
            self._findings.decisions += 1
            self._markets.check(decision)

    def _without_outcome(self, item: Input) -> None:
        offset = item.record.offset
        if offset < self._sure_from:
            self._unsure += 1
            self._forwards.excused(self._logs.partition, offset)
        elif item.lacks_schema or (item.parsed is not None and self._may_leave(item.parsed.market)):
            self._forwards.expected(self._logs.partition, offset)
        else:
            raise Break(f"the item at offset {offset} has no outcome")

    def _may_leave(self, market: str | None) -> bool:
        """An item of a spread market leaves for its id's partition, or came before the spread."""
        epochs = self._logs.snapshot.epochs.get(market or "")
        return epochs is None or epochs[-1].definition.spread
