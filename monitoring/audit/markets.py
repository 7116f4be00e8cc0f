"""Checking one partition's decisions against the rules, and its stored state against them."""

import math

import msgspec

from stream_pace.errors import quoted
from stream_pace.events.item import decode_plain_values
from stream_pace.events.snapshot import Snapshot
from stream_pace.pacing.definition import Definition

from .findings import Break, Findings
from .outcomes import Decision
from .referee import Referee


class MarketChecks:
    """``is_trimmed`` says that the first decisions are gone, so a market may start mid-way."""

    def __init__(self, snapshot: Snapshot, is_trimmed: bool, findings: Findings) -> None:
        self._is_trimmed, self._findings = is_trimmed, findings
        self._stored = {
            (name, market.definition.epoch): market
            for name, epochs in snapshot.epochs.items()
            for market in epochs
        }
        self._referees: dict[tuple[str, int], Referee] = {}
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
            definition = self.definition(decision)
            is_first_seen = decision.market not in self._last_epoch
            if decision.seq == 1 or not (self._is_trimmed and is_first_seen):
                self._referees[key] = Referee(
                    definition.agents, definition.policy, definition.settings
                )
            self._last_seq[key] = 0 if key in self._referees else decision.seq - 1
        if decision.epoch < self._last_epoch.get(decision.market, 0):
            raise Break(f"{_named(decision)} comes after a decision of a later epoch")
        if decision.seq != self._last_seq[key] + 1:
            kind = "a gap" if decision.seq > self._last_seq[key] else "a repeat"
            raise Break(f"{_named(decision)} follows seq {self._last_seq[key]}: {kind}")
        self._last_seq[key], self._last_epoch[decision.market] = decision.seq, decision.epoch
        if key in self._referees:
            self._recompute(self._referees[key], decision)

    def check_state(self) -> None:
        for key, market in self._stored.items():
            name, last_seq = f"market {quoted(key[0])}, epoch {key[1]}", self._last_seq.get(key, 0)
            if market.items != last_seq and (last_seq or not self._is_trimmed):
                raise Break(
                    f"{name}, is stored with {market.items} items, but has {last_seq} decisions"
                )
            if key not in self._referees and market.items:
                self._findings.limits.append(
                    f"The first decisions of {name}, are gone: its winners were not recomputed."
                )
                continue
            for agent, stored in zip(
                market.definition.names, market.accounts.tolist(), strict=True
            ):
                due = self._referees[key].accounts[agent] if market.items else [0.0] * len(stored)
                if stored != due:
                    raise Break(
                        f"{name}, stores {stored} for {quoted(agent)}, but its decisions give "
                        f"{due} (utility, utility from auctions, wins, spent)"
                    )

    def _recompute(self, referee: Referee, decision: Decision) -> None:
        try:
            values = decode_plain_values(decision.values)
            winner, price = referee.decide(values)
        except (msgspec.DecodeError, KeyError) as error:
            raise Break(f"{_named(decision)} has values that its market cannot: {error}") from None
        self._findings.winners_checked += 1
        if decision.winner != winner:
            raise Break(
                f"{_named(decision)} went to {quoted(decision.winner)}, but the decisions before "
                f"it give it to {quoted(winner)}"
            )
        if decision.value != (0 if winner is None else values[winner]):
            raise Break(f"{_named(decision)} has value {decision.value}, which is not the winner's")
        if decision.price != price and not math.isclose(decision.price or -1, price or -2):
            raise Break(f"{_named(decision)} has price {decision.price}, and should have {price}")
        if decision.shares != referee.split(values, winner):
            raise Break(f"{_named(decision)} has shares that its policy does not give")


def _named(decision: Decision) -> str:
    return f"market {quoted(decision.market)}, epoch {decision.epoch}, seq {decision.seq}"
