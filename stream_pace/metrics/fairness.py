"""Reports as metrics, by market and scope."""

from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import Metric

from stream_pace.metrics.families import gauge
from stream_pace.metrics.reporter import Standing
from stream_pace.metrics.selection import Selection
from stream_pace.metrics.server import exposition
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
    ("hindsight_error", "hindsight_error", "Estimated relative error from sampling; 0 if exact."),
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
    "proportionality": "Utility over the agent's share of its total value; 1 or more is fair.",
    "spend": "The agent's prices per item, which tend to its share.",
    "bids": "Covered items for which the agent had a positive value.",
}
#: These have no scope, and exist however many agents there are.
_OF_STANDING: dict[str, tuple[str, Callable[[Standing], float]]] = {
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
    "max_part_over_share": (
        "The largest of any agent's part of the latest items, divided by its share.",
        lambda each: (each.balance.parts / each.definition.shares).max(),
    ),
}
_OF_AGENT_STANDING: dict[str, tuple[str, Callable[[Standing, int], float]]] = {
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


class FairnessSeries:
    """The series as text. It is written once per report, so that a scrape only has to copy it."""

    def __init__(self, app: str, max_agent_series: int) -> None:
        self._app, self._selection = app, Selection(max_agent_series)
        self.update({})

    def update(self, standings: Mapping[str, Standing]) -> None:
        shown = self._selection.choose(
            {market: each.definition for market, each in standings.items()},
            {market: each.trouble for market, each in standings.items()},
        )
        metrics = [*_by_scope(standings, shown), *_by_market(standings, shown)]
        self.text = exposition(metrics, self._app)


def _by_scope(standings: Mapping[str, Standing], shown: Mapping[str, Offsets]) -> Iterator[Metric]:
    names = ["market", "epoch", "scope"]
    rows = [
        ([market, each.definition.epoch, scope], solved, each)
        for market, each in standings.items()
        for scope, solved in each.solved.items()
    ]
    for field, name, help in _OF_MARKET:
        samples = [(labels, float(getattr(solved.report, field))) for labels, solved, _ in rows]
        yield gauge(f"fairness_{name}", help, names, samples)
    yield gauge(
        "fairness_solve_duration_seconds",
        "How long the last report took, with its hindsight solve.",
        names,
        [(labels, solved.solve_seconds) for labels, solved, _ in rows],
    )
    yield gauge(
        "fairness_last_success_timestamp_seconds",
        "When the report was last brought up to date.",
        names,
        [(labels, each.checked_at) for labels, _, each in rows],
    )
    agents = [
        ([*labels, name], solved.report.agents[name])
        for labels, solved, each in rows
        for name in map(each.definition.names.__getitem__, shown[solved.report.market])
    ]
    for field, help in _OF_AGENT.items():
        samples = [(labels, getattr(agent, field)) for labels, agent in agents]
        yield gauge(f"fairness_agent_{field}", help, [*names, "agent"], samples)


def _by_market(standings: Mapping[str, Standing], shown: Mapping[str, Offsets]) -> Iterator[Metric]:
    rows = [([market, each.definition.epoch], each) for market, each in standings.items()]
    for name, (help, figure) in _OF_STANDING.items():
        samples = [(labels, float(figure(each))) for labels, each in rows]
        yield gauge(f"fairness_{name}", help, ["market", "epoch"], samples)
    for name, (help, of_agent) in _OF_AGENT_STANDING.items():
        samples = [
            ([*labels, each.definition.names[agent]], float(of_agent(each, agent)))
            for labels, each in rows
            for agent in shown[each.judged.market].tolist()
        ]
        yield gauge(f"fairness_agent_{name}", help, ["market", "epoch", "agent"], samples)
