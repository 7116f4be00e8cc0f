"""Which agents have series of their own, when there are more agents than the cap allows.

Prometheus stores every series that it has ever seen, so the choice must hold still. It starts as
each market's worst-off agents. After that, only the very worst of all take the place of another.
"""

import threading
import time
from collections.abc import Callable, Mapping

import numpy as np

from stream_pace.metrics.families import agents_per_market
from stream_pace.numeric.values import Floats, Offsets
from stream_pace.pacing.definition import Definition

_ALWAYS_SHOWN = 10
#: The part of the cap that may be replaced at once, and then again in each hour.
_TURNOVER_PART = 0.5


class Selection:
    def __init__(self, cap: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._cap = cap
        self._clock = clock
        self._lock = threading.Lock()
        self._shown: dict[str, Offsets] = {}
        self._definitions: dict[str, Definition] = {}
        self._hourly = cap * _TURNOVER_PART
        self._allowance = self._hourly
        self._chosen_at = clock()

    def choose(
        self, definitions: Mapping[str, Definition], trouble: Mapping[str, Floats]
    ) -> dict[str, Offsets]:
        """Each market's shown agents, by position. More ``trouble`` is worse, in any market."""
        with self._lock:
            if definitions != self._definitions:
                self._share_out(definitions, trouble)
            now = self._clock()
            earned = self._hourly * (now - self._chosen_at) / 3_600
            self._allowance = min(self._allowance + earned, max(self._hourly, 1))
            self._chosen_at = now
            if sum(map(len, trouble.values())) > self._cap:
                self._replace(trouble)
            return dict(self._shown)

    def _share_out(
        self, definitions: Mapping[str, Definition], trouble: Mapping[str, Floats]
    ) -> None:
        allowed = agents_per_market({m: len(d.agents) for m, d in definitions.items()}, self._cap)
        shown = {}
        for market, definition in definitions.items():
            is_new = np.ones(len(definition.agents), bool)
            if self._definitions.get(market) == definition:
                is_new[self._shown[market]] = False
            shown[market] = np.lexsort([-trouble[market], is_new])[: allowed[market]]
        self._shown = shown
        self._definitions = dict(definitions)

    def _replace(self, trouble: Mapping[str, Floats]) -> None:
        flat = np.concatenate(list(trouble.values()))
        ends = np.cumsum([len(each) for each in trouble.values()])
        is_shown = np.zeros(len(flat), bool)
        by_market = dict(zip(trouble, np.split(is_shown, ends[:-1]), strict=True))
        for market, flags in by_market.items():
            flags[self._shown[market]] = True
        ranked = np.argsort(-flat, kind="stable")
        worst = ranked[:_ALWAYS_SHOWN]
        best_shown = ranked[is_shown[ranked]][::-1]
        for entering, leaving in zip(worst[~is_shown[worst]], best_shown, strict=False):
            if self._allowance >= 1 and flat[entering] > flat[leaving]:
                is_shown[entering] = True
                is_shown[leaving] = False
                self._allowance -= 1
        self._shown = {market: np.flatnonzero(flags) for market, flags in by_market.items()}
