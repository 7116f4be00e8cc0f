"""A partition's markets by number, so that a stage can look up a whole slice's at once."""

from collections.abc import Iterable

import numpy as np

from stream_pace.buffers.numbers import json_texts
from stream_pace.buffers.texts import Texts
from stream_pace.events.columns.bids import BidReader
from stream_pace.processing.market_state import MarketState


class MarketTable:
    def __init__(self, markets: Iterable[MarketState], partition: int) -> None:
        self.states = list(markets)
        self.numbers = {market.name: number for number, market in enumerate(self.states)}
        definitions = [state.market.definition for state in self.states]
        self.reader = BidReader(definitions)
        self.keys = Texts.of([state.name.encode() for state in self.states])
        #: As JSON.
        self.names = json_texts([state.name for state in self.states])
        self.epochs = json_texts([state.epoch for state in self.states])
        #: Each market's agents follow a null, which is what a winner of -1 finds.
        self.agents = json_texts([name for each in definitions for name in (None, *each.names)])
        widths = np.array([len(each.names) for each in definitions], np.int64)
        self.first_agents = (widths + 1).cumsum() - widths
        self.has_slots = np.array([each.slots > 1 for each in definitions], bool)
        self.room_bytes = np.array([market.room_bytes for market in self.states], np.int64)
        self.dedupes = np.array([market.ids.capacity > 0 for market in self.states], bool)
        self.is_spread = np.array([each.spread for each in definitions], bool)
        #: For a decision's ``home``, which only a spread market's has.
        self.homes = json_texts([partition] * len(definitions)).only(self.is_spread)
        #: Whether an item's id says which partition decides it.
        self.goes_by_id = self.is_spread & self.dedupes
