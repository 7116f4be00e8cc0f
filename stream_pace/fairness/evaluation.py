"""Scoring anyone's allocation, by the measures that the monitor uses."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_pace.fairness.history import agent_names, in_slots, keys_of, winner_rows
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import Tracker
from stream_pace.numeric import frames
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.pacing.definition import define


def evaluate(
    values: ArrayLike,
    winners: ArrayLike,
    weights: Any = None,
    *,
    positions: ArrayLike | None = None,
    min_value: Any = None,
) -> Report:
    """Compare an allocation with the fairest one in hindsight.

    Args:
        values: One row per item and one column per agent: a frame, or a dense or sparse array.
        winners: Each item's agent by position or by name, with -1 or None for nobody. A row of
            winners for each item means that many slots. One-hot marks work too. Where both
            have a pandas index, rows are matched by it.
        weights: By name or by position, and equal by default.
        positions: What each slot is worth, from the best down. By default each is worth 1.
        min_value: A lower value counts as 0. It is a number, or a mapping by agent.

    Returns:
        The report. Its agents are named by the frame's labels, or else by those of ``weights``,
        or else "0", "1" and so on.

    Examples:
        >>> report = evaluate([[1, 1], [1, 0], [1, 0]], ["a", "a", None], {"a": 1, "b": 1})
        >>> report.agents["a"].utility, round(report.agents["b"].relative_regret, 6)
        (2.0, 1.0)
    """
    matrix = checked_matrix(values)
    names = agent_names(values, matrix, keys_of(weights))
    agents = frames.named_weights(weights, names)
    definition = define(agents, positions=positions, min_value=min_value)
    rows = winner_rows(values, matrix, winners, definition)
    if positions is None:
        definition = replace(definition, slots=rows.shape[1])
    rows = in_slots(rows, definition)

    tracker = Tracker("default", definition)
    tracker.add(Decided(matrix, rows, np.full(rows.shape, math.nan)), first_seq=1)
    return without_prices(tracker.report(), "the given winners")


def without_prices(report: Report, rule: str) -> Report:
    """The report on winners that another rule chose."""
    report.policy = rule
    for agent in report.agents.values():
        agent.spend = math.nan
    return report
