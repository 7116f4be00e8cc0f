"""One-step greedy: each item goes where it raises Nash welfare most.

The score is ``weight * log1p(value / utility)``, of which PACE's is the first-order term.

>>> from stream_pace import Market
>>> market = Market({"a": 1, "b": 3}, policy="greedy")
>>> [market.allocate({"a": 1, "b": 1}).winner for _ in range(5)]
['a', 'b', 'b', 'b', 'b']
"""

from stream_pace.pacing.rules import LOGARITHM, RATIO, Rule
from stream_pace.pacing.shared_rule import SharedRule


class Greedy(SharedRule):
    ONE_SLOT_BECAUSE = "it is a baseline for the paper, whose items have one winner"

    def rule_and_head_start(self) -> tuple[Rule, float]:
        # With equal weights the two scores rank alike, and only rounding in log1p could part them.
        return Rule(RATIO if self.shares.min() == self.shares.max() else LOGARITHM), 0.0
