"""A source: items in time order, whatever they were read from."""

import logging
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stream_pace.errors import listed
from stream_pace.numeric.sparse import tidy
from stream_pace.numeric.values import Floats, Matrix, Offsets

log = logging.getLogger(__name__)

DEFAULT_MARKET = "default"
_DROPPED_WINS = (
    "wins under today's rule are of agents that are left out. The others may seem to gain by "
    "taking those items."
)


class Objects(Protocol):
    """Indexed as a NumPy array of objects is."""

    def __getitem__(self, rows: Any, /) -> Any: ...


@dataclass(frozen=True)
class Source:
    """Items in time order, as ``read_source`` gives them. Its length is the number of items.

    Items share value vectors, so 25 million ratings need only one vector per user.

    Attributes:
        label: What it was read from, for messages.
        agents: The agents' names.
        vectors: A sparse array of the distinct value vectors, with one column per agent.
        rows: Each item's vector, in time order.
        times: Each item's time in epoch seconds, or NaN. It is None if no item has one.
        market: The market's name.
        winners: If a winner column was named, a sparse array of the shape of ``vectors``. It has
            each winner's slot under today's rule, counted from 1.

    Examples:
        >>> from stream_pace.replay import read_source
        >>> source = read_source("synthetic:starvation")
        >>> source.vectors[source.rows[:1]].toarray().tolist()
        [[0.2, 0.2]]
    """

    label: str
    agents: list[str]
    vectors: Matrix
    rows: NDArray[np.integer[Any]]
    times: Floats | None = None
    #: By vector, where the data has them.
    ids: Objects | None = None
    metas: Objects | None = None
    #: By vector, if there are several markets.
    markets: Objects | None = None
    market: str = DEFAULT_MARKET
    #: Whether the data or the user chose the market's name.
    is_market_named: bool = False
    #: The names of the files that it was read from.
    files: tuple[str, ...] = ()
    winners: Matrix | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Source {self.label}: {len(self):,} items, with the agents {listed(self.agents)}>"

    def values(self, events: Offsets) -> Matrix:
        return self.vectors[self.rows[events]]

    @property
    def slots(self) -> int:
        """How many slots today's rule has filled, or 1."""
        return 1 if self.winners is None else int(self.winners.data.max(initial=1))

    def winner_rows(self, events: Offsets, slots: int) -> Offsets:
        """Each event's winners under today's rule, with -1 for nobody."""
        positions = np.full((len(events), slots), -1)
        if self.winners is not None:
            won = self.winners[self.rows[events]].tocoo()
            positions[won.row, won.data.astype(np.int64) - 1] = won.col
        return positions

    def by_market(self) -> dict[str, Self]:
        """Each market's events, with the agents that bid in them."""
        if self.markets is None:
            return {self.market: self}
        numbers = {name: number for number, name in enumerate(dict.fromkeys(self.markets[:]))}
        of_event = np.array([numbers[name] for name in self.markets[:]])[self.rows]
        return {name: self._part(name, of_event == number) for name, number in numbers.items()}

    def scaled_to_mean_one(self) -> Self:
        """As in the paper's experiments: each agent's values average 1 over the events."""
        return self.divided_by(self.means())

    def means(self) -> Floats:
        """Each agent's mean value over the events, or 1 if it values none."""
        means = np.bincount(self.rows, minlength=self.vectors.shape[0]) @ self.vectors / len(self)
        return np.where(means > 0, means, 1)

    def divided_by(self, scales: Floats) -> Self:
        vectors = self.vectors.copy()
        vectors.data /= scales[vectors.indices]
        return replace(self, vectors=vectors)

    def with_agents(self, agents: list[str]) -> Self:
        """Exactly these agents, in this order. One that the source lacks values nothing."""
        if agents == self.agents:
            return self
        index = {agent: position for position, agent in enumerate(agents)}
        pairs = [(at, index[agent]) for at, agent in enumerate(self.agents) if agent in index]
        theirs, ours = np.array(pairs, np.int32).reshape(-1, 2).T
        choice = sparse.csr_array(
            (np.ones(len(pairs)), (theirs, ours)), (len(self.agents), len(agents))
        )
        winners = None
        if self.winners is not None:
            winners = tidy(self.winners @ choice)
            if dropped := self.winners.nnz - winners.nnz:
                log.warning("%s: %s %s", self.label, f"{dropped:,}", _DROPPED_WINS)
        return replace(self, agents=agents, vectors=tidy(self.vectors @ choice), winners=winners)

    def only(self, chosen: NDArray[np.bool_]) -> Self:
        """The chosen events."""
        times = None if self.times is None else self.times[chosen]
        return replace(self, rows=self.rows[chosen], times=times)

    def _part(self, market: str, chosen: NDArray[np.bool_]) -> Self:
        rows = self.rows[chosen]
        vectors = self.vectors[rows]
        bidders = np.unique(vectors.indices) if vectors.nnz else np.arange(len(self.agents))
        winners = None
        if self.winners is not None:
            bidders = np.union1d(bidders, self.winners[rows].indices)
            winners = self.winners[rows][:, bidders]
        return replace(
            self,
            winners=winners,
            agents=[self.agents[agent] for agent in bidders],
            vectors=vectors[:, bidders],
            rows=np.arange(len(rows)),
            times=None if self.times is None else self.times[chosen],
            ids=None if self.ids is None else self.ids[rows],
            metas=None if self.metas is None else self.metas[rows],
            markets=None,
            market=market,
            is_market_named=True,
        )
