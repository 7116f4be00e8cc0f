"""What a policy is: its settings, its columns of state, and its way of deciding items."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from stream_pace.errors import ConfigError
from stream_pace.numeric.values import Floats, Indices, Offsets
from stream_pace.pacing.accounts import FIELDS
from stream_pace.pacing.pacer import AnyClock, AnyPacer, Clock
from stream_pace.pacing.positions import slot_worths
from stream_pace.pacing.settings import Setting


class State(Protocol):
    """A market's pacing state. It starts as zeros, and is stored and restored for the policy."""

    #: The number of items so far. The market counts them, and not the policy.
    items: int
    #: One row per agent, with the policy's ``AGENT_COLUMNS``.
    accounts: Floats
    #: The policy's ``MARKET_COLUMNS``.
    shared: Floats


@dataclass(frozen=True)
class Activity:
    """By agent, under a policy that restarts agents and caps their values."""

    restarts: Floats
    capped_values: Floats
    is_idle: NDArray[np.bool_]


class Policy(ABC):
    """An instance serves one market's definition, and holds nothing that changes."""

    SETTINGS: ClassVar[Mapping[str, Setting]] = {}
    #: A policy keeps the four ``FIELDS`` up to date, and may add its own after them.
    AGENT_COLUMNS: ClassVar[tuple[str, ...]] = FIELDS
    MARKET_COLUMNS: ClassVar[tuple[str, ...]] = ()
    #: The columns that may be negative.
    SIGNED_COLUMNS: ClassVar[tuple[str, ...]] = ()
    #: The first stored format that has this policy.
    FORMAT: ClassVar[int] = 1
    #: The first stored format whose epochs follow today's rule, if that has been corrected.
    RULE_FORMAT: ClassVar[int] = 1
    #: Whether a new epoch under this same policy goes on from the last one's state.
    CARRIES_OVER: ClassVar[bool] = False
    #: Whether old history fades, so that only recent items are a fair test of it.
    FORGETS: ClassVar[bool] = False
    #: Why it cannot fill several slots, or None if it can.
    ONE_SLOT_BECAUSE: ClassVar[str | None] = "its rule names a single winner"
    #: Why independent copies of it, each with a part of the items, would not do. None if they do.
    NOT_SPREAD_BECAUSE: ClassVar[str | None] = None
    #: The part of each item that is auctioned. The rest is split by share.
    auctioned = 1.0
    #: For a policy that an earlier release pickled.
    slots = 1
    #: What each slot is worth, if not 1. A winner is settled with its value times that.
    positions: Sequence[float] | None = None

    def __init__(
        self, weights: Floats, shares: Floats, settings: Mapping[str, Any], slots: int
    ) -> None:
        self.weights = weights
        self.shares = shares
        self.settings = settings
        self.slots = slots

    @cached_property
    def worths(self) -> Floats:
        return slot_worths(self.slots, self.positions)

    @abstractmethod
    def run_auctions(
        self, state: State, starts: Offsets, agents: Indices | None, values: Floats
    ) -> tuple[Offsets, Floats, Floats]:
        """Decide items in turn, updating the state. Returns winners, their values, and prices.

        Item ``i`` has the values ``starts[i]:starts[i + 1]``, for ``agents`` in any order. With no
        ``agents``, every item has one value per agent, in the market's order. No winner is -1, and
        no price is NaN. Each result has ``slots`` entries per item, from the highest bid down.
        """

    @abstractmethod
    def multipliers(self, state: State) -> list[float]:
        """Each agent's multiplier for the next item."""

    def allocate(
        self, state: State, bidders: Sequence[tuple[int, float]]
    ) -> list[tuple[int, float | None]]:
        """One item's winners and their prices, given its positive values in the market's order."""
        winners, _, prices = self.run_auctions(
            state,
            np.array([0, len(bidders)]),
            np.array([agent for agent, _ in bidders], np.int32),
            np.array([value for _, value in bidders], np.float64),
        )
        wins = zip(winners.ravel().tolist(), prices.ravel().tolist(), strict=True)
        return [
            (agent, None if math.isnan(price) else price) for agent, price in wins if agent >= 0
        ]

    def pacer(self, state: State, agent: int, max_value: float | None) -> AnyPacer:
        """A copy of one agent's private state. The market gives it its ``min_value``."""
        raise ConfigError("This policy's agents cannot bid by themselves.")

    def clock(self, state: State) -> AnyClock:
        """A copy of the public state that goes with the pacers."""
        return Clock(agent_count=len(self.weights), items=state.items)

    def use_old_rule(self) -> None:  # noqa: B027
        """Decide as before ``RULE_FORMAT``. It is called before the first item, if at all."""

    def activity(self, accounts: Floats) -> Activity | None:
        return None

    def carried_over(self, state: State) -> None:  # noqa: B027
        """Put right whatever depends on who the agents are, after they have changed."""

    def changed_agents(self, state: State, bidders: Indices, winners: Offsets) -> Offsets:
        """The agents whose rows the last auctions may have changed. Only those are stored again."""
        return np.arange(len(self.weights))
