"""A partition's markets by number, so that a stage can look up a whole slice's at once."""

from collections.abc import Iterable

import numpy as np

from stream_pace.events.items.bids import BidReader
from stream_pace.processing.market_state import MarketState


class MarketTable:
    def __init__(self, markets: Iterable[MarketState]) -> None:
        self.states = list(markets)
        self.numbers = {market.name: number for number, market in enumerate(self.states)}
        self.reader = BidReader([market.market.definition for market in self.states])
        self.names = np.array([market.name for market in self.states], object)
        self.keys = np.array([market.name.encode() for market in self.states], object)
        self.epochs = np.array([market.epoch for market in self.states], object)
        self.room_bytes = np.array([market.room_bytes for market in self.states], np.int64)
        self.dedupes = np.array([market.ids.capacity > 0 for market in self.states], bool)
