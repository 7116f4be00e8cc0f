"""Scoring anyone's allocation, by the measures that the monitor uses."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_pace.errors import InputError, quoted, suggestion
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import Tracker
from stream_pace.numeric import frames
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import Offsets
from stream_pace.pacing.definition import define
from stream_pace.pacing.slots import checked_slots

_NOT_AGENTS = ("id", "ts", "timestamp")
_ROWS = list, tuple, np.ndarray


def evaluate(values: ArrayLike, winners: ArrayLike, weights: Any = None) -> Report:
    """Compare an allocation with the fairest one in hindsight.

    Args:
        values: One row per item and one column per agent: a frame, or a dense or sparse array.
        winners: Each item's agent by position or by name, with -1 or None for nobody. A row of
            winners for each item means that many slots.
        weights: By name or by position, and equal by default.

    Returns:
        The report. Its agents are named by the frame's labels, or else by those of ``weights``,
        or else "0", "1" and so on.

    Examples:
        >>> report = evaluate([[1, 1], [1, 0], [1, 0]], ["a", "a", None], {"a": 1, "b": 1})
        >>> report.agents["a"].utility, round(report.agents["b"].relative_regret, 6)
        (2.0, 1.0)
    """
    labels = frames.column_labels(values)
    matrix = checked_matrix(values)
    items, width = matrix.shape
    is_named = frames.is_series(weights) or isinstance(weights, Mapping)
    if labels is not None and not frames.are_default(labels):
        names = list(map(str, labels))
    elif is_named and not frames.are_default(list(weights.keys())):
        names = list(map(str, weights.keys()))
    else:
        names = list(map(str, range(width)))
    for name in _NOT_AGENTS:
        if name in names and not is_named:
            raise InputError(f"values has a column {quoted(name)}. Keep only the agents' columns.")
    if len(set(names)) != width:
        raise InputError(
            f"values has {width} columns, for {len(set(names))} names. Give each agent one of each."
        )
    if not items:
        raise InputError("values has no items.")
    definition = define(frames.named_weights(weights, names))
    rows = frames.row_labels(values)
    positions = _winner_rows(frames.in_order(winners, rows, "winners"), definition.index)
    definition = replace(definition, slots=checked_slots(positions.shape[1]))
    if len(positions) != items:
        raise InputError(f"winners has {len(positions):,} entries. values has {items:,} items.")

    tracker = Tracker("default", definition)
    tracker.add(Decided(matrix, positions, np.full(positions.shape, math.nan)), first_seq=1)
    report = tracker.report()
    report.policy = "the given winners"
    for agent in report.agents.values():
        agent.spend = math.nan  # They come with no prices.
    return report


def _winner_rows(winners: Any, index: Mapping[str, int]) -> Offsets:
    """A row of positions for each item."""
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
