"""The last two stages: running each market's auctions, and encoding the decisions."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from msgspec import Raw

from stream_pace.events.decision import WinDrafts, encode_decisions, win_drafts
from stream_pace.events.items.scanner import take_items
from stream_pace.numeric.values import Bids, Offsets
from stream_pace.processing.market_table import MarketTable
from stream_pace.processing.slices import Slice, by_market


@dataclass(frozen=True)
class Results:
    """One entry for each item of a slice, in the order of the log."""

    seqs: list[int]
    winners: list[str | None]
    values: list[float]
    prices: list[float]
    shares: list[Raw | None]
    ranked: Iterable[WinDrafts | None]


def run_auctions(slice: Slice, bids: Bids, markets: MarketTable) -> Results:
    """Each market gets all its items in one call."""
    order, runs = by_market(slice.markets)
    count = len(slice.markets)
    starts, agents, values = take_items(*bids, slice.bid_rows[order])
    seqs = np.arange(1, count + 1)
    won_values = np.empty(count)
    prices = np.empty(count)
    winners = np.empty(count, object)
    shares = np.empty(count, object)
    ranked: list[WinDrafts | None] = []
    for number, start, end in runs:
        market = markets.states[number]
        seqs[start:end] += market.market.items - start
        own_bids = starts[start : end + 1], agents, values
        wins = market.decide(own_bids)
        winners[start:end] = market.agent_names[wins.winners[:, 0]]
        won_values[start:end] = wins.values[:, 0]
        prices[start:end] = wins.prices[:, 0]
        if market.market.definition.slots > 1:
            ranked = ranked or [None] * count
            ranked[start:end] = win_drafts(market.agent_names, wins)
        if market.shares_bytes:
            for position, split in enumerate(market.shares(own_bids, winners[start:end]), start):
                shares[position] = split

    in_log_order = np.empty(count, np.int64)
    in_log_order[order] = np.arange(count)
    if ranked and len(runs) > 1:
        ranked = list(map(ranked.__getitem__, in_log_order.tolist()))
    return Results(
        seqs=seqs[in_log_order].tolist(),
        winners=winners[in_log_order].tolist(),
        values=won_values[in_log_order].tolist(),
        prices=prices[in_log_order].tolist(),
        shares=shares[in_log_order].tolist(),
        ranked=ranked or repeat(None),
    )


def encode(
    slice: Slice, results: Results, markets: MarketTable, partition: int
) -> tuple[bytes, Offsets]:
    offsets = [record.offset for record in slice.records]
    partitions = [partition] * len(offsets)
    home_offsets: list[int | None] = [None] * len(offsets)
    if any(slice.origins):
        for position, origin in enumerate(slice.origins):
            if origin:
                home_offsets[position] = offsets[position]
                offsets[position] = origin.offset
                partitions[position] = origin.partition
    ids = [item.id for item in slice.items]
    if None in ids:
        ids = [
            f"{first_partition}-{offset}" if id is None else id
            for id, first_partition, offset in zip(ids, partitions, offsets, strict=True)
        ]
    return encode_decisions(
        market=markets.names[slice.markets].tolist(),
        epoch=markets.epochs[slice.markets].tolist(),
        seq=results.seqs,
        id=ids,
        ts=slice.times,
        winner=results.winners,
        value=results.values,
        price=results.prices,
        partition=partitions,
        offset=offsets,
        values=slice.values,
        meta=[item.meta for item in slice.items],
        shares=results.shares,
        home_offset=home_offsets,
        winners=results.ranked,
    )
