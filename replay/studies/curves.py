"""A run's reports over time, as arrays to plot. Several runs of one kind are averaged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stream_pace.fairness.report import Report
from stream_pace.numeric.values import Floats

#: A run has a report at the end of each of this many equal parts.
WINDOWS = 40


@dataclass(frozen=True)
class Curves:
    title: str
    #: One list of reports per seed, all after the same numbers of items.
    traces: Sequence[Sequence[Report]]

    @property
    def last(self) -> Report:
        """The first run's final report."""
        return self.traces[0][-1]

    @property
    def items(self) -> Floats:
        return self.of_market("items")

    def of_market(self, field: str) -> Floats:
        """A measure by checkpoint."""
        runs = [[getattr(report, field) for report in trace] for trace in self.traces]
        return np.asarray(np.mean(runs, axis=0))

    def of_agent(self, agent: str, field: str) -> Floats:
        runs = [[getattr(r.agents[agent], field) for r in trace] for trace in self.traces]
        return np.asarray(np.mean(runs, axis=0))

    def average_utility(self, agent: str) -> Floats:
        return self.of_agent(agent, "utility") / self.items

    def average_hindsight_utility(self, agent: str) -> Floats:
        return self.of_agent(agent, "hindsight_utility") / self.items

    def recent_parts(self, agent: str) -> tuple[Floats, Floats]:
        """The stream in equal windows: their edges, and the agent's part of each one's slots."""
        edges = np.unique(np.linspace(0, self.last.items, WINDOWS + 1).round())
        won = np.interp(edges, [0, *self.items], [0, *self.of_agent(agent, "items")])
        return edges, np.diff(won) / np.diff(edges) / self.last.slots

    def value_share(self, agent: str) -> Floats:
        """How much of the agent's value for the whole stream has arrived."""
        totals = self.of_agent(agent, "total_value")
        return np.asarray(totals / (totals[-1] or 1))
