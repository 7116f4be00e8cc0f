"""The arithmetic of a bid, for one agent and one item.

``Pacer`` calls these functions as they stand and the batch kernel compiles them, so both give
the same winners. Each expression is float64 in the order written: a reciprocal or a fused
multiply would round differently and break ties differently.

``standing`` is the denominator of an agent's bid: its utility from auctions plus whatever head
start its policy gives it. ``items`` is the number of items before this one, the paper's t.
"""

import math
from typing import NamedTuple

RATIO, LOGARITHM, CLIPPED = range(3)


class Rule(NamedTuple):
    """What a policy asks of every agent alike."""

    form: int = RATIO
    #: On the first item every multiplier is 1, as the paper's Algorithm 1 starts.
    opens_at_one: bool = True
    #: The part of each item that is auctioned. The rest is split by share.
    auctioned: float = 1.0
    #: The largest multiplier, where ``form`` is ``CLIPPED``.
    ceiling: float = math.inf


def multiplier(rule: Rule, share: float, standing: float, items: int) -> float:
    """The paper's beta: the agent's share over its average utility so far."""
    if items == 0 and rule.opens_at_one:
        return 1.0
    beta = share * items / standing if standing > 0 else math.inf
    if rule.form == CLIPPED:
        return min(max(beta, share / rule.ceiling), rule.ceiling)
    return beta


def score(
    rule: Rule, weight: float, share: float, standing: float, items: int, value: float
) -> float:
    """The bid for an item of positive value, up to a factor that all agents have in common."""
    if items == 0 and rule.opens_at_one:
        return value
    if rule.form == CLIPPED:
        return multiplier(rule, share, standing, items) * value
    if standing == 0:
        return math.inf
    if rule.form == LOGARITHM:
        return weight * math.log1p(value / standing)
    return weight * value / standing


def portion(auctioned: float, share: float, won: bool) -> float:
    """How much of an allocated item the agent receives."""
    return (1 - auctioned) * share + (auctioned if won else 0.0)
