"""Reports as metrics, by market and scope."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client.core import Metric

from stream_pace.fairness.report import Report
from stream_pace.fairness.tracker import Tracker
from stream_pace.metrics.families import agents_per_market, counter, gauge
from stream_pace.metrics.follower import Follower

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
}


@dataclass(frozen=True)
class Solved:
    report: Report
    solve_seconds: float
    #: When the report was last known to be up to date, in epoch seconds.
    checked_at: float

    @classmethod
    def of(cls, tracker: Tracker, scope: str) -> "Solved":
        began = time.monotonic()
        return cls(tracker.report(scope), time.monotonic() - began, time.time())


def fairness_metrics(solved: Sequence[Solved], max_agent_series: int) -> Iterator[Metric]:
    names = ["market", "epoch", "scope"]
    rows = [([s.report.market, s.report.epoch, s.report.scope], s) for s in solved]
    for field, name, help in _OF_MARKET:
        samples = [(labels, float(getattr(s.report, field))) for labels, s in rows]
        yield gauge(f"fairness_{name}", help, names, samples)
    yield gauge(
        "fairness_solve_duration_seconds",
        "How long the last report took, with its hindsight solve.",
        names,
        [(labels, s.solve_seconds) for labels, s in rows],
    )
    yield gauge(
        "fairness_last_success_timestamp_seconds",
        "When the report was last brought up to date.",
        names,
        [(labels, s.checked_at) for labels, s in rows],
    )

    sizes = {s.report.market: len(s.report.agents) for s in solved}
    allowed = agents_per_market(sizes, max_agent_series)
    agents = [
        ([*labels, name], agent)
        for labels, s in rows
        for name, agent in sorted(
            s.report.agents.items(), key=lambda pair: -pair[1].relative_regret
        )[: allowed[s.report.market]]
    ]
    for field, help in _OF_AGENT.items():
        samples = [(labels, getattr(agent, field)) for labels, agent in agents]
        yield gauge(f"fairness_agent_{field}", help, [*names, "agent"], samples)


def monitor_metrics(follower: Follower, lag: int) -> Iterator[Metric]:
    yield counter("monitor_decisions", "Decisions read.", [], [([], follower.decisions)])
    yield counter(
        "monitor_unreadable",
        "Records on the decisions topic that are not a decision of a known market.",
        [],
        [([], follower.unreadable)],
    )
    yield counter(
        "monitor_failures",
        "Times that a market's decisions could not be added, or its report made.",
        ["market"],
        [([market], follower.failures[market]) for market in list(follower.trackers)],
    )
    yield gauge(
        "monitor_lag_offsets", "Offsets of the decisions topic not yet read.", [], [([], lag)]
    )
    yield gauge(
        "monitor_kept_bytes",
        "Memory held by what is kept of all markets' items.",
        [],
        [([], follower.kept_bytes)],
    )
