"""The report: every measure of an allocation. An undefined figure is NaN here and null in JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from stream_pace.fairness.display import MAX_ROWS, described, figure, html_table
from stream_pace.pacing.floors import floor_warning
from stream_pace.pacing.spread import skew_warning

_AGENT_HEADINGS = ("agent", "weight", "items", "utility", "hindsight", "regret", "envy")
_GAIN_HEADINGS = ("utility gain", "items gain")


class AgentReport(msgspec.Struct):
    """One agent's part of a ``Report``. An undefined figure is NaN.

    Attributes:
        weight: Its weight.
        share: Its weight over the sum of all weights.
        items: How many items it received. This is whole unless the policy splits items.
        utility: Its value for what it received.
        total_value: Its value for all items.
        hindsight_utility: Its utility in the hindsight optimum.
        relative_regret: The part of its hindsight utility that it lacks.
        envy: How much it prefers another agent's items, per item and share.
        multiplicative_envy: Its value for the best other bundle over its own, by share.
        proportionality: Its utility over what splitting every item by share would give it.
        spend: Its prices per item, which tend to its share.
        bids: The number of items for which it had a positive value.
        hindsight_error: The estimated relative error that sampling causes in its hindsight utility.

    Examples:
        >>> from stream_pace import evaluate
        >>> agent = evaluate([[1, 1], [3, 1]], ["b", "a"], {"a": 1, "b": 1}).agents["a"]
        >>> agent.items, agent.utility, agent.total_value
        (1, 3.0, 4.0)
    """

    weight: float
    share: float
    items: int | float
    utility: float
    total_value: float
    hindsight_utility: float
    relative_regret: float
    envy: float
    multiplicative_envy: float
    proportionality: float
    spend: float
    bids: int = 0
    hindsight_error: float = 0.0


class Gain(msgspec.Struct):
    """What an agent gains over today's rule. A loss is negative.

    Attributes:
        utility: Its utility, less its utility under today's rule.
        utility_multiple: Its utility over its utility under today's rule, or NaN if that is 0.
        items: Its items, less its items under today's rule.

    Examples:
        >>> import pandas
        >>> from stream_pace.replay import read_source, simulate
        >>> history = pandas.DataFrame({"a": [0.5, 0.1], "b": [0.1, 0.5], "sent": ["b", "a"]})
        >>> simulate(read_source(history, winner_column="sent")).gains["a"]
        Gain(utility=0.4, utility_multiple=5.0, items=0)
    """

    utility: float
    utility_multiple: float
    items: int | float


class Report(msgspec.Struct, kw_only=True, omit_defaults=True, repr_omit_defaults=True):
    """How fair an allocation was, as ``evaluate``, ``simulate`` and the monitor give it.

    An undefined figure is NaN. A notebook shows the report as a table.

    Attributes:
        market: The market's name.
        policy: The policy that decided its items.
        slots: How many agents win each item. It is left out of the JSON if it is 1.
        positions: What each slot is worth. With equal slots it is None, and left out of the JSON.
        epoch: The market's epoch.
        scope: ``"total"`` for all of the epoch's items, or ``"recent"`` for the latest.
        items: How many items it covers.
        unallocated: How many of those nobody valued.
        first_seq: The ``seq`` of the first item covered.
        last_seq: The ``seq`` of the last item covered.
        complete: Whether every item that the scope asks for was seen.
        max_relative_regret: The worst agent's relative regret.
        mean_relative_regret: The agents' mean relative regret.
        proportional_max_relative_regret: The worst regret if every item were split by share.
        proportional_mean_relative_regret: The mean regret if every item were split by share.
        competitive_ratio: The Nash welfare of hindsight over that which was achieved.
        utility_ratio: The paper's R, an upper bound on the competitive ratio.
        nash_welfare: The weighted geometric mean of the agents' utilities.
        hindsight_gap: The duality gap of the hindsight solve.
        hindsight_certified: Whether that gap is within 1e-9.
        hindsight_items: How many items hindsight was solved over.
        hindsight_sampled: Whether those are a sample.
        hindsight_error: The largest of any agent's errors from sampling.
        agents: Each agent's measures, by name.
        gains: For a simulation of a source that has winners: what each agent gains over those.
            It is None otherwise, and is then left out of the JSON.
        floored_values: By agent, how many of its values in the whole epoch were below
            ``min_value``. With no floor it is None, and left out of the JSON.
        all_floored: The agents whose latest values were all below ``min_value``, or None likewise.
        items_by_partition: In the monitor's report on a spread market, the partitions that it
            covers, with each one's items in the epoch. ``last_seq`` is their sum.
        is_partial: Whether other monitors have the spread market's other partitions.

    Examples:
        >>> from stream_pace import evaluate
        >>> report = evaluate([[1, 1]] * 4, ["a", "a", "a", "b"], {"a": 1, "b": 1})
        >>> round(report.max_relative_regret, 6)  # b has 1 item, where hindsight gives it 2.
        0.5
    """

    market: str
    policy: str
    slots: int = 1
    positions: list[float] | None = None
    epoch: int
    scope: str
    items: int
    unallocated: int
    first_seq: int
    last_seq: int
    complete: bool
    max_relative_regret: float
    mean_relative_regret: float
    proportional_max_relative_regret: float
    proportional_mean_relative_regret: float
    competitive_ratio: float
    utility_ratio: float
    nash_welfare: float
    hindsight_gap: float
    hindsight_certified: bool
    hindsight_items: int
    hindsight_sampled: bool
    hindsight_error: float
    agents: dict[str, AgentReport]
    gains: dict[str, Gain] | None = None
    floored_values: dict[str, int] | None = None
    all_floored: list[str] | None = None
    items_by_partition: dict[int, int] | None = None
    is_partial: bool = False

    def to_json(self) -> str:
        """Write the report as ``--json`` prints it.

        Returns:
            One line of JSON, in which an undefined figure is null.

        Examples:
            >>> from stream_pace import evaluate
            >>> json.loads(evaluate([[1, 2]], [1]).to_json())["agents"]["1"]["utility"]
            2.0
        """
        return msgspec.json.encode(self).decode()

    def to_pandas(self) -> Any:
        """Give the agents' measures as a table. This needs pandas.

        Returns:
            A data frame with one row per agent, and a column for each measure.

        Examples:
            >>> from stream_pace import evaluate
            >>> evaluate([[1, 2]], ["b"], {"a": 1, "b": 1}).to_pandas()["utility"].to_dict()
            {'a': 0.0, 'b': 2.0}
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas. Run pip install pandas.") from None
        rows = list(map(msgspec.structs.asdict, self.agents.values()))
        for row, gain in zip(rows, (self.gains or {}).values(), strict=False):
            row["utility_gain"] = gain.utility
            row["utility_multiple"] = gain.utility_multiple
            row["items_gain"] = gain.items
        return pandas.DataFrame(rows, pandas.Index(list(self.agents), name="agent"))

    def _repr_html_(self) -> str:
        notes = conclusions(self)
        if len(self.agents) > MAX_ROWS:
            notes.insert(0, f"These are the {MAX_ROWS} worst off of {len(self.agents):,} agents.")
        return html_table(headline(self), agent_headings(self), agent_rows(self)[:MAX_ROWS], notes)


def decode_report(line: str) -> Report:
    """The inverse of ``Report.to_json``."""

    def with_nan(fields: dict[str, object]) -> dict[str, object]:
        return {name: math.nan if value is None else value for name, value in fields.items()}

    return msgspec.convert(json.loads(line, object_hook=with_nan), Report, str_keys=True)


def headline(report: Report) -> str:
    return (
        f"Market {report.market}: {report.items:,} items by "
        f"{described(report.policy, report.slots, report.positions)}, "
        f"{report.unallocated:,} that nobody valued"
    )


def gains_over(today: Report, report: Report) -> dict[str, Gain]:
    gains = {}
    for name, after in report.agents.items():
        before = today.agents[name]
        gains[name] = Gain(
            utility=after.utility - before.utility,
            utility_multiple=after.utility / before.utility if before.utility else math.nan,
            items=after.items - before.items,
        )
    return gains


def _gain_rank(gain: Gain) -> float:
    return math.inf if math.isnan(gain.utility_multiple) else gain.utility_multiple


def gain_cells(gain: Gain) -> list[str]:
    """An agent that has nothing today gains an amount, and no percentage."""
    is_from_nothing = math.isnan(gain.utility_multiple)
    utility = f"{gain.utility:+.4g}" if is_from_nothing else f"{gain.utility_multiple - 1:+.1%}"
    return [utility, f"{gain.items:+,.0f}"]


def agent_headings(report: Report) -> tuple[str, ...]:
    return _AGENT_HEADINGS + _GAIN_HEADINGS if report.gains else _AGENT_HEADINGS


def agent_rows(report: Report) -> list[list[str]]:
    """In the market's order or, if they are too many to show, the worst off first."""
    agents = list(report.agents.items())
    gains = report.gains
    if len(agents) > MAX_ROWS and gains:
        agents.sort(key=lambda pair: _gain_rank(gains[pair[0]]))
    elif len(agents) > MAX_ROWS:
        agents.sort(key=lambda pair: -pair[1].relative_regret)
    return [
        [
            name,
            *map(figure, (a.weight, a.items, a.utility, a.hindsight_utility)),
            figure(a.relative_regret, ".2%"),
            figure(a.envy, ".3g"),
            *(gain_cells(gains[name]) if gains else ()),
        ]
        for name, a in agents
    ]


def conclusions(report: Report) -> list[str]:
    return [
        f"Relative regret: worst {figure(report.max_relative_regret, '.2%')}, "
        f"mean {figure(report.mean_relative_regret, '.2%')} (splitting every item by weight: "
        f"mean {figure(report.proportional_mean_relative_regret, '.2%')})",
        f"Competitive ratio: {figure(report.competitive_ratio, '.4f')}",
        *([gain_summary(report.gains)] if report.gains else ()),
        *_floor_summary(report),
        *caveats(report),
    ]


def _floor_summary(report: Report) -> Iterable[str]:
    if report.floored_values is not None:
        yield f"Values below min_value: {sum(report.floored_values.values()):,}"


def gain_summary(gains: Mapping[str, Gain]) -> str:
    winners = sum(gain.utility > 0 for gain in gains.values())
    losers = sum(gain.utility < 0 for gain in gains.values())
    verb = "loses" if losers == 1 else "lose"
    worst = min(gains, key=lambda name: _gain_rank(gains[name]))
    return (
        f"Against today's rule: {winners:,} of {len(gains):,} agents gain, and {losers:,} {verb}. "
        f"The worst off is {worst}, with {figure(gains[worst].utility_multiple, '.3f')} times its "
        "utility."
    )


def spread_caveats(report: Report) -> Iterable[str]:
    counts = report.items_by_partition or {}
    if report.is_partial:
        yield (
            f"This covers only the spread market's partitions {', '.join(map(str, counts))}. "
            "Other monitors report on the rest."
        )
    if warning := skew_warning(counts):
        yield warning


def caveats(report: Report) -> Iterable[str]:
    """What a reader must know before trusting the report's figures."""
    if report.all_floored:
        yield floor_warning(report.all_floored)
    yield from spread_caveats(report)
    if not report.complete:
        yield f"Covers only {report.items:,} items, of seq {report.first_seq} to {report.last_seq}."
    if report.hindsight_sampled:
        yield (
            f"Hindsight is from a sample of {report.hindsight_items:,} items, "
            f"with an error of about {report.hindsight_error:.2%} for the least certain agent."
        )
    if not report.hindsight_certified:
        yield (
            f"Hindsight is not certified as optimal: its gap is {report.hindsight_gap:.1e}. "
            "Figures that such a gap does not support are left out."
        )
