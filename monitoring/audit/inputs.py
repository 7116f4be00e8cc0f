"""Records of the items topic, decoded a chunk at a time as the worker decodes them."""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np
from msgspec import Raw

from stream_pace.events.bids import BidReader
from stream_pace.events.item import NULL, Item, parse_item
from stream_pace.events.records import Record
from stream_pace.events.snapshot import Snapshot
from stream_pace.pacing.definition import Definition
from stream_pace.processing.slices import attempt_each


class Input(msgspec.Struct, gc=False):
    record: Record
    #: None if the record is not an item.
    parsed: Item | None
    #: Its values with no nulls or quotes.
    cleaned: Raw


def read_inputs(chunks: Iterable[tuple[int, list[Record]]], snapshot: Snapshot) -> Iterator[Input]:
    # An item's market and epoch are not known until its decision is, so every name counts here.
    markets = (market for epochs in snapshot.epochs.values() for market in epochs)
    reader = BidReader([Definition({name: 1 for m in markets for name in m.definition.names})])
    for _, records in chunks:
        items, _ = attempt_each(parse_item, [record.value for record in records])
        written = [NULL if item is None else item.values for item in items]
        cleaned = reader.cleaned(written, np.zeros(len(items), np.int64))
        yield from map(Input, records, items, cleaned)
