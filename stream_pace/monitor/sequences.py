"""Watching each market's ``seq`` for a gap or a repeat, which means that the guarantee failed."""

import logging
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from stream_pace.errors import quoted
from stream_pace.host.logs import Throttle

log = logging.getLogger(__name__)

KINDS = ("gap", "repeat")


class _Last(NamedTuple):
    epoch: int = 0
    seq: int = 0
    #: How often its partition had been skipped in by then.
    skips: int = 0


class Sequences:
    """``home`` gives a market's partition."""

    def __init__(self, home: Callable[[str], int] = lambda _: 0) -> None:
        self.breaks: Counter[str] = Counter()
        self._home = home
        self._last: dict[str, _Last] = {}
        self._skips: Counter[int] = Counter()
        self._lines = Throttle(interval_seconds=60)

    def skipped(self, partition: int) -> None:
        """Records were passed over here, which explains one gap in each of its markets."""
        self._skips[partition] += 1

    def forget(self) -> None:
        self._last.clear()

    def known(self) -> dict[str, tuple[int, int]]:
        """The last epoch and seq of each market whose next decision must follow from them."""
        return {
            market: (last.epoch, last.seq)
            for market, last in self._last.items()
            if last.skips == self._skips[self._home(market)]
        }

    def reached(self, market: str, epoch: int, seq: int) -> None:
        self._last[market] = _Last(epoch, seq, self._skips[self._home(market)])

    def check(self, market: str, epoch: int, first_seq: int, last_seq: int) -> None:
        """Take a run of consecutive decisions."""
        last = self._last.get(market, _Last())
        due = (epoch, 1) if epoch > last.epoch else (last.epoch, last.seq + 1)
        is_explained = last.skips != self._skips[self._home(market)]
        self.reached(market, epoch, last_seq)
        if (epoch, first_seq) == due or ((epoch, first_seq) > due and is_explained):
            return
        kind = "gap" if (epoch, first_seq) > due else "repeat"
        self.breaks[kind] += 1
        if self._lines.admit(market):
            log.error(
                f"Market {quoted(market)} has a {kind}: epoch {epoch}, seq {first_seq} came where "
                f"epoch {due[0]}, seq {due[1]} was due. Run stream-pace verify."
            )
