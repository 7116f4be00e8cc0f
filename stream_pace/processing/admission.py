"""The stages before and after routing: decoding records, and checking items against markets."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from stream_pace.errors import Rejected, quoted
from stream_pace.events.attempts import attempt_each
from stream_pace.events.forward import read_origins
from stream_pace.events.items.framing import Schema
from stream_pace.events.items.item import parse_item, too_large
from stream_pace.events.items.time_columns import usual_seconds
from stream_pace.events.items.times import seconds_of
from stream_pace.events.records import Record
from stream_pace.events.reject import Reason
from stream_pace.numeric.values import Bids, lengths
from stream_pace.processing.market_table import MarketTable
from stream_pace.processing.slices import Slice, by_market


def decode(
    records: Sequence[Record], items_topic_id: str, schemas: Sequence[Schema | None] | None
) -> Slice:
    """``schemas`` has one entry per record, if there is a schema registry."""
    slice = Slice(records)
    slice.origins = read_origins(records, items_topic_id)
    contents = [record.value for record in records]
    slice.items, errors = attempt_each(parse_item, contents, schemas or repeat(None))
    slice.reject(errors)
    return slice


def check(slice: Slice, markets: MarketTable) -> Bids:
    """Reject the items that their markets cannot take. Returns the bids that ``bid_rows`` index."""
    values = markets.reader.read([item.values for item in slice.items], slice.markets)
    slice.bid_rows = np.arange(len(slice.items))
    slice.values = values.texts
    bad_times = _read_times(slice)
    # Of an item's several faults, the last here is the one that is reported.
    slice.reject(bad_times | _too_large(slice, markets) | values.rejected)
    # Last, since it counts each item that passes as decided.
    slice.reject(_duplicates(slice, markets))
    return values.bids


def _read_times(slice: Slice) -> dict[int, Rejected]:
    written = [item.ts for item in slice.items]
    seconds = usual_seconds(written)
    others = np.flatnonzero(np.isnan(seconds)).tolist()
    origins = [slice.origins[at] for at in others]
    sent_ms = [
        origin.time_ms if origin else slice.records[at].timestamp
        for at, origin in zip(others, origins, strict=True)
    ]
    seconds[others], errors = attempt_each(seconds_of, map(written.__getitem__, others), sent_ms)
    slice.times = seconds.tolist()
    return {others[position]: error for position, error in errors.items()}


def _too_large(slice: Slice, markets: MarketTable) -> dict[int, Rejected]:
    sizes = lengths(slice.values) + lengths([item.meta for item in slice.items])
    room_bytes = markets.room_bytes[slice.markets]
    return {
        position: too_large(int(sizes[position]), int(room_bytes[position]))
        for position in np.flatnonzero(sizes > room_bytes).tolist()
    }


def _duplicates(slice: Slice, markets: MarketTable) -> dict[int, Rejected]:
    checked = np.flatnonzero(markets.dedupes[slice.markets])
    errors = {}
    order, runs = by_market(slice.markets[checked])
    positions = checked[order].tolist()
    ids = [slice.items[position].id for position in positions]
    texts = [None if id is None else str(id) for id in ids]
    for number, start, end in runs:
        recent = markets.states[number].ids
        for repeated in recent.admit(texts[start:end]):
            errors[positions[start + repeated]] = Rejected(
                Reason.DUPLICATE,
                f"id {quoted(ids[start + repeated])} is among the market's last "
                f"{recent.capacity:,} items, so it was decided already.",
            )
    return errors
