"""A primal-dual interior-point method, with Mehrotra's corrector, on one contest.

At the optimum, with an amount x for each bid, a price p for each item and a multiplier beta for
each agent,

    each item's amounts sum to its supply,
    x * slack = 0, where slack = p - beta * value is never negative,
    beta * utility = share.

The method keeps every x * slack positive and takes Newton steps while those products shrink to
0. It starts feasible and stays so, while each agent's spending is drawn to its share at the same
pace. With several slots an amount has a cap too, and a bid may then pass the price by a surplus.
Values and amounts are scaled so that prices and multipliers start near 1.
"""

import math

import numpy as np

from stream_pace.fairness.solver import passes, steps
from stream_pace.fairness.solver.contest import Contest
from stream_pace.fairness.solver.equations import equations_for
from stream_pace.numeric.values import Floats

#: How much of the way to the boundary a step goes, at the least and at the most.
_CAUTIOUS = 0.95
_BOLD = 0.9999
#: Every slack starts larger by this part of the multipliers' error.
_HEADROOM = 0.7
_SHORT = 0.75


class Path:
    """Every item of the contest must have more bids than slots."""

    def __init__(self, contest: Contest, shares: Floats, start: Floats, error: float) -> None:
        """``error`` is about how far the multipliers in ``start`` are off, as a part of them."""
        self._contest = contest
        self._start = start
        starts, agents, values, supply, settled, slots = contest
        bidders = contest.bidders
        width = len(shares)
        count = len(values)
        items = np.repeat(np.arange(len(supply), dtype=np.uint32), bidders)
        prices = passes.winning_bids(starts, agents, values, start, slots)
        has_caps = slots.max() > 1
        if has_caps:
            prices -= passes.winning_bids(starts, agents, values, start, slots - 1)
        values = values * start[agents] / prices[items]
        money = supply * prices
        headroom = _HEADROOM * error
        slack = np.maximum(1 - values, 0) + headroom
        # Amounts start in proportion to budgets, so that a poor agent is solved as well as a rich.
        amounts = (shares / np.maximum(np.bincount(agents, minlength=width), 1))[agents] / slack
        amounts *= (slots * money / np.add.reduceat(amounts, starts[:-1]))[items]
        room = np.empty(0)
        surplus = np.empty(0)
        if has_caps:
            amounts = np.minimum(amounts, (money * (1 + slots / bidders) / 2)[items])
            room = money[items] - amounts
            short = slots * money - np.bincount(items, amounts)
            amounts += room * (short / np.bincount(items, room))[items]
            room = money[items] - amounts
            surplus = np.maximum(values - 1, 0) + headroom
        utilities = settled * start + np.bincount(agents, amounts * values, width)
        price = np.full(len(supply), 1.0 if has_caps else 1 + headroom)
        bids = steps.Bids(
            item=items,
            agent=agents.view(np.uint32),
            value=values,
            amount=amounts,
            amount_step=np.zeros(count),
            slack=slack,
            slack_step=np.zeros(count),
            weight=amounts * slack,
            response=np.zeros(count),
        )
        caps = steps.Caps(
            room=room, surplus=surplus, surplus_step=np.zeros(len(room)), weight=room * surplus
        )
        by_item = steps.Items(
            supply=slots * money,
            price=price,
            price_step=np.zeros(len(supply)),
            diagonal=np.zeros(len(supply)),
        )
        by_agent = steps.Agents(
            share=shares,
            excess=utilities - shares,
            settled=settled * start,
            multiplier=np.ones(width),
            multiplier_step=np.zeros(width),
            utility=utilities,
            utility_step=np.zeros(width),
            diagonal=np.zeros(width),
        )
        self._point = tuple(bids), tuple(caps), tuple(by_item), tuple(by_agent)
        self._bids = bids
        self._agents = by_agent
        self._equations = equations_for(bids, by_item, by_agent)
        #: The sum of the products, which is about the duality gap.
        self.products = float(bids.weight.sum() + caps.weight.sum())
        self._first_products = self.products
        #: How many of the last steps, in a row, made little progress.
        self.short_steps = 0
        self._predicted = np.full(width, math.inf)

    @property
    def multipliers(self) -> Floats:
        return self._start * self._agents.multiplier

    def movement(self) -> float:
        """How far the last step saw any multiplier from its end, relative to the others."""
        return float(np.abs(self._predicted - self._agents.share @ self._predicted).max())

    def step(self) -> bool:
        """False, with the point unchanged, if rounding has left no way on."""
        point = self._point
        equations = self._equations
        steps.linearise(point, equations.coupling)
        if not (self.products > 0 and equations.factorise()):
            return False
        primal, dual, reachable = self._direction(level=0.0, trust=0.0)
        self._predicted = self._agents.multiplier_step / self._agents.multiplier
        centring = min(abs(reachable) / self.products, 1.0) ** 3
        level = centring * self.products / self._first_products
        # A prediction that was cut short says little of the curvature.
        primal, dual, reachable = self._direction(level, math.sqrt(min(primal, dual)))
        if not math.isfinite(reachable):
            return False
        part = min(max(1 - reachable / self.products, _CAUTIOUS), _BOLD)
        before = self.products
        self.products = steps.advance(point, part * primal, part * dual)
        self.short_steps = self.short_steps + 1 if self.products > _SHORT * before else 0
        return True

    def portions(self) -> Floats:
        return self._contest.portions(self._bids.amount)

    def _direction(self, level: float, trust: float) -> tuple[float, float, float]:
        steps.aim(self._point, level, trust)
        self._equations.solve(self.products)
        return steps.complete(self._point)
