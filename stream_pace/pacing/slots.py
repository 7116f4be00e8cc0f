"""Several winners for one item: ranking them, and what a decision says of each."""

from typing import Any

import numpy as np

from stream_pace.errors import ConfigError, quoted
from stream_pace.numeric.values import Floats, Offsets
from stream_pace.pacing.settings import checked_whole

MAX_SLOTS = 100


class Win(dict[str, Any]):
    """One slot's winner. Its fields are both keys, as in a decision's JSON, and attributes."""

    __slots__ = ()

    @property
    def agent(self) -> str:
        return str(self["agent"])

    @property
    def value(self) -> float:
        return float(self["value"])

    @property
    def price(self) -> float | None:
        """None while the agent's multiplier is infinite."""
        return None if self["price"] is None else float(self["price"])


def checked_slots(slots: object, policy: str = "", refusal: str | None = None) -> int:
    """``refusal`` is why the policy has only one slot, if it has."""
    count = checked_whole("slots", slots, 1, MAX_SLOTS)
    if count > 1 and refusal:
        raise ConfigError(
            f"slots is {count}, but policy {quoted(policy)} has one slot, because {refusal}. "
            'Use "pace", "seeded" or "adaptive".'
        )
    return count


def result_shape(items: int, slots: int) -> tuple[int, ...]:
    """The shape of an array of winners or prices: flat with one slot, or else a row per item."""
    return (items,) if slots == 1 else (items, slots)


def enter(
    bids: Floats,
    winners: Offsets,
    values: Floats,
    first: int,
    end: int,
    bid: float,
    agent: int | np.int64,
    value: float,
) -> None:
    """Put a bid in its place among the slots ``first:end``, if it has one. Free slots bid -1."""
    slot = end
    while slot > first and (
        bid > bids[slot - 1] or (bid == bids[slot - 1] and agent < winners[slot - 1])
    ):
        slot -= 1
        if slot + 1 < end:
            bids[slot + 1] = bids[slot]
            winners[slot + 1] = winners[slot]
            values[slot + 1] = values[slot]
    if slot < end:
        bids[slot] = bid
        winners[slot] = agent
        values[slot] = value
