"""Data frames and series, known by what they can do, so that no library of them is needed."""

import math
import numbers
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from stream_pace.errors import ConfigError, InputError, listed, quoted
from stream_pace.numeric.values import Floats, float_array


def column_labels(values: Any) -> list[Hashable] | None:
    """None unless the values are a frame of pandas, Polars or Arrow."""
    for attribute in ("column_names", "columns"):
        if hasattr(type(values), attribute):
            return list(getattr(values, attribute))
    return None


def by_item(data: Any, values: Any, name: str) -> Any:
    """A series's, a frame's or a mapping's entries, in the order of the rows of a pandas frame."""
    is_mapping = isinstance(data, Mapping)
    if not (is_mapping or hasattr(data, "iloc")):
        return data
    own = list(data if is_mapping else data.index)
    order = _row_order(own, list(values.index), name) if hasattr(values, "iloc") else None
    if is_mapping or is_series(data):
        entries = list(data.values() if is_mapping else data)
        return entries if order is None else [entries[at] for at in order]
    return data if order is None else data.iloc[order]


def _row_order(own: list[Hashable], wanted: list[Hashable], name: str) -> list[int] | None:
    """Each wanted label's position among its own, or None if they go by position."""
    if own == wanted:
        return None
    for spelt in (lambda label: label, str):
        positions = {spelt(label): at for at, label in enumerate(own)}
        labels = list(map(spelt, wanted))
        if len(positions) == len(own) == len(labels) and positions.keys() == set(labels):
            return [positions[label] for label in labels]
    # Rows that are only numbered have no labels to set against names or times.
    for one, other in ((own, wanted), (wanted, own)):
        if are_default(one) and not any(isinstance(label, numbers.Real) for label in other):
            return None
    lacking = set(wanted).difference(own)
    others = set(own).difference(wanted)
    if lacking:
        fault = f"lacks {listed([str(label) for label in wanted if label in lacking], 4)}"
    elif others:
        fault = f"also has {listed([str(label) for label in own if label in others], 4)}"
    else:
        fault = "has a label twice, in another order"
    raise InputError(
        f"{name} is matched to values by its index, and {fault}. "
        "Give both the same index, or pass an array to go by position."
    )


def is_series(data: Any) -> bool:
    """Whether it is one of pandas's, which has a label for each entry."""
    return hasattr(data, "iloc") and getattr(data, "ndim", 0) == 1


def are_default(labels: Sequence[Hashable]) -> bool:
    """The labels that pandas and Polars give to columns that nobody named."""
    return all(
        label == f"column_{at}" if isinstance(label, str) else label == at
        for at, label in enumerate(labels)
    )


def frame_array(frame: Any, labels: Sequence[Hashable]) -> Floats:
    """A frame's cells. A missing one means no interest, and so is 0."""
    array = np.empty((len(frame), len(labels)))
    for at, label in enumerate(labels):
        column = frame.iloc[:, at] if hasattr(frame, "iloc") else frame[label]
        try:
            cells = np.asarray(column)
            if cells.dtype.kind == "O" and hasattr(column, "isna"):
                cells = np.where(column.isna(), math.nan, cells)
            array[:, at] = float_array(cells, "values")
        except InputError:
            raise InputError(
                f"values[{quoted(label)}] holds something other than numbers. "
                "Keep only the agents' columns."
            ) from None
    array[np.isnan(array)] = 0
    return array


def by_agent(values: Any, agents: Sequence[str], may_have_others: bool = False) -> Any:
    """A frame's cells, with its columns in the agents' order. Anything else is left as it is."""
    if (labels := column_labels(values)) is None:
        return values
    order = _matched(labels, agents, "values", may_have_others)
    if order is None:
        return frame_array(values, labels)
    chosen = [labels[at] for at in order]
    if hasattr(values, "iloc"):
        return frame_array(values.iloc[:, order], chosen)
    return frame_array(values, chosen)


def in_order(data: Any, labels: Sequence[Hashable] | None, name: str) -> Any:
    """A series's or a mapping's entries, in the order of these labels if they are the same."""
    if not (is_series(data) or isinstance(data, Mapping)):
        return data
    own = list(data.keys())
    entries = [entry for _, entry in data.items()]
    if labels is None or own == list(labels):
        return entries
    if are_default(labels) and set(own) != set(labels):
        return entries
    order = _matched(own, list(map(str, labels)), name, may_have_others=False)
    return entries if order is None else [entries[at] for at in order]


def named_weights(weights: Any, names: Sequence[str]) -> dict[str, Any]:
    """Each agent's weight, from None for equal ones, or from weights by name or by position."""
    ordered = [1] * len(names) if weights is None else in_order(weights, names, "weights")
    if np.shape(ordered) != (len(names),):
        raise InputError(
            f"weights has {np.size(ordered)} entries. Give one for each of {listed(list(names))}."
        )
    return dict(zip(names, ordered, strict=True))


def as_weights(agents: Any) -> Any:
    """A mapping from a list of names, which have equal weights, or from a series of weights."""
    is_names = isinstance(agents, Sequence | np.ndarray) or hasattr(agents, "to_list")
    if isinstance(agents, str | bytes) or not is_names:
        return agents
    if is_series(agents) and agents.dtype.kind in "iuf":
        pairs = [(str(name) if isinstance(name, int) else name, w) for name, w in agents.items()]
    else:
        pairs = [(str(name) if isinstance(name, str) else name, 1) for name in agents]
    if not all(isinstance(name, Hashable) for name, _ in pairs):
        return agents
    weights = dict(pairs)
    if len(weights) < len(pairs):
        names = [name for name, _ in pairs]
        twice = next(name for name in names if names.count(name) > 1)
        raise ConfigError(f"agents has {quoted(twice)} twice. Give each agent once.")
    return weights


def _matched(
    labels: Sequence[Hashable], wanted: Sequence[str], name: str, may_have_others: bool
) -> list[int] | None:
    """Each wanted label's position among the labels, or None if they go by position."""
    if are_default(labels) and set(labels) != set(wanted):
        return None
    positions = {str(label): at for at, label in enumerate(labels)}
    lacking = [w for w in wanted if w not in positions]
    known = set(wanted)
    if len(lacking) == len(wanted):
        message = (
            f"The labels of {name}, {listed(list(positions), 4)}, are none of "
            f"{listed(list(wanted), 4)}, so it is taken by position. Rename them, or pass an array."
        )
        warnings.warn(message, UserWarning, stacklevel=4)
        return None
    others = [] if may_have_others else [label for label in positions if label not in known]
    if lacking or others or len(positions) < len(labels):
        faults = []
        if lacking:
            faults.append(f"lacks {listed(lacking)}")
        if others:
            faults.append(f"also has {listed(others)}")
        raise InputError(
            f"{name} is matched by its labels, and {' and '.join(faults) or 'has one twice'}. "
            f"Give exactly {listed(list(wanted))}, or pass an array to go by position."
        )
    return [positions[label] for label in wanted]
