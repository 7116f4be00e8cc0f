"""Bringing each market's standing up to date, without holding up the thread that reads.

Small markets are solved on the reading thread, a few between each two reads: on another thread
they would spend their time waiting for the interpreter's lock. Large or slow ones are solved on
threads of their own, from frozen trackers. Every method here is for the reading thread.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import Tracker
from stream_pace.monitor.follower import Follower
from stream_pace.monitor.standing import Standing
from stream_pace.pacing.definition import Definition

#: A market is small if it keeps no more than this, and its last solve took no longer.
_SMALL_BYTES = 2**20
_SMALL_SECONDS = 0.5
#: Markets that take longer than ``_LONG_SECONDS`` leave some threads to those that do not.
_THREADS = 4
_THREADS_FOR_LONG = 2
_LONG_SECONDS = 5.0
#: While more are on their way, finished standings are published this often.
_PUBLISHING_SECONDS = 1.0


@dataclass
class _Solve:
    live: Tracker
    #: Where the market stood when the solve began.
    last_seq: int
    seconds: float = 0.0
    outcome: Standing | Exception | None = None

    def run(self, tracker: Tracker, earlier: Standing | None) -> None:
        began = time.monotonic()
        outcome: Standing | Exception
        try:
            outcome = Standing.of(tracker, earlier)
        except Exception as error:
            outcome = error
        self.seconds = time.monotonic() - began
        self.outcome = outcome


class Reporter:
    def __init__(self, follower: Follower) -> None:
        #: Replaced whole, and never changed, so any thread may read it.
        self.standings: Mapping[str, Standing] = {}
        #: Whether every market has been tried at least once.
        self.has_reported = False
        self._follower = follower
        self._definitions: Mapping[str, Definition] = {}
        self._next: dict[str, Standing] = {}
        self._is_news = False
        self._published_at = -math.inf
        self._unseen: deque[str] = deque()
        self._waiting: set[str] = set()
        self._running: dict[str, _Solve] = {}
        self._last: dict[str, _Solve] = {}

    @property
    def is_in_round(self) -> bool:
        """Whether some markets are yet to be looked at. Large ones may go on past their round."""
        return bool(self._unseen)

    @property
    def is_busy(self) -> bool:
        return bool(self._unseen or self._waiting or self._running)

    def begin_round(self, definitions: Mapping[str, Definition]) -> None:
        self._follower.flush()
        self._definitions = dict(definitions)
        self._unseen = deque(definitions)
        self._waiting &= definitions.keys()
        self._is_news = True

    def work(self, seconds: float) -> bool:
        """Go on for about this long. Returns whether ``standings`` has been replaced.

        A market that fails keeps its last standing.
        """
        deadline = time.monotonic() + seconds
        for market in [name for name, solve in self._running.items() if solve.outcome is not None]:
            self._take(market, self._running.pop(market))
        while self._unseen and time.monotonic() < deadline:
            self._look_at(self._unseen.popleft())
        self._start_waiting()
        is_early = self.is_busy and time.monotonic() < self._published_at + _PUBLISHING_SECONDS
        if self._unseen or is_early or not self._is_news:
            return False
        self._published_at = time.monotonic()
        self._next = {name: self._next[name] for name in self._definitions if name in self._next}
        self.standings = dict(self._next)
        self._is_news = False
        self.has_reported |= self._definitions.keys() <= self._last.keys()
        return True

    def update(self, definitions: Mapping[str, Definition]) -> None:
        """A whole round, for a caller that has nothing to read meanwhile."""
        self.begin_round(definitions)
        self.work(math.inf)
        while self.is_busy:
            time.sleep(0.002)
            self.work(0)

    def reports(self) -> Sequence[Report]:
        return [each.report for s in self.standings.values() for each in s.solved.values()]

    def _look_at(self, market: str) -> None:
        if market in self._running:
            return
        tracker = self._tracker(market)
        last = self._last.get(market)
        is_same = last is not None and last.live is tracker and last.last_seq == tracker.last_seq
        if last and is_same and isinstance(last.outcome, Standing) and market in self._next:
            self._next[market] = replace(self._next[market], checked_at=time.time())
        elif sum(tracker.sizes().values()) > _SMALL_BYTES or self._seconds(market) > _SMALL_SECONDS:
            self._waiting.add(market)
        else:
            solve = _Solve(tracker, tracker.last_seq)
            solve.run(tracker, self._next.get(market))
            self._take(market, solve)

    def _start_waiting(self) -> None:
        """The stalest go first."""
        if len(self._running) == _THREADS:
            return
        for market in sorted(self._waiting, key=self._checked_at):
            long = sum(self._seconds(other) > _LONG_SECONDS for other in [market, *self._running])
            is_crowding = self._seconds(market) > _LONG_SECONDS and long > _THREADS_FOR_LONG
            if len(self._running) < _THREADS and not is_crowding:
                self._waiting.remove(market)
                tracker = self._tracker(market)
                solve = _Solve(tracker, tracker.last_seq)
                self._running[market] = solve
                arguments = tracker.frozen(), self._next.get(market)
                # A daemon, so that a stop need not wait for it.
                threading.Thread(
                    target=solve.run, args=arguments, name="solve", daemon=True
                ).start()

    def _take(self, market: str, solve: _Solve) -> None:
        self._last[market] = solve
        self._is_news = True
        if isinstance(solve.outcome, Exception):
            self._follower.fail(market, solve.outcome.with_traceback(None))
        elif solve.outcome is not None:
            self._next[market] = solve.outcome

    def _tracker(self, market: str) -> Tracker:
        """The tracker that the follower has now, which may be of a later epoch than the round's."""
        known = self._follower.trackers.get(market)
        definition = self._definitions[market]
        is_later = known is not None and known.definition.epoch > definition.epoch
        return known if known and is_later else self._follower.track(market, definition)

    def _seconds(self, market: str) -> float:
        return self._last[market].seconds if market in self._last else 0.0

    def _checked_at(self, market: str) -> float:
        return self._next[market].checked_at if market in self._next else 0.0
