"""The market that a source is run in: made for it, or taken from a markets file."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stream_pace.errors import ConfigError, InputError, listed, quoted, suggestion
from stream_pace.markets_file import read_markets
from stream_pace.numeric.values import MAX_VALUE, faulty_positions
from stream_pace.pacing.definition import Definition, define
from stream_pace.pacing.floor_kernel import floored_matrix
from stream_pace.pacing.policies import POLICIES

from .arrivals import arrive, simulated_length
from .options import Arrivals
from .sources.source import Source

log = logging.getLogger(__name__)


def market_parts(source: Source, markets_file: Path | None) -> list[tuple[Source, Definition]]:
    """Each of the source's markets, with its definition."""
    parts = source.by_market().values()
    if markets_file is None:
        return [(part, equal_weights(part)) for part in parts]
    configured = read_markets(markets_file)
    return [in_market(part, configured) for part in parts]


def in_market(source: Source, configured: dict[str, Definition]) -> tuple[Source, Definition]:
    """The source's market in a markets file, and the source with that market's agents."""
    name = source.market
    if not source.is_market_named and len(configured) == 1:
        name = next(iter(configured))
    if name not in configured:
        raise ConfigError(
            f"The markets file has no market {quoted(name)}. {suggestion(name, configured)} "
            "--market chooses one."
        )
    definition = configured[name]
    unknown = [agent for agent in source.agents if agent not in definition.agents]
    if unknown and definition.unknown_agents == "reject":
        raise InputError(
            f"{source.label} has the agents {listed(unknown)}, which market {quoted(name)} lacks. "
            f"{suggestion(unknown[0], definition.agents)} "
            'Add them, or set unknown_agents = "ignore".'
        )
    source = replace(source.with_agents(definition.names), market=name)
    return _within_max_value(source, definition.max_value), definition


def _within_max_value(source: Source, max_value: float | None) -> Source:
    """Leave out the items that a worker would reject."""
    faults = faulty_positions(source.vectors.data, max_value)
    is_kept = ~np.isin(source.rows, np.searchsorted(source.vectors.indptr, faults, "right") - 1)
    if is_kept.all():
        return source
    about = f"a value above max_value = {max_value} of market {quoted(source.market)}"
    if not is_kept.any():
        raise InputError(f"Every item of {source.label} has {about}. Raise it.")
    left_out = f"{len(source) - int(is_kept.sum()):,} of {len(source):,} items"
    log.warning("Left out %s, which have %s.", left_out, about)
    return source.only(is_kept)


def equal_weights(source: Source) -> Definition:
    return define(dict.fromkeys(source.agents, 1), slots=source.slots)


def todays_market(source: Source, definition: Definition) -> Definition:
    """The market in which the source's own winners are judged."""
    if definition.positions and source.slots > definition.slots:
        raise InputError(
            f"{source.label} has items with {source.slots} winners, and the market has "
            f"{definition.slots} positions. Give each slot's worth."
        )
    return define(
        definition.agents,
        epoch=definition.epoch,
        slots=max(source.slots, definition.slots),
        positions=definition.positions,
        min_value=definition.min_value,
    )


def with_settings(base: Definition, given: Mapping[str, Any]) -> Definition:
    """Either of ``slots`` and ``positions`` takes the place of both. The policy is not checked."""
    settings = base.changed_settings
    if given.get("positions") is not None or given.get("slots", base.slots) != base.slots:
        settings.pop("slots", None)
        settings.pop("positions", None)
    changed = define(base.agents, **{"epoch": base.epoch, **settings, **given})
    return replace(changed, policy=base.policy, settings=base.settings)


def scaled_to_mean_one(source: Source, definition: Definition) -> tuple[Source, Definition]:
    """Floors are in the values' own units, and so are scaled with them."""
    if definition.min_value is None:
        return source.scaled_to_mean_one(), definition
    means = _floored(source, definition).means()
    floors = np.minimum(definition.floors / means, MAX_VALUE).tolist()
    min_value = dict(zip(definition.names, floors, strict=True))
    return source.divided_by(means), replace(definition, min_value=min_value, max_value=None)


def _floored(source: Source, definition: Definition) -> Source:
    return replace(source, vectors=floored_matrix(definition, source.vectors))


def with_policy(
    base: Definition,
    policy: str,
    given: Mapping[str, Any],
    source: Source,
    arrivals: Arrivals,
) -> Definition:
    """The same agents under a policy. A setting is ``given``, the file's, or from the data."""
    if policy not in POLICIES:
        raise ConfigError(f"{quoted(policy)} is not a policy. {suggestion(policy, POLICIES)}")
    simulated_length(source, arrivals)  # Before a default that takes a pass over the items.
    settings: dict[str, Any] = {}
    for key, setting in POLICIES[policy].SETTINGS.items():
        chosen = base.settings.get(key) if given.get(key) is None else given[key]
        if chosen is not None or setting.is_required:
            settings[key] = (
                _default(key, _floored(source, base), arrivals) if chosen is None else chosen
            )
    return define(base.agents, policy, base.epoch, **base.changed_settings, **settings)


def _default(key: str, source: Source, arrivals: Arrivals) -> object:
    if key == "total_values":
        log.info("set-aside is told each agent's true total value for this run.")
        totals = sum(source.values(events).sum(axis=0) for events in arrive(source, arrivals))
        return dict(zip(source.agents, np.asarray(totals).tolist(), strict=True))
    if key == "seed_utility":
        value = float(source.vectors.data.mean()) if source.vectors.nnz else 1.0
        log.info("seeded uses the mean positive value, %.4g; --seed-utility sets another.", value)
        return value
    log.info("constrained uses slack 1; --slack sets another. It needs values of mean 1.")
    return 1.0
