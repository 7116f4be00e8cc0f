"""Several winners for one item: ranking them, and what a decision says of each."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_pace.numeric.values import Floats, Offsets
from stream_pace.pacing.settings import checked_whole

MAX_SLOTS = 100


class Win(dict[str, Any]):
    """One slot's winner. Its fields are both keys, as in a decision's JSON, and attributes.

    Examples:
        >>> win = Win(agent="drama", value=0.9, price=1.2)
        >>> win.agent, win["value"]
        ('drama', 0.9)
    """

    __slots__ = ()

    @property
    def agent(self) -> str:
        """The winner's name."""
        return str(self["agent"])

    @property
    def value(self) -> float:
        """Its value for the item."""
        return float(self["value"])

    @property
    def price(self) -> float | None:
        """Its multiplier times its value, or None while that is infinite."""
        return None if self["price"] is None else float(self["price"])


class Wins(NamedTuple):
    """Auctions' results, with one row per item and one column per slot, highest bid first."""

    #: Agents' positions, and -1 for a free slot.
    winners: Offsets
    #: The winners' values, and 0 for a free slot.
    values: Floats
    #: NaN where there is no finite price.
    prices: Floats


def checked_slots(slots: object) -> int:
    return checked_whole("slots", slots, 1, MAX_SLOTS)


def flattened(by_item: NDArray[Any]) -> NDArray[Any]:
    """A column of ``Wins`` as users are given it, which is flat if there is one slot."""
    return by_item[:, 0] if by_item.shape[1] == 1 else by_item


def enter(
    bids: Floats,
    winners: Offsets,
    values: Floats,
    first: int,
    bid: float,
    agent: int | np.int64,
    value: float,
) -> None:
    """Put a bid in its place among an item's highest, if it has one.

    ``bids`` has an entry per slot, which is -1 while the slot is free. The item's ``winners`` and
    ``values`` start at ``first``.
    """
    slot = len(bids)
    while slot > 0:
        above = slot - 1
        is_ahead = bid > bids[above] or (bid == bids[above] and agent < winners[first + above])
        if not is_ahead:
            break
        if slot < len(bids):
            bids[slot] = bids[above]
            winners[first + slot] = winners[first + above]
            values[first + slot] = values[first + above]
        slot = above
    if slot < len(bids):
        bids[slot] = bid
        winners[first + slot] = agent
        values[first + slot] = value
