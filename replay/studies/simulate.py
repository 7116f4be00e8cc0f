"""The worker's allocation and the monitor's report, with no broker between them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import BinaryIO

import numpy as np
from msgspec import Raw

from stream_pace.events.decision import DecisionDraft, encode_decision, win_drafts
from stream_pace.events.items.item import NULL
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import DEFAULT_MEMORY_LIMIT_BYTES, Tracker, fit_memory
from stream_pace.host.progress import progress_bar, solve_progress
from stream_pace.numeric.values import Matrix, Offsets, parts
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.market import Market, run_auctions
from stream_pace.pacing.slots import Wins

from ..arrivals import arrive, length
from ..items import SourceItem, source_items
from ..options import Arrivals
from ..sources.source import Source
from .curves import WINDOWS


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
) -> list[Report]:
    """A report after each of the given numbers of items, and after the last item."""
    market = Market.from_definition(definition)
    tracker = Tracker(source.market, definition)
    marks = set(report_at) - {length(source, arrivals)}
    reports = []
    items = source_items(source, arrivals)
    for events in _with_progress(source, arrivals, definition.policy):
        cuts = sorted(
            mark - market.items for mark in marks if 0 < mark - market.items < len(events)
        )
        for start, end in pairwise([0, *cuts, len(events)]):
            values = source.values(events[start:end])
            first_seq = market.items + 1
            wins = run_auctions(market, *parts(values))
            tracker.add(Decided(values, wins.winners, wins.prices), first_seq)
            if decisions is not None:
                decisions.writelines(_lines(market, values, wins, items))
            fit_memory([tracker], DEFAULT_MEMORY_LIMIT_BYTES)
            if market.items in marks:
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


def _lines(
    market: Market, values: Matrix, wins: Wins, items: Iterator[SourceItem]
) -> Iterator[bytes]:
    """Decisions as the worker writes them, with no partition or offset."""
    definition = market.definition
    seq = market.items - len(wins.winners)
    ranked = None
    if definition.slots > 1:
        ranked = iter(win_drafts(np.array(definition.names, object), wins))
    firsts = [column[:, 0].tolist() for column in wins]
    bidder_counts = np.diff(values.indptr).tolist()
    for winner, value, price, bidders in zip(*firsts, bidder_counts, strict=True):
        item = next(items)
        seq += 1
        name = definition.names[winner] if winner >= 0 else None
        shares = market.split(name) if bidders else None
        draft = DecisionDraft(
            market=item.market,
            epoch=definition.epoch,
            seq=seq,
            id=item.id,
            ts=item.ts,
            winner=name,
            value=value,
            price=price,
            partition=None,
            offset=None,
            values=item.values,
            meta=item.meta or NULL,
            shares=Raw(encode_decision(shares)) if shares else None,
            winners=next(ranked) if ranked else None,
        )
        yield encode_decision(draft) + b"\n"
