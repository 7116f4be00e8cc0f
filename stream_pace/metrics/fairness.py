"""Reports as metrics, by market and scope."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

from stream_pace.metrics.families import GaugeTable
from stream_pace.metrics.selection import Selection
from stream_pace.monitor.standing import Standing
from stream_pace.monitor.verdicts import Verdict
from stream_pace.numeric.values import Offsets

#: A report's field, its metric's name, and its help.
_OF_MARKET = (
    ("items", "covered_items", "Items that the report covers."),
    ("unallocated", "unallocated_items", "Covered items that no agent valued."),
    ("first_seq", "first_seq", "The seq of the first item covered."),
    ("last_seq", "last_seq", "The seq of the last item covered."),
    ("complete", "complete", "1 if every item of the scope was seen, or else 0."),
    ("max_relative_regret", "max_relative_regret", "The worst agent's relative regret."),
    ("mean_relative_regret", "mean_relative_regret", "The agents' mean relative regret."),
    (
        "proportional_max_relative_regret",
        "proportional_max_relative_regret",
        "The worst relative regret if every item were split by share.",
    ),
    (
        "proportional_mean_relative_regret",
        "proportional_mean_relative_regret",
        "The mean relative regret if every item were split by share.",
    ),
    ("competitive_ratio", "competitive_ratio", "Hindsight Nash welfare over that achieved."),
    ("utility_ratio", "utility_ratio", "The paper's R, an upper bound on the competitive ratio."),
    ("nash_welfare", "nash_welfare", "The weighted geometric mean of the agents' utilities."),
    ("hindsight_gap", "hindsight_gap", "The duality gap of the hindsight solve."),
    ("hindsight_certified", "hindsight_certified", "1 if the gap is within 1e-9, or else 0."),
    ("hindsight_items", "hindsight_items", "Items that hindsight was solved over."),
    ("hindsight_sampled", "hindsight_sampled", "1 if those are a sample, or else 0."),
    ("hindsight_error", "hindsight_error", "The largest of any agent's errors from sampling."),
)
_OF_AGENT = {
    "weight": "The agent's configured weight.",
    "share": "The agent's weight over the sum of weights.",
    "items": "Items that the agent received, counting parts.",
    "utility": "The agent's value for what it received.",
    "total_value": "The agent's value for all covered items.",
    "hindsight_utility": "The agent's utility in the hindsight optimum.",
    "relative_regret": "The part of its hindsight utility that the agent lacks.",
    "envy": "How much the agent prefers another's items, per item and share.",
    "multiplicative_envy": "The agent's value for the best other bundle over its own, by share.",
    "proportionality": "Utility over the agent's share of its total value.",
    "spend": "The agent's prices per item, which tend to its share.",
    "bids": "Covered items for which the agent had a positive value.",
    "hindsight_error": "Relative error of its hindsight utility from sampling; 0 if exact.",
}
_OfMarket: TypeAlias = dict[str, tuple[str, Callable[[Standing], float]]]
_OfAgent: TypeAlias = dict[str, tuple[str, Callable[[Standing, int], float]]]
#: These have no scope, and exist however many agents there are.
_OF_STANDING: _OfMarket = {
    "settled_regret": (
        "The worst regret past warm-up and beyond sampling error, in the judged scope.",
        lambda each: each.settled_regrets.max(),
    ),
    "starved_agents": (
        "Agents that keep bidding and win almost nothing.",
        lambda each: each.balance.is_starved.sum(),
    ),
    "flooding_agents": (
        "Agents that take far more of the latest items than is fair.",
        lambda each: each.balance.is_flooding.sum(),
    ),
    "floored_agents": (
        "Agents whose latest values are all below min_value.",
        lambda each: each.judgement.count(Verdict.FLOORED),
    ),
    "unknown_agents": (
        "Agents whose regret is too uncertain to be called fair or short.",
        lambda each: each.judgement.count(Verdict.UNKNOWN),
    ),
    "warming_up_agents": (
        "Agents that have had too few items so far to be called fair or short.",
        lambda each: each.judgement.count(Verdict.WARMING_UP),
    ),
    "max_part_over_share": (
        "The largest of any agent's part of the latest items, divided by its share.",
        lambda each: (each.balance.parts / each.definition.shares).max(),
    ),
}
_OF_AGENT_STANDING: _OfAgent = {
    "judged_regret": (
        "The agent's regret in the judged scope.",
        lambda each, agent: each.judged.agents[each.definition.names[agent]].relative_regret,
    ),
    "recent_part": (
        "The agent's part of the latest items.",
        lambda each, agent: each.balance.parts[agent],
    ),
    "starved": (
        "1 if the agent keeps bidding and wins almost nothing, or else 0.",
        lambda each, agent: each.balance.is_starved[agent],
    ),
    "flooding": (
        "1 if the agent takes far more of the latest items than is fair, or else 0.",
        lambda each, agent: each.balance.is_flooding[agent],
    ),
}
#: Only for markets with a ``min_value``.
_OF_AGENT_FLOOR: _OfAgent = {
    "floored": (
        "1 if the agent's latest values are all below min_value, or else 0.",
        lambda each, agent: each.judgement.verdicts[agent] == Verdict.FLOORED,
    ),
    "floored_values": (
        "The agent's values in this epoch that were below min_value.",
        lambda each, agent: (each.judged.floored_values or {})[each.definition.names[agent]],
    ),
}


class FairnessSeries:
    """The series as text. It is written once per report, so that a scrape only has to copy it."""

    def __init__(self, app: str, max_agent_series: int) -> None:
        self._app = app
        self._selection = Selection(max_agent_series)
        self.update({})

    def update(self, standings: Mapping[str, Standing]) -> None:
        shown = self._selection.choose(
            {market: each.definition for market, each in standings.items()},
            {market: each.trouble for market, each in standings.items()},
        )
        with_floors = {m: s for m, s in standings.items() if s.definition.min_value is not None}
        tables = [
            *_by_scope(standings, shown, self._app),
            *_by_market(standings, shown, self._app, _OF_STANDING, _OF_AGENT_STANDING),
            *_by_market(with_floors, shown, self._app, {}, _OF_AGENT_FLOOR),
        ]
        self.text = "".join(tables).encode()


def _by_scope(
    standings: Mapping[str, Standing], shown: Mapping[str, Offsets], app: str
) -> Iterator[str]:
    rows = [
        ({"market": market, "epoch": each.definition.epoch, "scope": scope}, solved, each)
        for market, each in standings.items()
        for scope, solved in each.solved.items()
    ]
    table = GaugeTable(app, [labels for labels, _, _ in rows])
    for field, name, help in _OF_MARKET:
        yield table.text(f"fairness_{name}", help, (getattr(s.report, field) for _, s, _ in rows))
    yield table.text(
        "fairness_solve_duration_seconds",
        "How long the last report took, with its hindsight solve.",
        (solved.solve_seconds for _, solved, _ in rows),
    )
    yield table.text(
        "fairness_last_success_timestamp_seconds",
        "When the report was last brought up to date.",
        (each.checked_at for _, _, each in rows),
    )
    agents = [
        (labels | {"agent": name}, solved.report.agents[name])
        for labels, solved, each in rows
        for name in map(each.definition.names.__getitem__, shown[solved.report.market])
    ]
    table = GaugeTable(app, [labels for labels, _ in agents])
    for field, help in _OF_AGENT.items():
        yield table.text(f"fairness_agent_{field}", help, (getattr(a, field) for _, a in agents))


def _by_market(
    standings: Mapping[str, Standing],
    shown: Mapping[str, Offsets],
    app: str,
    of_markets: _OfMarket,
    of_agents: _OfAgent,
) -> Iterator[str]:
    rows = [({"market": m, "epoch": each.definition.epoch}, each) for m, each in standings.items()]
    table = GaugeTable(app, [labels for labels, _ in rows])
    for name, (help, figure) in of_markets.items():
        yield table.text(f"fairness_{name}", help, (figure(each) for _, each in rows))
    agents = [
        (labels | {"agent": each.definition.names[agent]}, each, agent)
        for labels, each in rows
        for agent in shown[each.judged.market].tolist()
    ]
    table = GaugeTable(app, [labels for labels, _, _ in agents])
    for name, (help, of_agent) in of_agents.items():
        yield table.text(f"fairness_agent_{name}", help, (of_agent(e, a) for _, e, a in agents))
