"""Checking one partition's decisions against the rules, and its stored state against them."""

import math
from itertools import pairwise

import msgspec

from stream_pace.errors import quoted
from stream_pace.events.items.item import decode_plain_values
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.floors import FLOOR_COUNTS
from stream_pace.pacing.market import Market

from .adaptive_referee import AdaptiveReferee
from .findings import Break, Findings
from .outcomes import Decision, Win
from .referee import FloorReferee, Referee


class MarketChecks:
    """``is_trimmed`` says that the first decisions are gone, so a market may start mid-way."""

    def __init__(self, snapshot: Snapshot, is_trimmed: bool, findings: Findings) -> None:
        self._snapshot = snapshot
        self._is_trimmed = is_trimmed
        self._findings = findings
        self._stored = {
            (name, market.definition.epoch): market
            for name, epochs in snapshot.epochs.items()
            for market in epochs
        }
        self._referees: dict[tuple[str, int], Referee | AdaptiveReferee] = {}
        self._floors = {
            key: FloorReferee(market.definition.agents, market.definition.min_value)
            for key, market in self._stored.items()
            if market.definition.min_value is not None
        }
        self._last_seq: dict[tuple[str, int], int] = {}
        self._last_epoch: dict[str, int] = {}

    def definition(self, decision: Decision) -> Definition:
        market = self._stored.get((decision.market, decision.epoch))
        if market is None:
            raise Break(f"{_named(decision)} has no stored definition on this partition")
        return market.definition

    def check(self, decision: Decision) -> None:
        key = decision.market, decision.epoch
        if key not in self._last_seq:
            self.definition(decision)
            is_first_seen = decision.market not in self._last_epoch
            if decision.seq == 1 or not (self._is_trimmed and is_first_seen):
                self._referees[key] = self._opened(key)
            self._last_seq[key] = 0 if key in self._referees else decision.seq - 1
        if decision.epoch < self._last_epoch.get(decision.market, 0):
            raise Break(f"{_named(decision)} comes after a decision of a later epoch")
        if decision.seq != self._last_seq[key] + 1:
            kind = "a gap" if decision.seq > self._last_seq[key] else "a repeat"
            raise Break(f"{_named(decision)} follows seq {self._last_seq[key]}: {kind}")
        self._last_seq[key] = decision.seq
        self._last_epoch[decision.market] = decision.epoch
        if key in self._referees:
            self._recompute(self._referees[key], decision)

    def check_state(self) -> None:
        self._check_openings()
        for key, market in self._stored.items():
            name = f"market {quoted(key[0])}, epoch {key[1]}"
            last_seq = self._last_seq.get(key, 0)
            if market.items != last_seq and (last_seq or not self._is_trimmed):
                raise Break(
                    f"{name}, is stored with {market.items} items, but has {last_seq} decisions"
                )
            if key not in self._referees and market.items:
                self._findings.limits.append(
                    f"The first decisions of {name}, are gone: its winners were not recomputed."
                )
                continue
            referee = self._referees.get(key) or self._opened(key)
            _compare(f"{name}, stores", market, "its decisions give", referee)
            if key in self._floors:
                _compare_floor_counts(name, market, self._floors[key])

    def _opened(self, key: tuple[str, int]) -> Referee | AdaptiveReferee:
        """A referee at the start of an epoch, which needs nothing of earlier epochs."""
        definition = self._stored[key].definition
        if definition.policy != "adaptive":
            return Referee(
                definition.agents, definition.policy, definition.settings, _positions(definition)
            )
        return _adaptive(self._snapshot.openings.get(key) or Market.from_definition(definition))

    def _check_openings(self) -> None:
        for name, epochs in self._snapshot.epochs.items():
            for earlier, later in pairwise(epochs):
                new = later.definition
                if new.policy == "adaptive":
                    due = AdaptiveReferee(new.agents, new.settings)
                    if earlier.definition.policy == "adaptive":
                        due = _adaptive(earlier).changed(new.agents, new.settings)
                    _compare(
                        f"market {quoted(name)}, epoch {new.epoch}, opened with",
                        self._snapshot.openings.get((name, new.epoch))
                        or Market.from_definition(new),
                        f"epoch {earlier.definition.epoch} leaves",
                        due,
                    )

    def _recompute(self, referee: Referee | AdaptiveReferee, decision: Decision) -> None:
        floor = self._floors.get((decision.market, decision.epoch))
        try:
            sent = decode_plain_values(decision.values)
            values = floor.kept(sent) if floor else sent
            wins = referee.decide(values)
        except (msgspec.DecodeError, KeyError) as error:
            raise Break(f"{_named(decision)} has values that its market cannot: {error}") from None
        self._findings.winners_checked += 1
        definition = self.definition(decision)
        limit = definition.max_value
        if limit is not None and max(sent.values(), default=0) > limit:
            raise Break(f"{_named(decision)} has a value above its market's max_value of {limit}")
        winner, price = wins[0] if wins else (None, None)
        first = Win(decision.winner, decision.value, decision.price)
        _check_win(decision, "", first, winner, 0 if winner is None else values[winner], price)
        listed = decision.winners
        listed_count = None if listed is None else len(listed)
        due_count = len(wins) if definition.slots > 1 else None
        if listed_count != due_count:
            raise Break(f"{_named(decision)} does not list the winners that its slots give")
        for slot, (win, (agent, price)) in enumerate(zip(listed or (), wins, strict=False), 1):
            _check_win(decision, f", slot {slot},", win, agent, values[agent], price)
        if decision.shares != referee.split(values, winner):
            raise Break(f"{_named(decision)} has shares that its policy does not give")


def _check_win(
    decision: Decision, slot: str, win: Win, agent: str | None, value: float, price: float | None
) -> None:
    if win.agent != agent:
        raise Break(
            f"{_named(decision)}{slot} went to {quoted(win.agent)}, but the decisions before "
            f"it give it to {quoted(agent)}"
        )
    if win.value != value:
        raise Break(f"{_named(decision)}{slot} has value {win.value}, which is not the winner's")
    if win.price != price and not math.isclose(win.price or -1, price or -2):
        raise Break(f"{_named(decision)}{slot} has price {win.price}, and should have {price}")


def _positions(definition: Definition) -> list[float]:
    return definition.positions or [1.0] * definition.slots


def _compare_floor_counts(name: str, market: Market, referee: FloorReferee) -> None:
    for agent, stored in zip(market.definition.names, market.floor_counts.tolist(), strict=True):
        if stored != referee.counts[agent]:
            raise Break(
                f"{name}, stores {stored} for {quoted(agent)}, but its decisions give "
                f"{referee.counts[agent]} ({', '.join(FLOOR_COUNTS)})"
            )


def _adaptive(market: Market) -> AdaptiveReferee:
    definition = market.definition
    accounts = dict(zip(definition.names, market.accounts.tolist(), strict=True))
    return AdaptiveReferee(
        weights=definition.agents,
        settings=definition.settings,
        accounts=accounts,
        shared=market.shared.tolist(),
        positions=_positions(definition),
        has_old_rule=definition.has_old_rule,
    )


def _compare(has: str, market: Market, source: str, referee: Referee | AdaptiveReferee) -> None:
    policy = market.definition.bound_policy
    accounts = referee.accounts
    for agent, stored in zip(market.definition.names, market.accounts.tolist(), strict=True):
        if stored != accounts[agent]:
            raise Break(
                f"{has} {stored} for {quoted(agent)}, but {source} {accounts[agent]} "
                f"({', '.join(policy.AGENT_COLUMNS)})"
            )
    if (shared := market.shared.tolist()) != referee.shared:
        columns = ", ".join(policy.MARKET_COLUMNS)
        raise Break(f"{has} {shared}, but {source} {referee.shared} ({columns})")


def _named(decision: Decision) -> str:
    return f"market {quoted(decision.market)}, epoch {decision.epoch}, seq {decision.seq}"
