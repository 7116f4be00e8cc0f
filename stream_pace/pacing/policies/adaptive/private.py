"""``adaptive`` with private values: a public clock, and one pacer per agent."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from stream_pace.errors import InputError, quoted
from stream_pace.pacing.accounts import UTILITY
from stream_pace.pacing.pacer import checked_flags, seen_value, unpickle
from stream_pace.pacing.policies.adaptive import rules
from stream_pace.pacing.positions import worth_of


@dataclass(frozen=True, slots=True)
class Tick:
    """All that the auction tells the agents before they bid on an item."""

    #: The number of earlier items.
    age: int
    #: If a sweep comes first: the clock as it stood, and the factor by which history fades.
    sweep: tuple[float, float] | None
    #: The clock before and after it has counted this item.
    before: float
    after: float


@dataclass(slots=True)
class AdaptiveClock:
    """The auction's side. It knows the weights and who bids, but no value and no utility."""

    sweep_items: int
    weights: list[float]
    market: list[float]
    active: list[bool]
    seen: list[bool]

    def tick(self, bidding: Iterable[object]) -> Tick:
        """Open the next item. ``bidding`` says of each agent, in order, whether it will bid."""
        flags = checked_flags(bidding, len(self.weights))
        market = self.market
        sweep = None
        if rules.is_sweep_due(market, self.sweep_items):
            sweep = rules.begin_sweep(market)
            stayed = self.seen
            self.active = [False] * len(flags)
            self._activate(stayed)
            self.seen = [False] * len(flags)
        self._activate(flags)
        self.seen = [was or bids for was, bids in zip(self.seen, flags, strict=True)]
        age = int(market[rules.AGE])
        before = market[rules.CLOCK]
        rules.advance(market)
        return Tick(age=age, sweep=sweep, before=before, after=market[rules.CLOCK])

    def _activate(self, flags: list[bool]) -> None:
        for agent, is_chosen in enumerate(flags):
            if is_chosen and not self.active[agent]:
                self.active[agent] = True
                self.market[rules.ACTIVE_WEIGHT] += self.weights[agent]


@dataclass(slots=True)
class AdaptivePacer:
    """One agent's private state. It settles every item, also those that it does not bid on."""

    weight: float
    max_value: float | None
    #: The number of items that it has settled.
    age: int
    account: list[float]
    positions: Sequence[float] | None = None
    min_value: float = 0.0

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        unpickle(self, state)

    @property
    def utility(self) -> float:
        return self.account[UTILITY]

    def will_bid(self, value: float) -> bool:
        """What the clock's ``tick`` is to be told of the agent."""
        return seen_value(value, self.min_value, self.max_value) > 0

    def bid(self, value: float, seq: Tick) -> float | None:
        """Turn the agent's value into a bid, or None if it does not bid. It changes nothing."""
        value = seen_value(value, self.min_value, self.max_value)
        account, capped = self._observed(value, seq)
        return rules.bid(account, self.weight, seq.after, capped) if value else None

    def settle(
        self, value: float, seq: Tick, won: bool, position: int | None = None
    ) -> float | None:
        """Take the auction's outcome. Returns the winner's price, where that is finite."""
        worth = worth_of(self.positions, position) if won else 0.0
        value = seen_value(value, self.min_value, self.max_value)
        self.account, capped = self._observed(value, seq)
        self.age += 1
        if not won:
            return None
        price = rules.win(self.account, self.weight, seq.after, worth * value, worth * capped)
        return None if math.isnan(price) else price

    def _observed(self, value: float, tick: Tick) -> tuple[list[float], float]:
        account = self.account.copy()
        if not isinstance(tick, Tick):
            raise InputError(
                f"seq is {quoted(tick)}. Under adaptive, give what Market.clock().tick returns."
            )
        if tick.age != self.age:
            raise InputError(
                f"The tick is of item {tick.age + 1:,}, and this pacer's next is {self.age + 1:,}. "
                "Settle every item once, in order, with a value of 0 where the agent has none."
            )
        if tick.sweep:
            rules.sweep(account, *tick.sweep)
        if not value:
            return account, 0.0
        return account, rules.observe(account, value, tick.before, rules.LEAST_BIDS_TO_RESTART)
