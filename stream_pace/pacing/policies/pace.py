"""PACE, the paper's Algorithm 1: the highest ``weight * value / utility`` wins.

>>> from stream_pace import Market
>>> market = Market({"a": 1, "b": 1})
>>> [market.allocate({"a": 0.9, "b": 0.1}).winner for _ in range(4)]
['a', 'b', 'a', 'b']
"""

from stream_pace.pacing.rules import Rule
from stream_pace.pacing.shared_rule import SharedRule


class Pace(SharedRule):
    ONE_SLOT_BECAUSE = None

    def rule_and_head_start(self) -> tuple[Rule, float]:
        return Rule(), 0.0
