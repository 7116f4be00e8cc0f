"""The last two stages: running each market's auctions, and encoding the decisions."""

from dataclasses import dataclass

import numpy as np

from stream_pace.buffers.numbers import whole_texts
from stream_pace.buffers.texts import Texts, joined, merged
from stream_pace.events.columns.decisions import Decisions, SlotWins, share_texts
from stream_pace.events.columns.headers import NO_HEADERS
from stream_pace.events.columns.records import Output
from stream_pace.events.columns.scanner import take_items
from stream_pace.numeric.values import Floats, Offsets
from stream_pace.processing.admission import Admitted
from stream_pace.processing.market_table import MarketTable
from stream_pace.processing.slices import Slice, by_market


@dataclass(frozen=True)
class Results:
    """One entry for each item of a slice, in the order of the log."""

    seqs: Offsets
    #: Rows of the table's ``agents``.
    winners: Offsets
    values: Floats
    prices: Floats
    shares: Texts | None
    ranked: Texts | None


def run_auctions(slice: Slice, admitted: Admitted, markets: MarketTable) -> Results:
    """Each market gets all its items in one call."""
    order, runs = by_market(slice.markets)
    count = len(order)
    starts, agents, values = take_items(*admitted.bids, admitted.bid_rows[order])
    seqs = np.arange(1, count + 1)
    winners = np.empty(count, np.int64)
    won_values = np.empty(count)
    prices = np.empty(count)
    shares = []
    slot_wins = []
    for number, start, end in runs:
        state = markets.states[number]
        seqs[start:end] += state.market.items - start
        own_bids = starts[start : end + 1], agents, values
        wins = state.decide(own_bids)
        winners[start:end] = wins.winners[:, 0]
        won_values[start:end] = wins.values[:, 0]
        prices[start:end] = wins.prices[:, 0]
        if state.market.definition.slots > 1:
            slot_wins.append(SlotWins.of(wins, markets.first_agents[number]))
        if state.shares_bytes:
            shares.append((order[start:end], share_texts(state.market, own_bids, wins)))

    ranked = None
    if slot_wins:
        rows = order[markets.has_slots[slice.markets[order]]]
        ranked = merged(count, [(rows, SlotWins.concatenated(slot_wins).encode(markets.agents))])
    in_log_order = np.empty(count, np.int64)
    in_log_order[order] = np.arange(count)
    return Results(
        seqs=seqs[in_log_order],
        winners=winners[in_log_order] + markets.first_agents[slice.markets],
        values=won_values[in_log_order],
        prices=prices[in_log_order],
        shares=merged(count, shares) if shares else None,
        ranked=ranked,
    )


def encode(slice: Slice, admitted: Admitted, results: Results, markets: MarketTable) -> Output:
    rows = slice.rows
    partitions = whole_texts(slice.origins.partitions[rows])
    offsets = whole_texts(slice.origins.offsets[rows])
    home_offsets = None
    if (is_copy := slice.origins.is_copy[rows]).any():
        home_offsets = whole_texts(slice.records.offsets[rows]).only(is_copy)
    ids = slice.items.ids[rows]
    if len(unnamed := ids.is_null.nonzero()[0]):
        places = joined((b'"', partitions[unnamed]), (b"-", offsets[unnamed]), b'"')
        ids = ids.patched(unnamed, places)
    decisions = Decisions(
        markets=markets.names[slice.markets],
        epochs=markets.epochs[slice.markets],
        seqs=results.seqs,
        ids=ids,
        times=admitted.times,
        winners=markets.agents[results.winners],
        won_values=results.values,
        prices=results.prices,
        partitions=partitions,
        offsets=offsets,
        values=admitted.values,
        metas=slice.items.metas[rows],
        shares=results.shares,
        home_offsets=home_offsets,
        ranked=results.ranked,
        homes=markets.homes[slice.markets] if markets.is_spread.any() else None,
    )
    no_headers = Texts.repeating(NO_HEADERS, len(rows))
    return Output(markets.keys[slice.markets], decisions.encode(), no_headers)
