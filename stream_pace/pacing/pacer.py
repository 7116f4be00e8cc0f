"""PACE as the paper decentralises it: private pacers, and an auction that sees only bids."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol, overload

from stream_pace.errors import ConfigError, InputError, quoted
from stream_pace.numeric.values import value_fault
from stream_pace.pacing import rules
from stream_pace.pacing.floors import checked_floor, is_floored
from stream_pace.pacing.positions import checked_positions, worth_of
from stream_pace.pacing.slots import checked_slots

_PACE = rules.Rule()


class AnyPacer(Protocol):
    """A pacer under any policy. ``seq`` is what the market's clock gave for the item."""

    min_value: float

    @property
    def utility(self) -> float: ...
    def will_bid(self, value: float) -> bool: ...
    def bid(self, value: float, seq: Any) -> float | None: ...
    def settle(
        self, value: float, seq: Any, won: bool, position: int | None = None
    ) -> float | None: ...


class AnyClock(Protocol):
    def tick(self, bidding: Iterable[object]) -> Any: ...


@dataclass(slots=True)
class Clock:
    """The auction's side under the paper's policies, which only numbers the items."""

    agent_count: int
    items: int

    def tick(self, bidding: Iterable[object]) -> int:
        """Open the next item. ``bidding`` says of each agent, in order, whether it will bid."""
        checked_flags(bidding, self.agent_count)
        self.items += 1
        return self.items


@dataclass(slots=True)
class Pacer:
    """One agent's private state. It needs nothing of any other agent.

    ``Pacer(weight)`` bids by ``pace``. ``Market.pacer`` makes a pacer for any policy, and fills in
    the keyword arguments, which hold the policy's rule and the agent's account.

    Args:
        weight: The agent's weight.
        share: Its part of the total weight. Under ``pace`` this affects only prices.
        positions: What each slot is worth, in a market that has positions.
        min_value: A value below this counts as 0.

    Examples:
        >>> pacer = Pacer(weight=2, share=0.5)
        >>> pacer.settle(0.5, seq=1, won=True)
        0.5
        >>> pacer.bid(0.25, seq=2)  # 2 * 0.25 / 0.5
        1.0
    """

    weight: float = 1.0
    share: float = 1.0
    _: KW_ONLY
    rule: rules.Rule = _PACE
    head_start: float = 0.0
    utility: float = 0.0
    auction_utility: float = 0.0
    wins: float = 0.0
    spent: float = 0.0
    max_value: float | None = None
    positions: Sequence[float] | None = None
    min_value: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.weight < math.inf and 0 < self.share <= 1):
            raise ConfigError(
                f"A pacer has weight {quoted(self.weight)} and share {quoted(self.share)}. "
                "Both must be above 0, and the share at most 1."
            )
        if self.positions is not None:
            self.positions = checked_positions(self.positions)
        if self.min_value != 0:
            self.min_value = checked_floor("min_value", self.min_value, self.max_value)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        unpickle(self, state)

    @property
    def _standing(self) -> float:
        return self.auction_utility + self.head_start

    def multiplier(self, seq: int) -> float:
        """Find the multiplier with which the agent meets an item.

        Args:
            seq: The item's number, from 1.

        Returns:
            The agent's share over its average utility so far.

        Examples:
            >>> Pacer(share=0.5, auction_utility=2).multiplier(seq=9)  # 0.5 / (2 / 8)
            2.0
        """
        return rules.multiplier(self.rule, self.share, self._standing, seq - 1)

    def will_bid(self, value: float) -> bool:
        """Say whether the agent has a value that counts, as a clock's ``tick`` needs to know.

        Args:
            value: The agent's value for the item.

        Returns:
            Whether it is above 0, and not below ``min_value``.

        Examples:
            >>> Pacer(min_value=0.1).will_bid(0.05)
            False
        """
        return seen_value(value, self.min_value, self.max_value) > 0

    def bid(self, value: float, seq: int) -> float | None:
        """Turn the agent's value into a bid. It changes nothing.

        Args:
            value: The agent's value for the item.
            seq: The item's number, from 1.

        Returns:
            The bid for ``auction``, or None if the agent does not bid.

        Examples:
            >>> Pacer().bid(0.5, seq=2)  # An agent with no utility outbids everyone.
            inf
        """
        value = self._checked(value, seq)
        if value == 0 or self.rule.auctioned == 0:
            return None
        return rules.score(self.rule, self.weight, self.share, self._standing, seq - 1, value)

    def settle(
        self, value: float, seq: int, won: bool, position: int | None = None
    ) -> float | None:
        """Take the auction's outcome into the agent's account.

        Args:
            value: The agent's value for the item.
            seq: The item's number, from 1.
            won: Whether the agent won it.
            position: Its place in the auction's list, from 0. A winner needs this if the market
                has positions.

        Returns:
            The price, if the agent won and the price is finite, or else None.

        Examples:
            >>> Pacer().settle(0.5, seq=1, won=True)
            0.5
            >>> Pacer(positions=[1, 0.5]).settle(0.5, seq=1, won=True, position=1)
            0.25
        """
        value = self._checked(value, seq)
        if won:
            value = worth_of(self.positions, position) * value
        self.utility += rules.portion(self.rule.auctioned, self.share, won) * value
        if not won:
            return None
        price = self.multiplier(seq) * value
        self.auction_utility += self.rule.auctioned * value
        self.wins += 1
        if not math.isfinite(price):
            return None
        self.spent += price
        return price

    def _checked(self, value: float, seq: int) -> float:
        value = seen_value(value, self.min_value, self.max_value)
        if seq < 1:
            raise InputError(f"seq is {seq}. Items are numbered from 1.")
        return value


@overload
def auction(bids: Iterable[float | None]) -> int | None: ...
@overload
def auction(bids: Iterable[float | None], slots: int) -> list[int]: ...
def auction(bids: Iterable[float | None], slots: int | None = None) -> int | list[int] | None:
    """Find the highest bids. A tie goes to the first.

    Args:
        bids: Each agent's bid, or None for an agent that does not bid.
        slots: How many agents can win. With positions, it is the number of those.

    Returns:
        The winner's position, or None if nobody bids. Given ``slots``, it is a list of up to that
        many positions, from the highest bid down.

    Examples:
        >>> auction([None, 0.5, float("inf"), float("inf")])
        2
        >>> auction([0.5, None, 0.7], slots=3)
        [2, 0]
    """
    offers = {}
    for position, bid in enumerate(bids):
        if bid is None:
            continue
        if not bid >= 0:
            raise InputError(f"bids[{position}] is {bid}. A bid is 0 or more, or None for no bid.")
        offers[position] = bid
    # The sort is stable, so ties stay in the order of the bids.
    ranked = sorted(offers, key=offers.__getitem__, reverse=True)
    return next(iter(ranked), None) if slots is None else ranked[: checked_slots(slots)]


def seen_value(value: float, min_value: float, max_value: float | None) -> float:
    if fault := value_fault(value, max_value):
        raise InputError(f"{fault}.")
    return 0.0 if is_floored(float(value), min_value) else float(value)


def unpickle(pacer: AnyPacer, state: tuple[None, dict[str, Any]]) -> None:
    """Earlier releases' pacers lack some fields."""
    for name, value in (
        {"max_value": None, "positions": None, "min_value": 0.0} | state[1]
    ).items():
        setattr(pacer, name, value)


def checked_flags(bidding: Iterable[object], agent_count: int) -> list[bool]:
    flags = list(map(bool, bidding))
    if len(flags) != agent_count:
        raise InputError(
            f"bidding has {len(flags):,} entries. Say of each of the market's {agent_count:,} "
            "agents whether it bids."
        )
    return flags
