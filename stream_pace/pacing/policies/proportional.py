"""The baseline of the paper's figures: no auction, every item split by share.

>>> from stream_pace import Market
>>> Market({"a": 1, "b": 3}, policy="proportional").allocate({"a": 1}).shares
{'a': 0.25, 'b': 0.75}
"""

from stream_pace.pacing.rules import Rule
from stream_pace.pacing.shared_rule import SharedRule


class Proportional(SharedRule):
    ONE_SLOT_BECAUSE = "it splits each item by share, and has no winners"

    def rule_and_head_start(self) -> tuple[Rule, float]:
        return Rule(auctioned=0.0), 0.0
