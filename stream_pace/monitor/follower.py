"""From decision records to trackers, for any number of markets under one memory limit."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise

import msgspec
import numpy as np

from stream_pace.buffers.texts import Texts
from stream_pace.errors import StateError
from stream_pace.events.columns.bids import BidReader
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.tracker import Tracker, fit_memory
from stream_pace.monitor.sequences import Sequences, sequence_name
from stream_pace.numeric.sparse import from_parts, tidy
from stream_pace.pacing.definition import Definition

log = logging.getLogger(__name__)

#: Decisions wait to be added in bulk until their JSON is this part of the memory limit.
_WAITING_PART = 1 / 64


class _Win(msgspec.Struct, gc=False):
    agent: str | None
    price: float | None


_NOBODY = _Win(None, None)


class _Seen(msgspec.Struct, gc=False):
    """The part of a decision that fairness depends on."""

    market: str
    epoch: int
    seq: int
    winner: str | None
    price: float | None
    values: msgspec.Raw
    winners: tuple[_Win, ...] = ()
    home: int | None = None


_decode = msgspec.json.Decoder(_Seen).decode


class Follower:
    """``current`` gives a market's definition, at the epoch asked for or a later one."""

    def __init__(
        self,
        current: Callable[[str, int], Definition | None],
        recent_items: int,
        memory_limit_bytes: int,
        seed: int = 0,
        sequences: Sequences | None = None,
    ) -> None:
        self.trackers: dict[str, Tracker] = {}
        self.sequences = sequences or Sequences()
        self.failures: Counter[str] = Counter()
        self.decisions = 0
        self.unreadable = 0
        self.kept_bytes = 0
        self.recent_items = recent_items
        #: For spread markets: those of a market's partitions that are read, and whether other
        #: monitors read others.
        self.partitions_of: Callable[[str], Iterable[int]] = lambda _: ()
        self.is_one_of_several = False
        self._limit_bytes = memory_limit_bytes
        self._seed = seed
        self._current = current
        self._waiting: dict[tuple[str, int, int | None], list[_Seen]] = defaultdict(list)
        self._waiting_bytes = 0
        self._readers: dict[str, tuple[Definition, BidReader]] = {}

    def observe(self, contents: Iterable[bytes | None]) -> None:
        waiting = self._waiting
        for content in contents:
            try:
                seen = _decode(content or b"")
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                self.unreadable += 1
                continue
            waiting[seen.market, seen.epoch, seen.home].append(seen)
            self._waiting_bytes += len(content or b"")
        if self._waiting_bytes > self._limit_bytes * _WAITING_PART:
            self.flush()

    def flush(self) -> None:
        """Bring the trackers up to the last decision observed."""
        for (market, epoch, home), decisions in list(self._waiting.items()):
            definition = self._current(market, epoch)
            del self._waiting[market, epoch, home]
            self.decisions += len(decisions)
            if definition is None or definition.epoch < epoch:
                self.unreadable += len(decisions)
                continue
            for run in _consecutive(decisions):
                self.sequences.check(sequence_name(market, home), epoch, run[0].seq, run[-1].seq)
                try:
                    if definition.epoch == epoch:
                        self._add(market, definition, run)
                except Exception as error:
                    self.fail(market, error)
        self._waiting_bytes = 0
        self.kept_bytes = fit_memory(self.trackers.values(), self._limit_bytes)

    def track(self, market: str, definition: Definition, afresh: bool = False) -> Tracker:
        """The market's tracker: a new one if the definition is not the one it had."""
        tracker = self.trackers.get(market)
        if afresh or tracker is None or tracker.definition != definition:
            tracker = Tracker(market, definition, self.recent_items, self._seed)
            self.trackers[market] = tracker
        if definition.spread:
            tracker.home_seqs = dict.fromkeys(self.partitions_of(market), 0) | tracker.home_seqs
            tracker.is_partial = self.is_one_of_several
        return tracker

    def forget(self) -> None:
        self.trackers = {}
        self._waiting_bytes = 0
        self._waiting.clear()
        self.sequences.forget()

    def skip(self, partition: int) -> None:
        """The next decisions of this partition do not follow the last, as after retention."""
        self.flush()
        self.sequences.skipped(partition)

    def fail(self, market: str, error: Exception) -> None:
        """Count a failure that must not stop the other markets."""
        self.failures[market] += 1
        log.error("Market %s failed: %s: %s", market, type(error).__name__, error)

    def _reader(self, market: str, definition: Definition) -> BidReader:
        if market not in self._readers or self._readers[market][0] != definition:
            self._readers[market] = definition, BidReader([definition])
        return self._readers[market][1]

    def _add(self, market: str, definition: Definition, run: list[_Seen]) -> None:
        tracker = self.track(market, definition)
        decided = _decided(run, definition, self._reader(market, definition))
        home = run[0].home
        if run[0].seq <= (tracker.last_seq if home is None else tracker.home_seqs.get(home, 0)):
            log.warning("Market %s began again at seq %d; so does its report.", market, run[0].seq)
            tracker = self.track(market, definition, afresh=True)
        if home is None:
            tracker.add(decided, run[0].seq)
        else:
            tracker.add_from(home, decided, run[0].seq)


def _consecutive(decisions: list[_Seen]) -> list[list[_Seen]]:
    breaks = np.flatnonzero(np.diff([seen.seq for seen in decisions]) != 1) + 1
    return [decisions[start:end] for start, end in pairwise([0, *breaks.tolist(), len(decisions)])]


def _decided(run: list[_Seen], definition: Definition, reader: BidReader) -> Decided:
    index = definition.index
    read = reader.read(Texts.of([seen.values for seen in run]), np.zeros(len(run), np.int64))
    if read.rejected:
        error = next(iter(read.rejected.values()))
        raise StateError(f"A decision has values that its market cannot: {error}")
    values = tidy(from_parts(*read.bids, len(index)))
    slots = definition.slots
    if slots == 1:
        names = [seen.winner for seen in run]
        paid = [seen.price for seen in run]
    else:
        wins = [win for seen in run for win in (seen.winners + (_NOBODY,) * slots)[:slots]]
        names = [win.agent for win in wins]
        paid = [win.price for win in wins]
    try:
        winners = np.array([-1 if name is None else index[name] for name in names], np.int64)
    except KeyError as name:
        raise StateError(f"A decision names {name}, which is not an agent.") from None
    prices = np.array([math.nan if price is None else price for price in paid])
    shape = len(run), slots
    return Decided(values, winners.reshape(shape), prices.reshape(shape))
