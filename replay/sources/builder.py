"""Putting a source together from the items of its files."""

import logging
import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_pace.errors import InputError, listed
from stream_pace.numeric.sparse import from_parts, stack, tidy
from stream_pace.numeric.values import Floats, Matrix, lengths, parts
from stream_pace.pacing.definition import MAX_AGENTS

from .limits import check_size
from .source import DEFAULT_MARKET, Objects, Source

log = logging.getLogger(__name__)

_SHOWN = 3


@dataclass(frozen=True)
class Items:
    """In the order of their file. A column that the file lacks is None."""

    agents: list[str]
    vectors: Matrix
    times: Floats | None = None
    ids: Objects | None = None
    metas: Objects | None = None
    markets: Objects | None = None
    #: As ``Source`` has them.
    winners: Matrix | None = None
    #: Whether they are decisions, whose order counts for more than their times.
    are_decisions: bool = False

    def __len__(self) -> int:
        return int(self.vectors.shape[0])

    def only(self, is_kept: NDArray[np.bool_]) -> "Items":
        if is_kept.all():
            return self
        names = "vectors", "times", "ids", "metas", "markets", "winners"
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{k: v[is_kept] for k, v in columns.items() if v is not None})


class Deferred:
    """Objects that are made when first used. Only a replay needs ids, and they are many."""

    def __init__(self, make: Callable[[], Objects]) -> None:
        self._make = make
        self._made: Objects | None = None

    def __getitem__(self, rows: Any) -> Any:
        if self._made is None:
            self._made = self._make()
        return self._made[rows]


def objects(things: Sequence[Any]) -> Objects | None:
    is_used = any(thing is not None for thing in things)
    return np.fromiter(things, object, len(things)) if is_used else None


def from_mappings(values: Sequence[Mapping[str, float | None]]) -> tuple[list[str], Matrix]:
    """The agents in the order in which they are first met, and the items' vectors."""
    names = list(chain.from_iterable(values))
    index = {name: position for position, name in enumerate(dict.fromkeys(names))}
    agents = np.fromiter(map(index.__getitem__, names), np.int32, len(names))
    bids = np.array(list(chain.from_iterable(each.values() for each in values)), np.float64)
    starts = np.concatenate([[0], np.cumsum(lengths(values))])
    vectors = from_parts(starts, agents, np.nan_to_num(bids, copy=False), len(index))
    return list(index), tidy(vectors)


def joined(pieces: Sequence[Items]) -> Items:
    """One after another. Agents take their places in the order in which they are first met."""
    if len(pieces) == 1:
        return pieces[0]
    agents = list(dict.fromkeys(agent for piece in pieces for agent in piece.agents))
    index = {agent: position for position, agent in enumerate(agents)}

    def widened(piece: Items, name: str) -> Matrix:
        starts, own, values = parts(getattr(piece, name))
        positions = np.array([index[agent] for agent in piece.agents], np.int32)
        return from_parts(starts, positions[own], values, len(agents))

    def stacked(name: str) -> Matrix:
        return tidy(stack(widened(piece, name) for piece in pieces))

    def column(name: str, absent: object) -> Any:
        found = [(getattr(piece, name), len(piece)) for piece in pieces]
        return np.concatenate([np.full(n, absent) if c is None else c[:] for c, n in found])

    def has(name: str) -> bool:
        return any(getattr(piece, name) is not None for piece in pieces)

    return Items(
        agents=agents,
        vectors=stacked("vectors"),
        winners=stacked("winners") if has("winners") else None,
        are_decisions=all(piece.are_decisions for piece in pieces),
        times=column("times", math.nan) if has("times") else None,
        ids=Deferred(lambda: column("ids", None)) if has("ids") else None,
        metas=column("metas", None) if has("metas") else None,
        markets=column("markets", None) if has("markets") else None,
    )


def finish(label: str, items: Items) -> Source:
    if not len(items) or not items.agents:
        raise InputError(f"{label} has no {'agents' if len(items) else 'items'}.")
    if len(items.agents) > MAX_AGENTS:
        raise InputError(f"{label} has more than {MAX_AGENTS:,} agents, the limit.")
    check_size(label, len(items))
    _warn_of_twins(label, items.agents, "agents")
    rows, times = _in_time_order(items.times, len(items))
    if items.are_decisions:
        rows = np.arange(len(items))
        times = None if times is None else items.times
    markets = items.markets
    named = [] if markets is None else list(filter(None, dict.fromkeys(markets[:])))
    _warn_of_twins(label, named, "markets")
    if markets is not None and len(named) > 1:
        markets = np.where(markets[:].astype(bool), markets[:], DEFAULT_MARKET)
    return Source(
        label=label,
        agents=items.agents,
        vectors=items.vectors,
        rows=rows,
        times=times,
        ids=items.ids,
        metas=items.metas,
        markets=markets if len(named) > 1 else None,
        market=named[0] if named else DEFAULT_MARKET,
        is_market_named=bool(named),
        winners=items.winners,
    )


def _in_time_order(times: Floats | None, count: int) -> tuple[NDArray[np.int64], Floats | None]:
    rows = np.arange(count)
    if times is None or np.isnan(times).all():
        return rows, None
    timed = count - int(np.isnan(times).sum())
    carried = times
    if timed < count:
        log.warning(
            "%s items have no time. Each keeps its place after the last.", f"{count - timed:,}"
        )
        carried = times[np.maximum.accumulate(np.where(np.isnan(times), 0, rows))]
        carried = np.nan_to_num(carried, nan=-math.inf)
    if (carried[1:] >= carried[:-1]).all():
        return rows, times
    rows = np.argsort(carried, kind="stable")
    return rows, times[rows]


def _warn_of_twins(label: str, all_names: Iterable[str], kind: str) -> None:
    spellings = defaultdict(list)
    for name in all_names:
        spellings[unicodedata.normalize("NFKC", name).casefold().strip(". ")].append(name)
    for twins in [names for names in spellings.values() if len(names) > 1][:_SHOWN]:
        log.warning("%s: %s look alike, but are separate %s.", label, listed(twins), kind)
