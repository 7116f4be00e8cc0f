"""A source: items in time order, whatever they were read from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from msgspec import Raw
from numpy.typing import NDArray

from stream_pace.numeric.values import Floats, Matrix, Offsets

DEFAULT_MARKET = "default"


@dataclass(frozen=True)
class Source:
    """Events share value vectors, so 25 million ratings need only one vector per user."""

    label: str
    agents: list[str]
    vectors: Matrix
    #: Each event's vector, in time order.
    rows: NDArray[np.integer[Any]]
    #: Each event's time in epoch seconds, NaN where it has none.
    times: Floats | None = None
    #: By vector, where the data has them.
    ids: Sequence[str | int | None] | None = None
    metas: Sequence[Raw | None] | None = None
    #: By vector, if there are several markets.
    markets: Sequence[str] | None = None
    market: str = DEFAULT_MARKET
    #: Whether the data or the user chose the market's name.
    is_market_named: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def values(self, events: Offsets) -> Matrix:
        return self.vectors[self.rows[events]]

    def by_market(self) -> dict[str, Self]:
        """Each market's events, with the agents that bid in them."""
        if self.markets is None:
            return {self.market: self}
        numbers = {name: number for number, name in enumerate(dict.fromkeys(self.markets))}
        of_event = np.array([numbers[name] for name in self.markets])[self.rows]
        return {name: self._part(name, of_event == number) for name, number in numbers.items()}

    def scaled_to_mean_one(self) -> Self:
        """As in the paper's experiments: each agent's values average 1 over the events."""
        means = np.bincount(self.rows, minlength=self.vectors.shape[0]) @ self.vectors / len(self)
        vectors = self.vectors.copy()
        vectors.data /= np.where(means > 0, means, 1)[vectors.indices]
        return replace(self, vectors=vectors)

    def only(self, chosen: NDArray[np.bool_]) -> Self:
        """The chosen events."""
        times = None if self.times is None else self.times[chosen]
        return replace(self, rows=self.rows[chosen], times=times)

    def _part(self, market: str, chosen: NDArray[np.bool_]) -> Self:
        rows = self.rows[chosen].tolist()
        vectors = self.vectors[rows]
        bidders = np.unique(vectors.indices) if vectors.nnz else np.arange(len(self.agents))
        return replace(
            self,
            agents=[self.agents[agent] for agent in bidders],
            vectors=vectors[:, bidders],
            rows=np.arange(len(rows)),
            times=None if self.times is None else self.times[chosen],
            ids=self.ids and [self.ids[row] for row in rows],
            metas=self.metas and [self.metas[row] for row in rows],
            markets=None,
            market=market,
            is_market_named=True,
        )
