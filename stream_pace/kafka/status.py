"""Where an app stands, from its state topic alone."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import msgspec

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.open_transactions import (
    OpenTransaction,
    describe_open_transaction,
    held_back,
)
from stream_pace.kafka.stored import read_state
from stream_pace.kafka.topics import Admin
from stream_pace.pacing.accounts import UTILITY, WINS
from stream_pace.pacing.floors import are_all_floored
from stream_pace.pacing.market import Market
from stream_pace.pacing.spread import added_up


class AgentStatus(msgspec.Struct):
    weight: float
    wins: int
    utility: float
    multiplier: float
    #: Only under a policy that restarts agents.
    restarts: int | msgspec.UnsetType = msgspec.UNSET
    capped_values: int | msgspec.UnsetType = msgspec.UNSET
    idle: bool | msgspec.UnsetType = msgspec.UNSET
    #: Only in a market with a ``min_value``.
    floored_values: int | msgspec.UnsetType = msgspec.UNSET
    all_floored: bool | msgspec.UnsetType = msgspec.UNSET


class EpochStatus(msgspec.Struct):
    epoch: int
    policy: str
    settings: Mapping[str, Any]
    items: int
    agents: dict[str, AgentStatus]
    #: The epoch keeps a rule that has since been corrected.
    has_old_rule: bool


class MarketStatus(EpochStatus):
    #: For a spread market, the first of its partitions.
    partition: int
    closed_epochs: list[EpochStatus]
    #: Only for a spread market, whose other figures are sums: its items on each partition.
    items_by_partition: dict[int, int] | msgspec.UnsetType = msgspec.UNSET


class PartitionStatus(msgspec.Struct):
    partition: int
    next_offset: int
    end: int
    lag: int
    #: What keeps part of the lag from being read, if anything does.
    open_transaction: OpenTransaction | None


class Status(msgspec.Struct):
    app: str
    lag: int
    rejected: dict[str, int]
    partitions: list[PartitionStatus]
    markets: dict[str, MarketStatus]


def read_status(connection: Connection) -> Status:
    with Admin(connection) as admin:
        topics = admin.existing_topics()
        numbers = range(min(topics["items"].partitions, topics["state"].partitions))
        snapshots = read_state(admin, numbers)
        # After the state, so that no lag means that nothing was waiting when the state was read.
        starts = admin.starts("items", numbers)
        ends = admin.ends("items", numbers, committed=False)
        open_transactions = {
            number: describe_open_transaction(admin, number, offset, ends[number])
            for number, offset in held_back(admin, ends).items()
        }
    partitions = []
    copies: dict[str, list[tuple[int, Market]]] = defaultdict(list)
    rejected = Counter[str]()
    for number, snapshot in snapshots.items():
        offset = snapshot.progress.next_offset if snapshot.progress else starts[number]
        partitions.append(
            PartitionStatus(
                partition=number,
                next_offset=offset,
                end=ends[number],
                lag=max(ends[number] - offset, 0),
                open_transaction=open_transactions.get(number),
            )
        )
        rejected.update(snapshot.progress.rejected if snapshot.progress else {})
        for name, epochs in snapshot.epochs.items():
            copies[name] += [(number, market) for market in epochs]
    markets = {name: _market_status(copies[name]) for name in sorted(copies)}
    lag = sum(partition.lag for partition in partitions)
    return Status(connection.app, lag, dict(rejected), partitions, markets)


def _market_status(copies: list[tuple[int, Market]]) -> MarketStatus:
    """``copies`` has each epoch of the market on each partition."""
    epochs: dict[int, dict[int, Market]] = defaultdict(dict)
    for partition, market in copies:
        epochs[market.definition.epoch][partition] = market
    *closed, current = (_epoch_status(added_up([*epochs[n].values()])) for n in sorted(epochs))
    latest = epochs[current.epoch]
    first = min(latest)
    status = MarketStatus(**msgspec.structs.asdict(current), partition=first, closed_epochs=closed)
    if latest[first].definition.spread:
        status.items_by_partition = {number: market.items for number, market in latest.items()}
    return status


def _epoch_status(market: Market) -> EpochStatus:
    definition = market.definition
    multipliers = market.multipliers
    agents = {
        name: AgentStatus(weight, int(account[WINS]), account[UTILITY], multipliers[name])
        for (name, weight), account in zip(
            definition.agents.items(), market.accounts.tolist(), strict=True
        )
    }
    if activity := definition.bound_policy.activity(market.accounts):
        for position, agent in enumerate(agents.values()):
            agent.restarts = int(activity.restarts[position])
            agent.capped_values = int(activity.capped_values[position])
            agent.idle = bool(activity.is_idle[position])
    all_floored = are_all_floored(market.floor_counts).tolist()
    for (name, count), is_shut_out in zip(market.floored_values.items(), all_floored, strict=True):
        agents[name].floored_values = count
        agents[name].all_floored = is_shut_out
    settings = {**definition.settings, **definition.later_settings}
    return EpochStatus(
        epoch=definition.epoch,
        policy=definition.policy,
        settings=settings,
        items=market.items,
        agents=agents,
        has_old_rule=definition.has_old_rule,
    )
