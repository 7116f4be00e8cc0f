"""The worker's metrics about agents."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from prometheus_client.core import Metric

from stream_pace.metrics.families import counter, gauge
from stream_pace.metrics.selection import Selection
from stream_pace.numeric.values import Floats
from stream_pace.pacing.accounts import UTILITY, WINS
from stream_pace.pacing.market import Market

#: Each has a series per agent. Names, their kinds, and their help.
_OF_AGENT = {
    "wins": (counter, "Auctions that the agent has won on this worker."),
    "utility": (gauge, "The agent's stored total utility."),
    "multiplier": (gauge, "The agent's multiplier for the next item."),
    "restarts": (counter, "Times that adaptive has started the agent afresh, on this worker."),
    "capped_values": (counter, "The agent's values that adaptive has capped, on this worker."),
    "idle": (gauge, "1 if adaptive counts the agent as absent, or else 0."),
}
#: These are sums over all of a market's agents, whichever have series of their own.
_OF_MARKET = {
    "restarts": ("restarts", counter, "Restarts of any of the market's agents, on this worker."),
    "capped_values": ("capped_values", counter, "The market's capped values, on this worker."),
    "idle": ("idle_agents", gauge, "The agents that adaptive counts as absent."),
}


@dataclass(frozen=True)
class MarketStats:
    #: As the last commit left it.
    market: Market
    #: The accounts at the last restore, and what this worker had added to them before that.
    first_accounts: Floats
    earlier_gains: Floats | float

    @cached_property
    def gains(self) -> Floats:
        """What this worker has added. Stored totals would jump when a partition came back."""
        return self.market.accounts - self.first_accounts + self.earlier_gains

    def trouble(self) -> Floats:
        """The worker knows no hindsight, so the worst off have the least utility per share."""
        utilities = self.market.accounts[:, UTILITY]
        return -utilities / self.market.definition.shares / float(utilities.sum() or 1)

    def columns(self) -> dict[str, Floats]:
        market = self.market
        policy = self.market.definition.bound_policy
        columns = {
            "wins": self.gains[:, WINS],
            "utility": market.accounts[:, UTILITY],
            "multiplier": np.array(policy.multipliers(market)),
        }
        if (now := policy.activity(market.accounts)) and (gained := policy.activity(self.gains)):
            columns |= {"restarts": gained.restarts, "capped_values": gained.capped_values}
            columns["idle"] = now.is_idle.astype(np.float64)
        return columns


def agent_metrics(markets: Mapping[str, MarketStats], selection: Selection) -> Iterator[Metric]:
    chosen = selection.choose(
        {name: each.market.definition for name, each in markets.items()},
        {name: each.trouble() for name, each in markets.items()},
    )
    by_agent: dict[str, list[tuple[Sequence[object], float]]] = defaultdict(list)
    by_market: dict[str, list[tuple[Sequence[object], float]]] = defaultdict(list)
    for name, each in markets.items():
        definition = each.market.definition
        columns = each.columns()
        shown = chosen[name]
        labels = [[name, definition.epoch, definition.names[agent]] for agent in shown.tolist()]
        for key, column in columns.items():
            by_agent[key] += zip(labels, column[shown].tolist(), strict=True)
            by_market[key].append(([name, definition.epoch], float(column.sum())))
    for key, (family, help) in _OF_AGENT.items():
        yield family(f"agent_{key}", help, ["market", "epoch", "agent"], by_agent[key])
    for key, (suffix, family, help) in _OF_MARKET.items():
        yield family(f"market_{suffix}", help, ["market", "epoch"], by_market[key])
