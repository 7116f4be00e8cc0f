"""The dashboard for someone on call: every market, then one market, then the solver."""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models import dashboard as models

from .panels import Panel, board, graph, listing, number, series

_MARKET = 'market="$market"'
_SCOPE = 'scope="$scope"'
_GRAPHED_AGENTS = 8


def _of_all(name: str, by: str = "market", *matchers: str) -> str:
    return f"max by ({by}) ({series(f'fairness_{name}', *matchers)})"


def _measure(name: str) -> str:
    return f"max({series(f'fairness_{name}', _MARKET, _SCOPE)})"


def _by_agent(name: str) -> str:
    return _of_all(f"agent_{name}", "agent", _MARKET, _SCOPE)


def _trouble(by: str, *matchers: str, at: str = "") -> str:
    """By agent: starved is worst, then flooding, then regret."""
    starved, flooding, regret = (
        f"max by ({by}) ({series(f'fairness_agent_{name}', *matchers)}{at})"
        for name in ("starved", "flooding", "judged_regret")
    )
    return f"4 * {starved} + 2 * {flooding} + {regret}"


def _worst_few(expression: str) -> dict[str, str]:
    """The agents that are worst off at the end of the graph, so that no line comes and goes."""
    worst = f"topk({_GRAPHED_AGENTS}, {_trouble('agent', _MARKET, at=' @ end()')})"
    return {"{{agent}}": f"({expression}) and on (agent) {worst}"}


def _all_markets() -> list[Panel]:
    def count(name: str) -> str:
        return f"sum({_of_all(name)})"

    def of_worst(name: str) -> str:
        worst = f"topk(20, {_trouble('market, agent')})"
        return f"{_of_all(f'agent_{name}', 'market, agent')} and {worst}"

    # Alerts on a target that is down have no app.
    firing = " or ".join(
        f'ALERTS{{alertname=~"StreamPace.*", alertstate="firing", app="{app}"}}'
        for app in ("$app", "")
    )
    return [
        number(
            "Oldest report",
            "s",
            "Time since the stalest report was brought up to date. About the monitor's interval "
            "is good. Do not trust the rest of this page while it is red or has no data.",
            f"time() - min({series('fairness_last_success_timestamp_seconds')})",
            alarm=120,
        ),
        number(
            "Monitor lag",
            "short",
            "Decisions that the monitor has not read, and that these figures leave out.",
            f"max({series('monitor_lag_offsets')})",
            alarm=100_000,
        ),
        number(
            "Starved agents",
            "none",
            "Agents of any market that keep bidding and win almost nothing.",
            count("starved_agents"),
            alarm=1,
        ),
        number(
            "Flooding agents",
            "none",
            "Agents of any market that take far more of the latest items than is fair.",
            count("flooding_agents"),
            alarm=1,
        ),
        number(
            "Worst regret",
            "percentunit",
            "How much of its fair utility the worst-off agent of any market lacks, once past "
            "warm-up. Under 5% is good. An adaptive market is judged by its recent items.",
            f"max({_of_all('settled_regret')})",
            alarm=0.1,
            decimals=1,
        ),
        number(
            "Breaks in seq",
            "none",
            "Gaps and repeats that retention does not explain, since the monitor started. Any at "
            "all means that the guarantee has failed: run stream-pace verify.",
            f"sum({series('monitor_sequence_breaks_total')})",
            alarm=1,
        ),
        listing(
            "Markets, worst first",
            "Every market. Choose one at the top of the page to see its graphs. The worst regret "
            "says nothing of agents that are unknown or warming up.",
            {
                "starved agents": (_of_all("starved_agents"), "none", 1),
                "flooding agents": (_of_all("flooding_agents"), "none", 1),
                "floored agents": (_of_all("floored_agents"), "none", 1),
                "worst regret": (_of_all("settled_regret"), "percentunit", 0.1),
                "agents unknown": (_of_all("unknown_agents"), "none", 1),
                "agents warming up": (_of_all("warming_up_agents"), "none", None),
                "largest part over share": (_of_all("max_part_over_share"), "none", None),
            },
        ),
        listing(
            "Who is short",
            "The twenty worst-off agents of all markets, with each one's part of the latest items "
            "and its share.",
            {
                "starved": (of_worst("starved"), "bool_yes_no", 1),
                "flooding": (of_worst("flooding"), "bool_yes_no", 1),
                "regret": (of_worst("judged_regret"), "percentunit", 0.1),
                "recent part": (of_worst("recent_part"), "percentunit", None),
                "share": (of_worst("share"), "percentunit", None),
            },
        ),
        graph(
            "Part of recent items against share",
            "percentunit",
            "Each agent's part of the chosen market's latest items, divided by its share. Level "
            "lines are good. A flood is a peak, and starvation is a fall to 0.",
            _worst_few(f"{_of_all('agent_recent_part', 'agent', _MARKET)} / {_by_agent('share')}"),
        ),
        listing(
            "Firing alerts",
            "The stream-pace alerts that are firing now. docs/monitoring.md says what to do.",
            {
                "firing": (
                    f"count by (alertname, severity, market, partition, instance) ({firing})",
                    "bool_yes_no",
                    1,
                )
            },
        ).no_value("None is firing."),
    ]


def _one_market() -> list[Panel]:
    return [
        graph(
            "Relative regret",
            "percentunit",
            "The solid lines should fall with time. A mean below the dashed one beats splitting "
            "every item by weight.",
            {
                "worst agent": _measure("max_relative_regret"),
                "mean": _measure("mean_relative_regret"),
                "mean if proportional": _measure("proportional_mean_relative_regret"),
            },
            dashed="proportional",
        ),
        graph(
            "Utility against hindsight",
            "percentunit",
            "The worst-off agents' utility, as a part of what hindsight would have given them. "
            "Near 100% is good.",
            _worst_few(f"{_by_agent('utility')} / ({_by_agent('hindsight_utility')} > 0)"),
        ),
        graph(
            "Bids",
            "short",
            "The covered items on which each agent has bid. Straight lines mean a steady stream; "
            "a flat stretch means that the agent valued nothing, and explains regret.",
            _worst_few(_by_agent("bids")),
        ),
        graph(
            "Cumulative value",
            "short",
            "Each agent's value for all covered items, won or not. A jump is one enormous value, "
            "and a bend is a change of scale.",
            _worst_few(_by_agent("total_value")),
        ),
        graph(
            "Multipliers",
            "none",
            "What each agent's values are multiplied by. Level lines are good. One rises while "
            "its agent wins little; an agent with no utility yet is left out.",
            _worst_few(f"max by (agent) ({series('agent_multiplier', _MARKET)} < +Inf)"),
        ),
        graph(
            "Spend against share",
            "percentunit",
            "Each agent's prices per item, divided by its share. On a steady stream it settles "
            "at 100%.",
            _worst_few(f"{_by_agent('spend')} / {_by_agent('share')}"),
        ),
        graph(
            "Envy",
            "none",
            "How much an agent would rather have another's items, per item and share. It should "
            "tend to 0.",
            _worst_few(_by_agent("envy")),
        ),
        graph(
            "Competitive ratio over time",
            "none",
            "It should fall towards 1. The dashed utility ratio is the paper's upper bound on it.",
            {
                "competitive ratio": _measure("competitive_ratio"),
                "utility ratio": _measure("utility_ratio"),
            },
            dashed="utility ratio",
            decimals=4,
        ),
    ]


def _solver() -> list[Panel]:
    return [
        number(
            "Competitive ratio",
            "none",
            "Nash welfare in hindsight over that achieved. 1 is perfect, and under 1.05 is good.",
            _measure("competitive_ratio"),
            alarm=1.1,
            decimals=4,
        ),
        number(
            "Items covered",
            "short",
            "How many items these figures rest on. Regret is high by nature while there are few.",
            _measure("covered_items"),
        ),
        number(
            "Items not seen",
            "bool_yes_no",
            "No is good. Yes means that the monitor missed items of this scope, to retention or "
            "for want of memory.",
            f"1 - {_measure('complete')}",
            alarm=1,
        ),
        number(
            "Sampling error",
            "percentunit",
            "0 means that hindsight is exact. Otherwise it is from a sample, and regret may be "
            "off by about this much.",
            _measure("hindsight_error"),
            alarm=0.01,
            decimals=2,
        ),
        number(
            "Hindsight gap",
            "sci",
            "Proof of how close the hindsight solve is to optimal. At most 1e-9 is good.",
            _measure("hindsight_gap"),
            alarm=1e-9,
            decimals=1,
        ),
        number(
            "Solve time",
            "s",
            "How long the market's last report took.",
            _measure("solve_duration_seconds"),
        ),
    ]


def fairness() -> dashboard.Dashboard:
    markets = dashboard.QueryVariable("market").query(
        f"label_values({series('fairness_covered_items')}, market)"
    )
    scope = dashboard.CustomVariable("scope").label("Scope").values("total,recent")
    scope.current(models.VariableOption(text="total", value="total"))
    panels = [*_all_markets(), *_one_market(), *_solver()]
    return board("Fairness", markets, panels).with_variable(scope)
