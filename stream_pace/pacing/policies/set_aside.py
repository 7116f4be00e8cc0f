"""Set-aside PACE, the paper's Algorithm 3: half of each item is split by share, half auctioned.

An agent's head start is what the split halves will bring it over the whole stream, which needs
its total value in advance. The printed multiplier has a stray factor of that total.

>>> from stream_pace import Market
>>> market = Market({"a": 1, "b": 1}, policy="set-aside", total_values={"a": 10, "b": 10})
>>> market.allocate({"a": 1, "b": 0.5}).shares
{'a': 0.75, 'b': 0.25}
"""

from typing import ClassVar

import numpy as np

from stream_pace.numeric.values import Floats
from stream_pace.pacing.rules import Rule
from stream_pace.pacing.settings import Setting, total_per_agent
from stream_pace.pacing.shared_rule import SharedRule


class SetAside(SharedRule):
    ONE_SLOT_BECAUSE = (
        "it splits each item, and its guarantee rests on one winner of the auctioned half"
    )
    NOT_SPREAD_BECAUSE = "it needs total_values in advance, and nobody knows one partition's"
    SETTINGS: ClassVar = {
        "total_values": Setting(
            example="total_values = { name = 5000 }, each agent's value for the whole stream",
            check=total_per_agent,
            description="A table of each agent's total value for the whole stream.",
            is_required=True,
        )
    }

    def rule_and_head_start(self) -> tuple[Rule, Floats]:
        totals = np.array(list(self.settings["total_values"].values()))
        return Rule(opens_at_one=False, auctioned=0.5), self.shares * totals / 2
