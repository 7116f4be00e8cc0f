"""The earlier PACE of Gao, Kroer and Peysakhovich (2021), kept as a baseline.

The multiplier is clipped to ``[share / (1 + slack), 1 + slack]``, which suits only values of
mean 1. On smaller values every multiplier sits at the ceiling, and one agent takes everything:

>>> from stream_pace import Market
>>> market = Market({"a": 1, "b": 1}, policy="constrained", slack=1)
>>> [market.allocate({"a": 0.2, "b": 0.2}).winner for _ in range(4)]
['a', 'a', 'a', 'a']
"""

from typing import ClassVar

from stream_pace.pacing.rules import CLIPPED, Rule
from stream_pace.pacing.settings import Setting, positive_number
from stream_pace.pacing.shared_rule import SharedRule


class Constrained(SharedRule):
    ONE_SLOT_BECAUSE = "its bounds on multipliers are worked out for one winner per item"
    SETTINGS: ClassVar = {
        "slack": Setting(
            example="slack = 1.0",
            check=positive_number,
            description="Multipliers are kept between `share / (1 + slack)` and `1 + slack`.",
            is_required=True,
        )
    }

    def rule_and_head_start(self) -> tuple[Rule, float]:
        return Rule(CLIPPED, ceiling=1 + self.settings["slack"]), 0.0
