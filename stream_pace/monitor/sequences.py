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


def sequence_name(market: str, home: int | None) -> str:
    """A spread market has a sequence on each partition. No market's name has a line break."""
    return market if home is None else f"{market}\n{home}"


def market_of(sequence: str) -> str:
    return sequence.partition("\n")[0]


class Sequences:
    """Sequences go by ``sequence_name``. ``home`` gives an ordinary market's partition."""

    def __init__(self, home: Callable[[str], int] = lambda _: 0) -> None:
        self.breaks: Counter[str] = Counter()
        self._market_home = home
        self._last: dict[str, _Last] = {}
        self._skips: Counter[int] = Counter()
        self._lines = Throttle(interval_seconds=60)

    def home(self, sequence: str) -> int:
        market, _, home = sequence.partition("\n")
        return int(home) if home else self._market_home(market)

    def skipped(self, partition: int) -> None:
        """Records were passed over here, which explains one gap in each of its markets."""
        self._skips[partition] += 1

    def forget(self) -> None:
        self._last.clear()

    def known(self) -> dict[str, tuple[int, int]]:
        """The last epoch and seq of each sequence whose next decision must follow from them."""
        return {
            sequence: (last.epoch, last.seq)
            for sequence, last in self._last.items()
            if last.skips == self._skips[self.home(sequence)]
        }

    def reached(self, sequence: str, epoch: int, seq: int) -> None:
        self._last[sequence] = _Last(epoch, seq, self._skips[self.home(sequence)])

    def check(self, sequence: str, epoch: int, first_seq: int, last_seq: int) -> None:
        """Take a run of consecutive decisions."""
        last = self._last.get(sequence, _Last())
        due = (epoch, 1) if epoch > last.epoch else (last.epoch, last.seq + 1)
        is_explained = last.skips != self._skips[self.home(sequence)]
        self.reached(sequence, epoch, last_seq)
        if (epoch, first_seq) == due or ((epoch, first_seq) > due and is_explained):
            return
        kind = "gap" if (epoch, first_seq) > due else "repeat"
        self.breaks[kind] += 1
        if self._lines.admit(sequence):
            log.error(
                f"Market {quoted(market_of(sequence))} has a {kind}: epoch {epoch}, "
                f"seq {first_seq} came where epoch {due[0]}, seq {due[1]} was due, on partition "
                f"{self.home(sequence)}. Run stream-pace verify."
            )
