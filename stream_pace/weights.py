"""``fit_weights``: checking its input, and telling its caller how the fit is going."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_pace.errors import InputError, listed, quoted
from stream_pace.fairness.fitting import TOLERANCE, Fit, fit, won_utilities
from stream_pace.fairness.hindsight import UncertifiedWarning
from stream_pace.fairness.history import agent_names, in_slots, keys_of, winner_rows
from stream_pace.host.progress import part_progress
from stream_pace.numeric import frames
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import Floats, Matrix, checked_array
from stream_pace.pacing.definition import define
from stream_pace.pacing.floor_kernel import floored_matrix

_TOKEN = "A token weight stands in, which wins little but the items that nobody else values."


def fit_weights(
    values: ArrayLike,
    winners: ArrayLike | None = None,
    agents: Any = None,
    *,
    utilities: Any = None,
    slots: int | None = None,
    positions: ArrayLike | None = None,
    min_value: Any = None,
    tolerance: float = TOLERANCE,
) -> Fit:
    """Find weights under which every agent gains as much as possible over the rule in use today.

    An agent that has no utility today, or values nothing, has nothing to multiply. It gets a
    token weight, and a warning names it. A fit that takes more than 2 s shows its progress.

    Args:
        values: One row per item and one column per agent: a frame, or a dense or sparse array.
        winners: Who won each item under today's rule, as ``evaluate`` takes them.
        agents: The agents' names, if ``values`` has none. A mapping gives its keys.
        utilities: In the place of ``winners``: each agent's target utility over these items, by
            name or by position.
        slots: How many agents win each item. The default is as many as ``winners`` has, or 1.
        positions: What each slot is worth, from the best down, today and after the switch.
        min_value: A lower value counts as 0, today and after the switch. It is a number, or a
            mapping by agent.
        tolerance: How far below the best possible gain counts as certified, as a part of it.

    Returns:
        The weights, and the gain in hindsight. If the search misses ``tolerance``, ``certified``
        is false and an ``UncertifiedWarning`` is given. The gain still holds for the weights.

    Examples:
        >>> fit = fit_weights([[2, 1], [1, 2]] * 2, ["a", "a", "b", "b"], agents=["a", "b"])
        >>> round(fit.gain, 2), fit.certified
        (1.33, True)
    """
    if (winners is None) == (utilities is None):
        raise InputError("Give either winners or utilities.")
    if not isinstance(tolerance, float) or not 0 < tolerance < 1:
        raise InputError(f"tolerance is {quoted(tolerance)}. It must be above 0 and below 1.")
    matrix = checked_matrix(values)
    given = keys_of(utilities if agents is None else frames.as_weights(agents))
    if agents is not None and given is None:
        raise InputError(f"agents is {quoted(agents)}. Give a list of their names.")
    names = agent_names(values, matrix, given)
    settings: dict[str, Any] = {"positions": positions, "min_value": min_value}
    if slots is not None:
        settings["slots"] = slots
    definition = define(dict.fromkeys(names, 1), **settings)
    matrix = floored_matrix(definition, matrix)
    worths = definition.worths
    if winners is None:
        targets = _checked_targets(utilities, names, matrix)
    else:
        rows = winner_rows(values, matrix, winners, definition)
        if positions is None:
            today = np.ones(rows.shape[1])
            worths = today if slots is None else worths
        else:
            rows = in_slots(rows, definition)
            today = worths
        targets = won_utilities(matrix, rows, today)
    # As a warning, progress shows in a program that has not set logging up.
    with part_progress("Fitting weights", logging.WARNING) as progress:
        found = fit(names, matrix, targets, worths, tolerance, progress)
    for message in left_out(found):
        warnings.warn(message, UserWarning, stacklevel=2)
    if not found.certified:
        warnings.warn(not_converged(found), UncertifiedWarning, stacklevel=2)
    return found


def left_out(found: Fit) -> Iterator[str]:
    """A warning for each kind of agent that has no target."""
    without = [name for name, target in found.targets.items() if not target]
    if losers := [name for name in without if found.utilities[name]]:
        yield f"These agents have no utility today: {listed(losers)}. {_TOKEN}"
    if idle := [name for name in without if not found.utilities[name]]:
        yield f"These agents value none of the items: {listed(idle)}. {_TOKEN}"


def not_converged(found: Fit) -> str:
    return (
        f"The fit has not converged after {found.rounds} rounds. These weights give a gain of "
        f"{found.gain:.4f}, and others may give up to {found.gain_bound:.4f}."
    )


def _checked_targets(utilities: Any, names: list[str], matrix: Matrix) -> Floats:
    ordered = frames.in_order(utilities, names, "utilities")
    targets = checked_array(ordered, "utilities", ("agents",))
    if len(targets) != len(names):
        raise InputError(f"utilities has {len(targets)} entries. values has {len(names)} agents.")
    bids = np.bincount(matrix.indices, minlength=len(names))
    if unreachable := [names[at] for at in np.flatnonzero((targets > 0) & (bids == 0))]:
        raise InputError(
            f"utilities is above 0 for {listed(unreachable)}, whose values are all 0. Give 0."
        )
    return targets
