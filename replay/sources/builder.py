"""Gathering a source one item at a time, and what to do about a row that cannot be used."""

import logging
import math
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import Raw

from stream_pace.errors import InputError, listed
from stream_pace.numeric.sparse import from_parts, tidy
from stream_pace.pacing.definition import MAX_AGENTS, name_fault

from .source import DEFAULT_MARKET, Source

log = logging.getLogger(__name__)

_SHOWN = 3


class BadRow(InputError):
    """One row cannot be used, though the others may be."""

    def __init__(self, message: str, column: str | None = None) -> None:
        super().__init__(message)
        self.column = column


class BadRows:
    """Stops at the first bad row or, if told to skip them, counts them."""

    def __init__(self, file: str, skip: bool, unit: str = "line") -> None:
        self._file, self._skip, self._unit, self.count = file, skip, unit, 0

    def meet(self, number: int, error: InputError) -> None:
        place = f"{self._file}, {self._unit} {number}"
        if isinstance(error, BadRow) and error.column is not None:
            place += f", column {error.column}"
        if not self._skip:
            raise InputError(
                f"{place}: {error} --skip-bad-rows goes on without such rows."
            ) from None
        self.count += 1
        if self.count <= _SHOWN:
            log.warning("Skipped %s: %s", place, error)

    def report(self) -> None:
        if self.count:
            rows = "row" if self.count == 1 else "rows"
            log.warning("Skipped %s bad %s of %s.", f"{self.count:,}", rows, self._file)


class Builder:
    def __init__(self, label: str, agents: Iterable[str] = ()) -> None:
        self._label = label
        self._index: dict[str, int] = {}
        self._starts, self._agents, self._values = array("q", [0]), array("i"), array("d")
        self._times = array("d")
        self._ids: list[str | int | None] = []
        self._metas: list[Raw | None] = []
        self._markets: list[str | None] = []
        self.introduce(agents)

    def introduce(self, agents: Iterable[str]) -> None:
        """Agents take their places in the order in which they are first met."""
        new = [agent for agent in agents if agent not in self._index]
        for agent in new:
            if fault := name_fault(agent):
                raise BadRow(f"The agent {fault}.")
        for agent in new:
            self._index.setdefault(agent, len(self._index))
        if len(self._index) > MAX_AGENTS:
            raise InputError(f"{self._label} has more than {MAX_AGENTS:,} agents, the limit.")

    def add(
        self,
        values: Mapping[str, float],
        time: float | None = None,
        id: str | int | None = None,
        meta: Raw | None = None,
        market: str | None = None,
    ) -> None:
        self.introduce(values)
        self._agents.extend(map(self._index.__getitem__, values))
        self._values.extend(values.values())
        self._starts.append(len(self._values))
        self._times.append(math.nan if time is None else time)
        self._ids.append(id)
        self._metas.append(meta)
        self._markets.append(market)

    def finish(self) -> Source:
        if not self._ids or not self._index:
            raise InputError(f"{self._label} has no {'agents' if self._ids else 'items'}.")
        self._warn_of_twins()
        bids = np.array(self._starts), np.array(self._agents), np.array(self._values)
        times, rows = np.array(self._times), np.arange(len(self._ids))
        is_timed = ~np.isnan(times)
        if is_timed.any():
            if not is_timed.all():
                untimed = f"{np.count_nonzero(~is_timed):,}"
                log.warning("%s items have no time. Each keeps its place after the last.", untimed)
            carried = times[np.maximum.accumulate(rows * is_timed)]
            rows = np.argsort(np.nan_to_num(carried, nan=-math.inf), kind="stable")

        named = list(dict.fromkeys(filter(None, self._markets)))
        return Source(
            self._label,
            list(self._index),
            tidy(from_parts(*bids, len(self._index))),
            rows,
            times[rows] if is_timed.any() else None,
            self._ids,
            self._metas,
            [market or DEFAULT_MARKET for market in self._markets] if len(named) > 1 else None,
            named[0] if named else DEFAULT_MARKET,
            is_market_named=bool(named),
        )

    def _warn_of_twins(self) -> None:
        spellings = defaultdict(list)
        for agent in self._index:
            spellings[unicodedata.normalize("NFKC", agent).casefold().strip(". ")].append(agent)
        for twins in [names for names in spellings.values() if len(names) > 1][:_SHOWN]:
            log.warning("%s: %s look alike, but are separate agents.", self._label, listed(twins))
