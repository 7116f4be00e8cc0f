"""PACE with seeds, the paper's Algorithm 2: every agent starts as if it had ``seed_utility``.

The seed is given once. The printed update adds it on every item, against the paper's own proof.

>>> from stream_pace import Market
>>> market = Market({"a": 1, "b": 1}, policy="seeded", seed_utility=1)
>>> [market.allocate({"a": 1, "b": 0.4}).winner for _ in range(3)]
['a', 'a', 'b']
"""

from typing import ClassVar

from stream_pace.pacing.rules import Rule
from stream_pace.pacing.settings import Setting, positive_number
from stream_pace.pacing.shared_rule import SharedRule


class Seeded(SharedRule):
    ONE_SLOT_BECAUSE = None
    SETTINGS: ClassVar = {
        "seed_utility": Setting(
            example="seed_utility = 1.0, about the value of one item",
            check=positive_number,
            description="Every agent starts as if it had this much utility.",
            is_required=True,
        )
    }

    def rule_and_head_start(self) -> tuple[Rule, float]:
        return Rule(opens_at_one=False), self.settings["seed_utility"]
