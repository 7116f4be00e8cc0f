"""A market's pacing state as plain data: ``Market.save`` and ``Market.restore``."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from stream_pace.errors import InputError
from stream_pace.numeric.values import Offsets, float_array
from stream_pace.pacing.accounts import FIELDS
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.floors import FLOOR_COUNTS
from stream_pace.pacing.policy import State

#: The kernels count in 64 bits.
_MAX_COUNT = 2**62


class _Market(State, Protocol):
    definition: Definition
    floor_counts: Offsets


def save(market: _Market) -> dict[str, Any]:
    policy = market.definition.bound_policy
    rows = zip(market.definition.names, market.accounts.tolist(), strict=True)
    agents = {name: dict(zip(policy.AGENT_COLUMNS, row, strict=True)) for name, row in rows}
    for agent, counts in zip(agents.values(), market.floor_counts.tolist(), strict=False):
        agent.update(zip(FLOOR_COUNTS, counts, strict=True))
    shared = dict(zip(policy.MARKET_COLUMNS, market.shared.tolist(), strict=True))
    return {"items": market.items, **shared, "agents": agents}


def restore(market: _Market, saved: Mapping[str, Any]) -> None:
    """A state that was saved with no floor has floored nothing."""
    policy = market.definition.bound_policy
    names = market.definition.names
    try:
        items = saved["items"]
        agents = saved["agents"]
        rows = [[agents[name][column] for column in policy.AGENT_COLUMNS] for name in names]
        own = [saved[column] for column in policy.MARKET_COLUMNS]
        with_floors = names[: len(market.floor_counts)]
        counts = [agents[name].get(key, 0) for name in with_floors for key in FLOOR_COUNTS]
    except (KeyError, TypeError) as error:
        raise InputError(f"The saved state lacks {error}. Is it of this market?") from None
    accounts = float_array(rows, "The saved state")
    shared = float_array(own, "The saved state")
    if accounts.ndim != 2 or shared.ndim != 1:
        raise InputError("The saved state has a list where a number belongs.")
    is_signed = np.isin(policy.AGENT_COLUMNS, policy.SIGNED_COLUMNS)
    unsigned = np.append(np.where(is_signed, np.abs(accounts), accounts), shared)
    is_finite = np.isfinite(np.append(accounts[:, len(FIELDS) :], shared)).all()
    is_sound = all(map(_is_count, [items, *counts])) and (unsigned >= 0).all() and is_finite
    if not is_sound or len(agents) != len(rows):
        raise InputError("The saved state has other agents, or numbers no market could have.")
    market.items = int(items)
    market.accounts = accounts
    market.shared = shared
    market.floor_counts = np.array(counts, np.int64).reshape(market.floor_counts.shape)


def _is_count(number: object) -> bool:
    return isinstance(number, int) and 0 <= number <= _MAX_COUNT
