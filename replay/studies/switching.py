"""A market whose weights are fitted to today's rule, and what a switch to it would bring."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stream_pace.errors import InputError, listed, quoted
from stream_pace.fairness.fitting import TOLERANCE, Fit, fit, won_utilities
from stream_pace.host.progress import part_progress
from stream_pace.numeric.values import Matrix, parts
from stream_pace.pacing.definition import Definition, define
from stream_pace.pacing.floor_kernel import floored_matrix
from stream_pace.pacing.market import Market, run_auctions
from stream_pace.weights import left_out, not_converged

from ..markets import equal_weights, todays_market, with_settings
from ..sources.source import Source

log = logging.getLogger(__name__)

#: A gain below this is within the fit's own tolerance, or is not worth a switch.
_NOTICEABLE = 0.005


def fitted_market(source: Source, settings: Mapping[str, Any] | None = None) -> Definition:
    """The source must have winners. What the user should know goes to the log."""
    equal = with_settings(equal_weights(source), settings or {})
    events = np.arange(len(source))
    today = todays_market(source, equal)
    values = floored_matrix(equal, source.values(events))
    targets = won_utilities(values, source.winner_rows(events, today.slots), today.worths)
    about = f"Market {quoted(source.market)}"
    try:
        with part_progress(f"Fitting weights for {source.market}") as progress:
            found = fit(source.agents, values, targets, equal.worths, TOLERANCE, progress)
    except InputError as error:
        raise InputError(f"{about}: {error} Check --winner-column, or choose a --market.") from None
    weights = {name: float(f"{weight:.5g}") for name, weight in found.weights.items()}
    definition = define(weights, **equal.changed_settings)
    for message in [*left_out(found), *([] if found.certified else [not_converged(found)])]:
        log.warning("%s: %s", about, message)
    log.info("%s: %s", about, _in_hindsight(found, values))
    log.info("%s: %s", about, " ".join(_under_pace(found, definition, values)))
    return definition


def _in_hindsight(found: Fit, values: Matrix) -> str:
    if found.gain_bound >= 1 + _NOTICEABLE:
        return (
            f"in hindsight, these weights give every agent {found.gain:.3f} times its utility "
            "under today's rule, or more."
        )
    # An agent that has nothing today is measured against its value for all items.
    totals = values.sum(axis=0).tolist()
    could_gain = [
        name
        for (name, today), total in zip(found.targets.items(), totals, strict=True)
        if found.utilities[name] - today > _NOTICEABLE * (today or total)
    ]
    if could_gain:
        return (
            "not every agent can gain over today's rule. In hindsight, these weights give more to "
            f"{listed(could_gain)}, and the others what they have today."
        )
    return (
        "today's rule is already efficient: nobody can gain unless another loses. "
        "These weights keep each agent near what it has today."
    )


def _under_pace(found: Fit, definition: Definition, values: Matrix) -> Iterator[str]:
    market = Market.from_definition(definition)
    run_auctions(market, *parts(values))
    utilities = market.utilities
    multiples = {name: utilities[name] / today for name, today in found.targets.items() if today}
    worst = min(multiples, key=multiples.__getitem__)
    yield (
        f"on this history, PACE itself gives the worst-off agent, {quoted(worst)}, "
        f"{multiples[worst]:.3f} times its utility under today's rule."
    )
    if multiples[worst] < 1:
        yield "That is a loss."
    yield "On new items it may do better or worse."
