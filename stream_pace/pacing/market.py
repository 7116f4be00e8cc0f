"""A market in memory: the one piece of logic that decides items."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stream_pace.errors import ConfigError, InputError, quoted, suggestion
from stream_pace.numeric.frames import as_weights, by_agent, is_series
from stream_pace.numeric.values import (
    Floats,
    Indices,
    Offsets,
    checked_array,
    parts,
    value_fault,
)
from stream_pace.pacing import rules
from stream_pace.pacing.accounts import UTILITY
from stream_pace.pacing.definition import Definition, define
from stream_pace.pacing.floors import FLOOR_COUNTS, FLOORED, counted
from stream_pace.pacing.pacer import AnyClock
from stream_pace.pacing.policies import POLICIES
from stream_pace.pacing.saving import restore, save
from stream_pace.pacing.slots import Win, Wins, flattened

#: The kernel's other results for this many items stay in the CPU's cache.
_BLOCK_ITEMS = 8_192
#: Weights by name, in a mapping or a pandas series; or names, which then have equal weights.
Agents: TypeAlias = Mapping[str, float] | Sequence[str]


@dataclass(frozen=True, slots=True)
class Decision:
    """The outcome for one item, as ``Market.allocate`` gives it.

    Attributes:
        seq: The item's number, from 1.
        winner: None when nobody values the item, and under ``proportional``, which has no auction.
        value: The winner's value, or 0.
        price: The winner's multiplier times its value. It is None while that is infinite.
        shares: Each agent's part of the item, under the policies that split it.

    Examples:
        >>> decision = Market(["a", "b"]).allocate({"a": 0.3, "b": 0.5})
        >>> decision.winner, decision.value
        ('b', 0.5)
    """

    seq: int
    winner: str | None
    value: float
    price: float | None
    shares: dict[str, float] | None = None

    @property
    def winners(self) -> list[Win] | None:
        """Every slot's winner, from the highest bid down. It is None in a market with one slot.

        Examples:
            >>> Market(["a", "b"], slots=2).allocate({"a": 0.3, "b": 0.5}).winners[1]
            {'agent': 'a', 'value': 0.3, 'price': 0.3}
        """
        return None


@dataclass(frozen=True, slots=True)
class RankedDecision(Decision):
    """The outcome in a market with several slots. The other fields describe the first winner."""

    #: From the highest bid down. There are fewer than the slots if fewer agents bid.
    winners: list[Win] = field(default_factory=list)


class Market:
    """Weighted agents and a policy, which together decide items in memory.

    Args:
        agents: Weights by name, in a mapping or a pandas series; or names, for equal weights.
            Their order breaks ties.
        policy: ``"pace"``, ``"adaptive"``, ``"seeded"``, ``"set-aside"``, ``"constrained"``,
            ``"greedy"`` or ``"proportional"``.
        **settings: Named as in a markets file, such as ``slots=3``, ``positions=[1, 0.5]``
            or ``min_value=0.05``.

    Raises:
        ConfigError: A name, a weight or a setting cannot be used.

    Examples:
        >>> market = Market({"a": 1, "b": 2})
        >>> market.allocate({"a": 0.3, "b": 0.5})
        Decision(seq=1, winner='b', value=0.5, price=0.5, shares=None)
        >>> market.allocate_batch([[0.3, 0.5], [0.3, 0.5], [0, 0]]).tolist()
        [0, 1, -1]
        >>> market.utilities
        {'a': 0.3, 'b': 1.0}
    """

    #: For a market that an earlier release pickled.
    shared: Floats = np.zeros(0)
    floor_counts: Offsets = np.zeros((0, len(FLOOR_COUNTS)), np.int64)

    def __init__(self, agents: Agents, policy: str = "pace", **settings: Any) -> None:
        self._open(define(as_weights(agents), policy, **settings))

    def __repr__(self) -> str:
        definition = self.definition
        shown = [f"{name!r}: {weight:g}" for name, weight in islice(definition.agents.items(), 8)]
        hidden = len(definition.agents) - len(shown)
        more = f" and {hidden:,} more" if hidden else ""
        keys = {"policy": definition.policy, **definition.later_settings, **definition.settings}
        settings = "".join(f", {k}={v!r}" for k, v in keys.items() if not isinstance(v, Mapping))
        return f"<Market {{{', '.join(shown)}{more}}}{settings}, after {self.items:,} items>"

    def __copy__(self) -> Self:
        return self.copy()

    @classmethod
    def from_definition(cls, definition: Definition) -> Self:
        market = cls.__new__(cls)
        market._open(definition)
        return market

    def _open(self, definition: Definition) -> None:
        self.definition = definition
        #: The number of items so far.
        self.items = 0
        policy = POLICIES[definition.policy]
        #: One row per agent: the columns of ``accounts.FIELDS``, and then the policy's own.
        self.accounts: Floats = np.zeros((len(definition.agents), len(policy.AGENT_COLUMNS)))
        #: What the policy keeps for the market as a whole.
        self.shared = np.zeros(len(policy.MARKET_COLUMNS))
        self.floor_counts = definition.no_floor_counts()

    def copy(self) -> Self:
        """Copy the market, to try something without affecting it.

        Returns:
            A market that goes on from the same state.

        Examples:
            >>> market = Market(["a"])
            >>> market.copy().allocate({"a": 1}).seq, market.items
            (1, 0)
        """
        twin = self.__new__(type(self))
        twin.definition = self.definition
        twin.items = self.items
        twin.accounts = self.accounts.copy()
        twin.shared = self.shared.copy()
        twin.floor_counts = self.floor_counts.copy()
        return twin

    def next_epoch(self, definition: Definition) -> Self:
        """The market as a later epoch opens: afresh, but for what its policy carries over."""
        market = self.from_definition(definition)
        earlier = self.definition
        if definition.carries_over(earlier):
            kept = definition.kept_agents(earlier)
            rows = self.accounts[[earlier.index[name] for name in kept]]
            market.accounts[[definition.index[name] for name in kept]] = rows
            market.shared[:] = self.shared
            definition.bound_policy.carried_over(market)
        return market

    def change(self, agents: Agents) -> None:
        """Give an adaptive market these agents and weights, as a raised epoch does.

        An agent with the same name and weight keeps its state, and the others start afresh.
        ``seq`` goes on counting.

        Args:
            agents: As ``Market`` takes them.

        Raises:
            ConfigError: The policy is not ``adaptive``.

        Examples:
            >>> market = Market({"a": 1, "b": 1}, "adaptive")
            >>> market.allocate_batch([[1, 0], [0, 2]]).tolist()
            [0, 1]
            >>> market.change({"a": 1, "b": 3, "c": 1})
            >>> market.utilities
            {'a': 1.0, 'b': 0.0, 'c': 0.0}
        """
        earlier = self.definition
        if not earlier.carries_over(earlier):
            raise ConfigError(
                f'A market under "{earlier.policy}" cannot keep its state when its agents change. '
                'Make a new Market, or use policy="adaptive".'
            )
        later = self.next_epoch(earlier.with_agents(as_weights(agents)))
        self.definition = later.definition
        self.accounts = later.accounts
        self.shared = later.shared
        self.floor_counts = later.floor_counts

    @property
    def utilities(self) -> dict[str, float]:
        """Each agent's total value for what it has received."""
        return dict(zip(self.definition.names, self.accounts[:, UTILITY].tolist(), strict=True))

    @property
    def floored_values(self) -> dict[str, int]:
        """How many of each agent's values were below ``min_value``. It is empty with no floor."""
        counts = self.floor_counts[:, FLOORED].tolist()
        return dict(zip(self.definition.names, counts, strict=False))

    @property
    def multipliers(self) -> dict[str, float]:
        """Each agent's multiplier for the next item; NaN where the policy holds no auction."""
        multipliers = self.definition.bound_policy.multipliers(self)
        return dict(zip(self.definition.names, multipliers, strict=True))

    def pacer(self, agent: str) -> Any:
        """Copy one agent's private state, so that it can go on bidding in another process.

        Args:
            agent: The agent's name.

        Returns:
            A pacer for the market's policy, with ``bid`` and ``settle`` as ``Pacer`` has them.

        Examples:
            >>> market = Market(["a", "b"])
            >>> seq = market.clock().tick([True, False])
            >>> market.pacer("a").bid(0.5, seq)
            0.5
        """
        definition = self.definition
        position = self._position(agent)
        pacer = definition.bound_policy.pacer(self, position, definition.max_value)
        if definition.min_value is not None:
            pacer.min_value = definition.floors.item(position)
        return pacer

    def clock(self) -> AnyClock:
        """Copy the public state that goes with the pacers.

        Returns:
            A clock. Its ``tick`` takes each pacer's ``will_bid`` for the next item, and gives the
            ``seq`` that pacers bid with.

        Examples:
            >>> Market(["a", "b"]).clock().tick([True, False])
            1
        """
        return self.definition.bound_policy.clock(self)

    def allocate(self, values: Mapping[str, float | None]) -> Decision:
        """Decide one item.

        Args:
            values: Each agent's value. An agent that is left out, or has None, has value 0.

        Returns:
            The decision.

        Raises:
            InputError: A value or a name cannot be used. The market is then unchanged.

        Examples:
            >>> Market(["a", "b"]).allocate({"a": 0.3}).winner
            'a'
        """
        definition = self.definition
        bidders = self._above_floors(self._bidders(values))
        wins = definition.bound_policy.allocate(self, bidders)
        valued = dict(bidders)
        self.items += 1
        named = [(definition.names[agent], valued[agent], price) for agent, price in wins]
        winner, value, price = named[0] if named else (None, 0.0, None)
        if definition.slots > 1:
            winners = [Win(agent=agent, value=worth, price=paid) for agent, worth, paid in named]
            return RankedDecision(self.items, winner, value, price, winners=winners)
        return Decision(self.items, winner, value, price, self.split(winner) if bidders else None)

    def allocate_batch(self, values: ArrayLike) -> Offsets:
        """Decide many items in turn, far faster than ``allocate`` would.

        Args:
            values: One row per item and one column per agent: an array, dense or SciPy sparse, or
                a frame. A frame's columns are matched to the agents by name, and its missing cells
                mean no interest.

        Returns:
            The winners' positions, with -1 for none. With several slots, each item has a row of
            positions, from the highest bid down.

        Raises:
            InputError: A value cannot be used. The market is then unchanged.

        Examples:
            >>> Market(["a", "b"]).allocate_batch([[1, 2], [1, 2], [0, 0]]).tolist()
            [1, 0, -1]
        """
        definition = self.definition
        values = by_agent(values, definition.names, definition.unknown_agents == "ignore")
        if hasattr(values, "tocsr"):
            from stream_pace.numeric.sparse import checked_matrix

            matrix = checked_matrix(values, self.definition.max_value)
            self._check_width(matrix.shape[1])
            return flattened(run_auctions(self, *parts(matrix)).winners)
        dense = checked_array(values, "values", ("items", "agents"), self.definition.max_value)
        self._check_width(dense.shape[1])
        winners = np.empty((len(dense), definition.slots), np.int64)
        for first in range(0, len(dense), _BLOCK_ITEMS):
            block = dense[first : first + _BLOCK_ITEMS]
            starts = np.arange(0, block.size + 1, block.shape[1])
            wins = run_auctions(self, starts, None, block.ravel())
            winners[first : first + _BLOCK_ITEMS] = wins.winners
        return flattened(winners)

    def decide(
        self, starts: Offsets, agents: Indices | None, values: Floats
    ) -> tuple[Offsets, Floats, Floats]:
        """Decide items given as compressed rows: see ``Policy.run_auctions``."""
        from stream_pace.numeric.sparse import checked_matrix, checked_rows

        rows = checked_rows(starts, agents, values, len(self.accounts))
        wins = run_auctions(self, *parts(checked_matrix(rows, self.definition.max_value)))
        return flattened(wins.winners), flattened(wins.values), flattened(wins.prices)

    def split(self, winner: str | None) -> dict[str, float] | None:
        """Each agent's part of an item with this winner, if the policy splits items."""
        auctioned = self.definition.bound_policy.auctioned
        if auctioned == 1:
            return None
        shares = zip(self.definition.names, self.definition.shares.tolist(), strict=True)
        return {name: rules.portion(auctioned, share, name == winner) for name, share in shares}

    def save(self) -> dict[str, Any]:
        """Give the pacing state, for ``restore``.

        Returns:
            Plain data that survives JSON exactly, with one record per agent.

        Examples:
            >>> Market(["a"]).save()["agents"]
            {'a': {'utility': 0.0, 'auction_utility': 0.0, 'wins': 0.0, 'spent': 0.0}}
        """
        return save(self)

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from a saved state.

        Args:
            saved: What ``save`` gave for a market with the same agents and policy.

        Raises:
            InputError: It is of another market, or is damaged. The market is then unchanged.

        Examples:
            >>> market = Market(["a"])
            >>> market.allocate({"a": 2}).seq
            1
            >>> later = Market(["a"])
            >>> later.restore(market.save())
            >>> later.utilities
            {'a': 2.0}
        """
        restore(self, saved)

    def _check_width(self, columns: int) -> None:
        width = len(self.accounts)
        if columns != width:
            raise InputError(f"values has {columns} columns. The market has {width} agents.")

    def _position(self, agent: str) -> int:
        index = self.definition.index
        if agent not in index:
            raise InputError(f"{quoted(agent)} is not an agent. {suggestion(str(agent), index)}")
        return index[agent]

    def _bidders(self, values: Mapping[str, float | None]) -> list[tuple[int, float]]:
        """The positions of the agents with a positive value, in order, and their values."""
        if not hasattr(values, "items"):
            raise InputError(f"values is {quoted(values)}. Give a mapping of agents to values.")
        if is_series(values):
            values = values.dropna()  # type: ignore[attr-defined]
        ignoring = self.definition.unknown_agents == "ignore"
        bidders = {}
        for name, value in values.items():
            if ignoring and name not in self.definition.index:
                continue
            position = self._position(name)
            if value is not None and (fault := value_fault(value, self.definition.max_value)):
                raise InputError(f"values[{quoted(name)}]: {fault}.")
            if value:
                bidders[position] = float(value)
        return sorted(bidders.items())

    def _above_floors(self, bidders: list[tuple[int, float]]) -> list[tuple[int, float]]:
        if self.definition.min_value is None:
            return bidders
        floors = self.definition.floors
        return [(a, v) for a, v in bidders if counted(self.floor_counts[a], v, floors.item(a))]


def run_auctions(market: Market, starts: Offsets, agents: Indices | None, values: Floats) -> Wins:
    """``Market.decide`` for bids that are known to be sound. A bad index would crash it."""
    definition = market.definition
    if definition.min_value is not None:
        from stream_pace.pacing.floor_kernel import floored_bids  # Loads numba, which is slow.

        counts = market.floor_counts
        starts, agents, values = floored_bids(definition, counts, starts, agents, values)
    winners, won_values, prices = definition.bound_policy.run_auctions(
        market, starts, agents, values
    )
    shape = len(starts) - 1, definition.slots
    market.items += shape[0]
    return Wins(winners.reshape(shape), won_values.reshape(shape), prices.reshape(shape))
