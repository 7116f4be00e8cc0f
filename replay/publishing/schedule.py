"""When each item is due. Every time is measured from the start, so that delays never add up."""

import threading
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..items import SourceItem

_LONGEST_NAP_SECONDS = 0.1


@dataclass
class Schedule:
    """With neither ``speed`` nor ``rate``, everything is due at once.

    >>> schedule = Schedule(speed=10, max_gap_seconds=2)
    >>> [schedule.due(ts) for ts in (100, 105, 3600, 3610)]
    [0.0, 0.5, 2.5, 3.5]
    """

    speed: float | None = None
    rate: float | None = None
    max_gap_seconds: float | None = None

    def __post_init__(self) -> None:
        self._count = 0
        self._seconds = 0.0
        self._last_ts: float | None = None

    @property
    def is_paced(self) -> bool:
        return bool(self.speed or self.rate)

    def due(self, ts: float | None) -> float:
        """Seconds after the first item at which the next one should be sent."""
        if self.rate:
            self._seconds = self._count / self.rate
            self._count += 1
        elif self.speed and ts is not None:
            if self._last_ts is not None:
                gap = (ts - self._last_ts) / self.speed
                self._seconds += min(gap, self.max_gap_seconds or gap)
            self._last_ts = ts
        return self._seconds


def when_due(
    blocks: Iterable[list[SourceItem]], schedule: Schedule, interrupted: threading.Event
) -> Iterator[list[SourceItem]]:
    """The items in order, in runs that are handed on as their times come."""
    began = 0.0
    for items in blocks:
        began = began or time.monotonic()
        done = 0
        times = (
            [schedule.due(item.ts) for item in items] if schedule.is_paced else [0.0] * len(items)
        )
        while done < len(items):
            if interrupted.is_set():
                return
            elapsed = time.monotonic() - began
            if (due := bisect_right(times, elapsed, done)) > done:
                yield items[done:due]
                done = due
            else:
                time.sleep(min(times[done] - elapsed, _LONGEST_NAP_SECONDS))
