"""The worker's allocation and the monitor's report, with no broker between them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from typing import BinaryIO

import numpy as np

from stream_pace.buffers.numbers import json_texts
from stream_pace.buffers.texts import Texts
from stream_pace.events.columns.decisions import NULL, Decisions, SlotWins, share_texts
from stream_pace.fairness.evaluation import without_prices
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.report import Report, gains_over
from stream_pace.fairness.tracker import DEFAULT_MEMORY_LIMIT_BYTES, Tracker, fit_memory
from stream_pace.host.progress import progress_bar, solve_progress
from stream_pace.numeric.values import Matrix, Offsets, parts
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.market import Market, run_auctions
from stream_pace.pacing.slots import Wins

from ..arrivals import arrive, length
from ..items import SourceItem, source_items
from ..markets import todays_market
from ..options import Arrivals
from ..sources.source import Source
from .curves import WINDOWS

TODAYS_RULE = "today's rule"
_BLOCK_AGENTS = 200_000


def checkpoints(items: int, count: int = WINDOWS) -> list[int]:
    """Item counts to report at, even enough for both a linear and a logarithmic axis."""
    marks = [np.geomspace(min(10, items), items, count), np.linspace(0, items, count + 1)[1:]]
    return sorted({max(round(mark), 1) for mark in np.concatenate(marks).tolist()})


def run(
    source: Source,
    definition: Definition,
    arrivals: Arrivals,
    report_at: Sequence[int] = (),
    decisions: BinaryIO | None = None,
    today: Report | None = None,
) -> list[Report]:
    """A report after each of the given numbers of items, and after the last item.

    Given the report on today's rule, the last has the gains over that.
    """
    market = Market.from_definition(definition)
    items = source_items(source, arrivals)

    def decide(events: Offsets) -> Decided:
        values = source.values(events)
        wins = run_auctions(market, *parts(values))
        if decisions is not None:
            _write(decisions, market, values, wins, items)
        return Decided(values, wins.winners, wins.prices)

    trace = _trace(source, definition, arrivals, report_at, decide, definition.policy)
    if today:
        trace[-1].gains = gains_over(today, trace[-1])
    return trace


def run_todays_rule(
    source: Source, definition: Definition, arrivals: Arrivals, report_at: Sequence[int] = ()
) -> list[Report]:
    """As ``run``, for the source's own winners. They are judged by the market's weights."""
    judged = todays_market(source, definition)

    def decide(events: Offsets) -> Decided:
        winners = source.winner_rows(events, judged.slots)
        return Decided(source.values(events), winners, np.full(winners.shape, np.nan))

    trace = _trace(source, judged, arrivals, report_at, decide, TODAYS_RULE)
    return [without_prices(report, TODAYS_RULE) for report in trace]


def _trace(
    source: Source,
    definition: Definition,
    arrivals: Arrivals,
    report_at: Sequence[int],
    decide: Callable[[Offsets], Decided],
    rule: str,
) -> list[Report]:
    tracker = Tracker(source.market, definition)
    marks = set(report_at) - {length(source, arrivals)}
    reports = []
    done = 0
    for events in _with_progress(source, arrivals, rule):
        cuts = sorted(mark - done for mark in marks if 0 < mark - done < len(events))
        for start, end in pairwise([0, *cuts, len(events)]):
            tracker.add(decide(events[start:end]), first_seq=done + 1)
            done += end - start
            fit_memory([tracker], DEFAULT_MEMORY_LIMIT_BYTES)
            if done in marks:
                reports.append(_report(tracker))
    return [*reports, _report(tracker)]


def _report(tracker: Tracker) -> Report:
    with solve_progress(tracker.market) as progress:
        return tracker.report(progress=progress)


def _with_progress(source: Source, arrivals: Arrivals, policy: str) -> Iterator[Offsets]:
    done = 0
    with progress_bar(f"Simulating {policy}", length(source, arrivals)) as show:
        for events in arrive(source, arrivals):
            yield events
            done += len(events)
            show(done)


def _write(
    file: BinaryIO, market: Market, values: Matrix, wins: Wins, stream: Iterator[SourceItem]
) -> None:
    """A block at a time, since a policy that splits items lists every agent in every decision."""
    count = len(wins.winners)
    step = max(_BLOCK_AGENTS // len(market.accounts), 1) if market.split(None) else count
    for first in range(0, count, step):
        rows = slice(first, first + step)
        own = Wins(wins.winners[rows], wins.values[rows], wins.prices[rows])
        file.write(_lines(market, values[rows], own, stream, market.items - count + first + 1))


def _lines(
    market: Market, values: Matrix, wins: Wins, stream: Iterator[SourceItem], first_seq: int
) -> memoryview:
    """Decisions as the worker writes them, with no partition or offset."""
    definition = market.definition
    count = len(wins.winners)
    items = list(islice(stream, count))
    agents = json_texts([None, *definition.names])
    nulls = Texts.repeating(NULL, count)
    decisions = Decisions(
        markets=json_texts([item.market for item in items]),
        epochs=Texts.repeating(b"%d" % definition.epoch, count),
        seqs=np.arange(count) + first_seq,
        ids=json_texts([item.id for item in items]),
        times=np.array([item.ts for item in items], float),
        winners=agents[wins.winners[:, 0] + 1],
        won_values=wins.values[:, 0].copy(),
        prices=wins.prices[:, 0].copy(),
        partitions=nulls,
        offsets=nulls,
        values=Texts.of([item.values for item in items]),
        metas=Texts.of([item.meta or None for item in items]),
        shares=share_texts(market, parts(values), wins) if market.split(None) else None,
        ranked=SlotWins.of(wins, first_agent=1).encode(agents) if definition.slots > 1 else None,
    )
    return decisions.encode(end=b"\n").buffer.data
