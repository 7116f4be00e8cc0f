"""Winners that are given one-hot: with a column for each agent, and a mark where it has won."""

from typing import Any

import numpy as np
from scipy import sparse

from stream_pace.errors import InputError, listed
from stream_pace.numeric import frames
from stream_pace.numeric.values import Offsets
from stream_pace.pacing.definition import Definition


def marked_winners(winners: Any, definition: Definition) -> Offsets | None:
    """A row of positions for each item, with -1 for nobody. None if ``winners`` are not marks."""
    labels = frames.column_labels(winners)
    try:
        cells = winners.toarray() if sparse.issparse(winners) else np.asarray(winners)
    except ValueError:  # Rows of different lengths.
        return None
    if cells.ndim != 2 or np.ma.is_masked(winners) or not _are_marks(cells):
        return None
    agents = _agents_of(cells, labels, definition)
    if agents is None:
        return None
    items, columns = np.nonzero(cells)
    slots = np.arange(len(items)) - np.searchsorted(items, items)
    if slots.any() and definition.positions is not None:
        raise InputError(
            "winners marks several agents for an item, which does not say who had which position. "
            "Give each item's winners as a row of names, from the best position down."
        )
    positions = np.full((len(cells), slots.max(initial=0) + 1), -1)
    positions[items, slots] = agents[columns]
    return positions


def _are_marks(cells: Any) -> bool:
    if cells.dtype.kind == "O":
        return all(
            isinstance(cell, int | float | np.number | np.bool_) and cell in (0, 1)
            for cell in cells.flat
        )
    return cells.dtype.kind in "biuf" and bool(((cells == 0) | (cells == 1)).all())


def _agents_of(cells: Any, labels: Any, definition: Definition) -> Offsets | None:
    """Each column's agent, or None if the columns are slots that hold positions 0 and 1."""
    index = definition.index
    has_slots = definition.slots > 1 or definition.positions is not None
    is_boolean = cells.size > 0 and isinstance(cells.flat[0], bool | np.bool_)
    if labels is not None and not frames.are_default(labels):
        names = list(map(str, labels))
        if len(set(names)) == len(names) and all(name in index for name in names):
            return np.array([index[name] for name in names], np.int64)
        # A column for each slot never has one agent twice.
        if is_boolean or (cells.shape[1] == len(index) > 1 and not has_slots):
            raise InputError(
                f"winners seems to mark who won, but its columns are {listed(names, 4)}. "
                "Name them as the agents, or give the winners' names."
            )
        return None
    width = cells.shape[1]
    if width != len(index) or (width == 1 and not is_boolean):
        return None
    may_be_slots = width == 2 and not is_boolean and (cells.sum(axis=1) == 1).all()
    if may_be_slots and not has_slots:
        raise InputError(
            "winners may mark each item's one winner, or hold the positions of two winners. "
            "For marks, pass winners.astype(bool). For two slots, give the agents' names."
        )
    return None if may_be_slots else np.arange(width)
