"""What each slot of a row is worth."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stream_pace.errors import ConfigError, InputError, quoted
from stream_pace.numeric.values import Floats
from stream_pace.pacing.settings import checked_number, checked_whole
from stream_pace.pacing.slots import MAX_SLOTS

_LEAST_WORTH = 1e-100
POSITIONS_EXAMPLE = "positions = [1, 0.6, 0.3]"


class Layer(NamedTuple):
    """A row is a stack of layers. The first ``slots`` positions each have ``worth`` from this."""

    slots: int
    worth: float


def slot_worths(slots: int, positions: Sequence[float] | None) -> Floats:
    return np.array(positions) if positions else np.ones(slots)


def layers(worths: Floats) -> list[Layer]:
    """
    >>> layers(np.array([1, 0.25, 0.25]))
    [Layer(slots=1, worth=0.75), Layer(slots=3, worth=0.25)]
    """
    drops = worths - np.append(worths[1:], 0)
    return [Layer(slot + 1, drops.item(slot)) for slot in np.flatnonzero(drops).tolist()]


def checked_positions(given: Any, error: type[Exception] = ConfigError) -> list[float]:
    is_list = isinstance(given, Sequence) or getattr(given, "ndim", 0) == 1
    if not is_list or isinstance(given, str | bytes | Mapping) or not len(given):
        raise error(
            f"positions is {quoted(given)}. Give each one's worth, as in {POSITIONS_EXAMPLE}."
        )
    if len(given) > MAX_SLOTS:
        raise error(f"positions has {len(given):,} entries. The limit is {MAX_SLOTS}.")
    remedy = "A position's worth is a number from 1e-100 to 1e100."
    worths = [
        checked_number(f"positions[{slot}]", worth, _LEAST_WORTH, remedy, error)
        for slot, worth in enumerate(given)
    ]
    for slot, (before, worth) in enumerate(pairwise(worths), 1):
        if worth > before:
            raise error(
                f"positions[{slot}] is {quoted(worth)}, which is above the {quoted(before)} before "
                "it. List the positions from the best down."
            )
    return worths


def implied_slots(
    worths: Sequence[float], slots: int | None, error: type[Exception] = ConfigError
) -> int:
    """``slots`` is what the user gave as well, if anything."""
    if slots not in (None, len(worths)):
        raise error(f"slots is {slots}, but positions has {len(worths)}. Leave slots out.")
    return len(worths)


def worth_of(positions: Sequence[float] | None, position: int | None) -> float:
    """The worth of the position that a pacer is told that it has won."""
    if positions is None:
        return 1.0
    if position is None:
        raise InputError(
            "The market has positions, so a winner needs position=: "
            "its place in the auction's list, from 0."
        )
    return positions[checked_whole("position", position, 0, len(positions) - 1, InputError)]
