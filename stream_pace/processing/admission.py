"""The stages before and after routing: decoding records, and checking items against markets."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stream_pace.errors import Rejected, quoted
from stream_pace.events.bids import BidReader
from stream_pace.events.forward import read_origin
from stream_pace.events.item import parse_item, too_large
from stream_pace.events.records import Record
from stream_pace.events.reject import Reason
from stream_pace.events.times import seconds_of
from stream_pace.numeric.values import Bids
from stream_pace.processing.market_state import MarketState
from stream_pace.processing.slices import Slice, attempt_each


def decode(records: Sequence[Record], items_topic_id: str) -> Slice:
    slice = Slice(records)
    slice.origins = [
        read_origin(record.headers, items_topic_id) if record.headers else None
        for record in records
    ]
    slice.items, errors = attempt_each(parse_item, [record.value for record in records])
    slice.reject(errors)
    return slice


def check(slice: Slice, reader: BidReader) -> Bids:
    """Reject the items that their markets cannot take. Returns the bids that ``bid_rows`` index."""
    numbers = np.array([market.number for market in slice.markets], np.int64)
    values = reader.read([item.values for item in slice.items], numbers)
    slice.bid_rows, slice.values = range(len(numbers)), values.texts
    sent_ms = [
        origin.time_ms if origin else record.timestamp
        for origin, record in zip(slice.origins, slice.records, strict=True)
    ]
    slice.times, bad_times = attempt_each(seconds_of, [item.ts for item in slice.items], sent_ms)
    # Of an item's several faults, the last here is the one that is reported.
    slice.reject(bad_times | _too_large(slice) | values.rejected)
    # Last, since it counts each item that passes as decided.
    slice.reject(_duplicates(slice))
    return values.bids


def _too_large(slice: Slice) -> dict[int, Rejected]:
    return {
        position: too_large(size, market.room_bytes)
        for position, values, item, market in zip(
            slice.bid_rows, slice.values, slice.items, slice.markets, strict=True
        )
        if (size := len(values) + len(item.meta)) > market.room_bytes
    }


def _duplicates(slice: Slice) -> dict[int, Rejected]:
    if not any(market.ids.capacity for market in set(slice.markets)):
        return {}
    by_market: dict[MarketState, list[int]] = defaultdict(list)
    for position, market in enumerate(slice.markets):
        by_market[market].append(position)
    ids, errors = [None if item.id is None else str(item.id) for item in slice.items], {}
    for market, positions in by_market.items():
        for repeat in market.ids.admit(list(map(ids.__getitem__, positions))):
            errors[positions[repeat]] = Rejected(
                Reason.DUPLICATE,
                f"id {quoted(slice.items[positions[repeat]].id)} is among the market's last "
                f"{market.ids.capacity:,} items, so it was decided already.",
            )
    return errors
