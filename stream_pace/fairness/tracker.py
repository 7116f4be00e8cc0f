"""What is kept of one market's decisions in order to report on them, in bounded memory."""

import copy
from collections.abc import Collection
from dataclasses import replace
from itertools import compress

import numpy as np

from stream_pace.fairness.balance import Balance, measure_balance, missed_turns
from stream_pace.fairness.ledger import Decided, Ledger
from stream_pace.fairness.margins import implied_utilities
from stream_pace.fairness.measures import measure
from stream_pace.fairness.pool import Pool
from stream_pace.fairness.report import Report
from stream_pace.fairness.solver.narrowing import Progress
from stream_pace.numeric.sparse import size_bytes
from stream_pace.numeric.values import Floats
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.floor_kernel import floored_matrix
from stream_pace.pacing.floors import FLOORED, are_all_floored
from stream_pace.pacing.positions import layers

SCOPES = ("total", "recent")
DEFAULT_MEMORY_LIMIT_BYTES = 2 * 2**30
#: Merging and solving work on copies, so what is kept gets this part of a memory limit.
KEPT_PART = 0.2
_MIN_SHRINK_BYTES = 16_384


class Tracker:
    """One epoch of one market, in two scopes: all its items, and the last ``recent_items``."""

    def __init__(
        self, market: str, definition: Definition, recent_items: int = 0, seed: int = 0
    ) -> None:
        width = len(definition.agents)
        self.market = market
        self.definition = definition
        self.recent_items = recent_items
        self.first_seq = 0
        self.last_seq = 0
        self.ledger = Ledger(definition)
        self.pool = Pool(definition, seed)
        self.window = Decided.none(definition)
        #: How many items the window may hold: fewer than asked once memory runs short.
        self.window_room = recent_items
        #: By agent: see ``missed_turns``.
        self.missed: Floats = np.zeros(width)
        #: By agent: see ``implied_utilities``.
        self.implied: Floats = np.full(width, np.inf)
        self.floor_counts = definition.no_floor_counts()
        #: In a spread market: the last seq on each partition. ``last_seq`` is then their sum.
        self.home_seqs: dict[int, int] = {}
        #: In a spread market: whether other monitors have some of its partitions.
        self.is_partial = False
        self._starts: dict[str, Floats] = {}

    def add(self, decided: Decided, first_seq: int) -> None:
        """``decided`` has the values as they were sent. What is kept has been floored."""
        above = floored_matrix(self.definition, decided.values, self.floor_counts)
        decided = replace(decided, values=above)
        follows = first_seq == self.last_seq + 1
        self.ledger.add(decided)
        self.pool.add(decided.values)
        if self.window_room:
            window = self.window + decided if follows and len(self.window) else decided
            self.window = window.last(self.window_room)
            self.missed = missed_turns(self.missed, decided, self.definition)
            self.implied = implied_utilities(self.implied, decided, self.definition, first_seq)
        self.first_seq = self.first_seq or first_seq
        self.last_seq = first_seq + len(decided) - 1

    def add_from(self, home: int, decided: Decided, first_seq: int) -> None:
        """``add`` for a spread market. ``first_seq`` must be past the partition's last."""
        missed = first_seq - self.home_seqs.get(home, 0) - 1
        self.add(decided, self.last_seq + missed + 1)
        self.home_seqs = self.home_seqs | {home: first_seq + len(decided) - 1}

    def frozen(self) -> "Tracker":
        """A copy to report on from another thread, while this one goes on."""
        frozen = copy.copy(self)
        frozen.ledger = copy.copy(self.ledger)
        frozen.pool = self.pool.frozen()
        frozen.floor_counts = self.floor_counts.copy()
        return frozen

    @property
    def is_all_recent(self) -> bool:
        """Whether the two scopes cover the very same items, and so have the same figures."""
        is_whole = len(self.window) == self.ledger.items == self.last_seq
        return is_whole and self.pool.rate == 1 and self.ledger.cross_utilities is not None

    @property
    def is_window_full(self) -> bool:
        return len(self.window) >= self.window_room

    def report(
        self, scope: str = "total", method: str = "auto", progress: Progress | None = None
    ) -> Report:
        """Solve hindsight, warm from the scope's last answer, and measure against it."""
        ledger = self.ledger
        pool = self.pool
        first_seq = self.first_seq
        wanted = self.last_seq
        if scope == "recent":
            ledger = Ledger(self.definition)
            pool = Pool(self.definition)
            ledger.add(self.window)
            pool.add(self.window.values)
            first_seq = self.last_seq - len(self.window) + 1 if len(self.window) else 0
            wanted = min(self.last_seq, self.recent_items)
        start = self._starts.get(scope)
        hindsight = pool.estimate(ledger.totals, start, method, progress)
        self._starts[scope] = hindsight.solution.multipliers
        report = measure(
            market=self.market,
            scope=scope,
            seqs=(first_seq, self.last_seq),
            complete=ledger.items == wanted,
            ledger=ledger,
            pool=pool,
            hindsight=hindsight,
        )
        if self.definition.min_value is not None:
            report.floored_values = dict(
                zip(self.definition.names, self.floor_counts[:, FLOORED].tolist(), strict=True)
            )
            shut_out = compress(self.definition.names, are_all_floored(self.floor_counts))
            report.all_floored = list(shut_out)
        if self.home_seqs:
            report.items_by_partition = dict(sorted(self.home_seqs.items()))
            report.is_partial = self.is_partial
        return report

    def balance(self) -> Balance:
        with np.errstate(divide="ignore", over="ignore"):
            multipliers = self.definition.shares * self.last_seq / self.implied
        return measure_balance(self.ledger, self.window, self.missed, multipliers)

    def sizes(self) -> dict[str, int]:
        """A solve copies the items for each layer of positions, so they count that many times."""
        copies = len(layers(self.definition.worths)) if self.definition.positions else 1
        cross_utilities = (
            0 if self.ledger.cross_utilities is None else size_bytes(self.ledger.cross_utilities)
        )
        return {
            "pool": copies * self.pool.size_bytes,
            "window": copies * self.window.size_bytes,
            "envy": cross_utilities,
        }

    def shrink(self, part: str) -> None:
        if part == "pool":
            self.pool.shrink()
        elif part == "window":
            self.window_room = len(self.window) * 3 // 4
            self.window = self.window.last(self.window_room)
        else:
            self.ledger.cross_utilities = None


def fit_memory(trackers: Collection[Tracker], limit_bytes: int) -> int:
    """Shrink the largest part of any market until all fit together. Returns the bytes kept."""
    sizes = {(tracker, part): n for tracker in trackers for part, n in tracker.sizes().items()}
    kept = sum(sizes.values())
    while kept > limit_bytes * KEPT_PART:
        largest = max(sizes, key=sizes.__getitem__)
        tracker, part = largest
        if sizes[largest] < _MIN_SHRINK_BYTES:
            break
        tracker.shrink(part)
        size = tracker.sizes()[part]
        kept += size - sizes[largest]
        sizes[largest] = size
    return kept
