"""A caller's history of items and winners: the agents' names, and the winners' positions."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from stream_pace.errors import InputError, quoted, suggestion
from stream_pace.fairness.marks import marked_winners
from stream_pace.numeric import frames
from stream_pace.numeric.values import Matrix, Offsets
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.slots import checked_slots

_NOT_AGENTS = ("id", "ts", "timestamp")
_ROWS = list, tuple, np.ndarray


def keys_of(data: Any) -> list[Hashable] | None:
    """None unless it is a mapping or a series."""
    return list(data.keys()) if frames.is_series(data) or isinstance(data, Mapping) else None


def agent_names(values: Any, matrix: Matrix, given: Sequence[Hashable] | None) -> list[str]:
    """A frame's labels, or else the given names, or else "0", "1" and so on."""
    labels = frames.column_labels(values)
    items, width = matrix.shape
    if labels is not None and not frames.are_default(labels):
        names = list(map(str, labels))
    elif given is not None and not frames.are_default(given):
        names = list(map(str, given))
    else:
        names = list(map(str, range(width)))
    for name in _NOT_AGENTS:
        if name in names and given is None:
            raise InputError(f"values has a column {quoted(name)}. Keep only the agents' columns.")
    if len(set(names)) != width or len(names) != width:
        raise InputError(
            f"values has {width} columns, for {len(set(names))} names. Give each agent one of each."
        )
    if not items:
        raise InputError("values has no items.")
    return names


def winner_rows(values: Any, matrix: Matrix, winners: Any, definition: Definition) -> Offsets:
    """A row of positions for each item, with -1 for nobody."""
    winners = frames.by_item(winners, values, "winners")
    positions = marked_winners(winners, definition)
    if positions is None:
        positions = _winner_rows(winners, definition.index)
    checked_slots(positions.shape[1])
    if len(positions) != (items := matrix.shape[0]):
        raise InputError(f"winners has {len(positions):,} entries. values has {items:,} items.")
    return positions


def in_slots(winners: Offsets, definition: Definition) -> Offsets:
    """With a column for each of the market's slots."""
    spare = definition.slots - winners.shape[1]
    if (winners[:, definition.slots :] >= 0).any():
        raise InputError(
            f"winners has {winners.shape[1]} slots for an item, and positions has "
            f"{definition.slots}. Give each slot's worth."
        )
    return np.pad(winners[:, : definition.slots], [(0, 0), (0, max(spare, 0))], constant_values=-1)


def _winner_rows(winners: Any, index: Mapping[str, int]) -> Offsets:
    array = np.ma.filled(winners, -1) if np.ma.isMaskedArray(winners) else winners
    array = np.array(array, object) if isinstance(array, Sequence) else np.asarray(array)
    if array.ndim == 1 and array.dtype == object and all(isinstance(r, _ROWS) for r in array):
        array = np.array(list(zip_longest(*array)), object).T  # Short rows have free slots.
    if array.ndim not in (1, 2):
        raise InputError(f"winners has shape {array.shape}. Give a winner, or a row, per item.")
    slots = 1 if array.ndim == 1 else array.shape[1]
    positions = _positions(array.ravel().tolist(), slots, index).reshape(len(array), slots)
    ordered = np.sort(positions, axis=1)
    is_repeat = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
    if is_repeat.any():
        item = np.argmax(is_repeat.any(axis=1))
        raise InputError(f"winners[{item}] names an agent twice. It may have one slot of an item.")
    return positions


def _positions(cells: list[Any], slots: int, index: Mapping[str, int]) -> Offsets:
    distinct = [cell for cell in dict.fromkeys(cells) if not _is_nobody(cell)]
    whole = [int(cell) for cell in distinct if _is_whole(cell)]
    are_positions = all(0 <= number < len(index) for number in whole)
    are_names = all(str(number) in index for number in whole)
    if are_positions and are_names and any(index[str(number)] != number for number in whole):
        raise InputError(
            "winners are numbers that may be the agents' positions or their names. "
            "Give the names as text."
        )
    found = {}
    for cell in distinct:
        name = str(int(cell)) if _is_whole(cell) else cell
        if _is_whole(cell) and not are_names and 0 <= cell < len(index):
            found[cell] = int(cell)
        elif name in index:
            found[cell] = index[name]
        else:
            place = f"winners[{cells.index(cell) // slots}] {'is' if slots == 1 else 'has'}"
            raise InputError(
                f"{place} {quoted(cell)}, which is neither an agent nor a "
                f"position from 0 to {len(index) - 1}. {suggestion(str(name), index)}"
            )
    return np.array([found.get(cell, -1) for cell in cells], np.int64)


def _is_whole(cell: Any) -> bool:
    return (
        isinstance(cell, numbers.Real) and not isinstance(cell, bool) and float(cell).is_integer()
    )


def _is_nobody(cell: Any) -> bool:
    if isinstance(cell, numbers.Real):
        return cell == -1 or math.isnan(cell)
    return cell is None or type(cell).__name__ == "NAType"
