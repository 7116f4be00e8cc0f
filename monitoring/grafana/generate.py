"""The two dashboards. ``make dashboards`` writes their JSON beside this file."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

_SOURCE = styles.DataSourceRef(type_val="prometheus", uid="${datasource}")
_DASHED = [models.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})]

Panel = timeseries.Panel | stat.Panel


def _query(letter: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(letter).datasource(_SOURCE).expr(expression)


def _number(
    title: str, unit: str, about: str, expression: str, alarm: float | None = None
) -> Panel:
    steps = [models.Threshold(None, "text" if alarm is None else "green")]
    steps += [] if alarm is None else [models.Threshold(alarm, "red")]
    return (
        stat.Panel()
        .title(title)
        .description(about)
        .unit(unit)
        .datasource(_SOURCE)
        .with_target(_query("A", expression).instant())
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )


def _graph(title: str, unit: str, about: str, lines: Mapping[str, str], dashed: str = "") -> Panel:
    """``lines`` gives each legend its query. Those whose legend ends in ``dashed`` are dashed."""
    panel = (
        timeseries.Panel()
        .title(title)
        .description(about)
        .unit(unit)
        .datasource(_SOURCE)
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(styles.LegendDisplayMode.TABLE)
            .placement(styles.LegendPlacement.RIGHT)
            .calcs(["lastNotNull"])
        )
        .span(12)
        .height(8)
    )
    for letter, (legend, expression) in zip("ABCD", lines.items(), strict=False):
        panel.with_target(_query(letter, expression).legend_format(legend).range())
        if dashed and legend.endswith(dashed):
            panel.override_by_query(letter, _DASHED)
    return panel


def _board(
    title: str, markets: dashboard.QueryVariable, panels: Sequence[Panel]
) -> dashboard.Dashboard:
    board = (
        dashboard.Dashboard(title)
        .uid(f"stream-pace-{title.lower()}")
        .tags(["stream-pace"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(
            dashboard.DashboardLink("stream-pace")
            .type(models.DashboardLinkType.DASHBOARDS)
            .tags(["stream-pace"])
            .keep_time(True)
        )
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(
            markets.label("Market")
            .datasource(_SOURCE)
            .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .sort(models.VariableSort.ALPHABETICAL_ASC)
        )
    )
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board


def _measure(name: str) -> str:
    return f'max(stream_pace_fairness_{name}{{market="$market", scope="$scope"}})'


def _by_agent(name: str) -> str:
    return _measure(f"agent_{name}").replace("max(", "max by (agent) (")


def fairness() -> dashboard.Dashboard:
    per_item = f" / scalar({_measure('covered_items')})"
    worst, ratio = _measure("max_relative_regret"), _measure("competitive_ratio")
    panels = [
        _number(
            "Worst regret",
            "percentunit",
            "How much of its fair utility the worst-off agent lacks. Under 5% is good once every "
            "agent has had a few thousand items.",
            worst,
            alarm=0.1,
        ),
        _number(
            "Competitive ratio",
            "none",
            "Nash welfare in hindsight over that achieved. 1 is perfect, and under 1.05 is good.",
            ratio,
            alarm=1.1,
        ),
        _number(
            "Items covered",
            "short",
            "How many items these figures rest on. Regret is high by nature while there are few.",
            _measure("covered_items"),
        ),
        _number(
            "Items not seen",
            "bool_yes_no",
            "No is good. Yes means that the monitor missed items of this scope, to retention or "
            "for want of memory.",
            f"1 - {_measure('complete')}",
            alarm=1,
        ),
        _number(
            "Sampling error",
            "percentunit",
            "0 means that hindsight is exact. Otherwise it is from a sample, and regret may be "
            "off by about this much.",
            _measure("hindsight_error"),
            alarm=0.01,
        ),
        _number(
            "Hindsight gap",
            "sci",
            "Proof of how close the hindsight solve is to optimal. At most 1e-9 is good.",
            _measure("hindsight_gap"),
            alarm=1e-9,
        ),
        _graph(
            "Relative regret",
            "percentunit",
            "The solid lines should fall with time. A mean below the dashed one beats splitting "
            "every item by weight.",
            {
                "worst agent": worst,
                "mean": _measure("mean_relative_regret"),
                "mean if proportional": _measure("proportional_mean_relative_regret"),
            },
            dashed="proportional",
        ),
        _graph(
            "Who is short",
            "percentunit",
            "Relative regret of the ten worst-off agents. One that stays far above the others is "
            "being underserved.",
            {"{{agent}}": f"topk(10, {_by_agent('relative_regret')})"},
        ),
        _graph(
            "Utility against hindsight",
            "none",
            "Each agent's utility per item. It is good when each solid line meets its dashed one, "
            "which is what hindsight would have given.",
            {
                "{{agent}}": _by_agent("utility") + per_item,
                "{{agent}} in hindsight": _by_agent("hindsight_utility") + per_item,
            },
            dashed="hindsight",
        ),
        _graph(
            "Envy",
            "none",
            "How much an agent would rather have another's items, per item and share. It should "
            "tend to 0.",
            {"{{agent}}": _by_agent("envy")},
        ),
        _graph(
            "Competitive ratio over time",
            "none",
            "It should fall towards 1. The dashed utility ratio is the paper's upper bound on it.",
            {"competitive ratio": ratio, "utility ratio": _measure("utility_ratio")},
            dashed="utility ratio",
        ),
        _graph(
            "Multipliers",
            "none",
            "What each agent's values are multiplied by. Level lines are good. One rises while "
            "its agent wins little; an agent with no utility yet is left out.",
            {"{{agent}}": 'max by (agent) (stream_pace_agent_multiplier{market="$market"} < +Inf)'},
        ),
        _graph(
            "Spend against share",
            "percentunit",
            "Each agent's prices per item. On a steady stream each solid line settles on its "
            "dashed share.",
            {"{{agent}}": _by_agent("spend"), "{{agent}} share": _by_agent("share")},
            dashed="share",
        ),
        _graph(
            "Cumulative value",
            "short",
            "Each agent's value for all covered items, won or not. Straight lines mean a steady "
            "stream; a flat stretch means that the agent valued nothing, and explains regret.",
            {"{{agent}}": _by_agent("total_value")},
        ),
    ]
    markets = dashboard.QueryVariable("market").query(
        "label_values(stream_pace_fairness_covered_items, market)"
    )
    scope = dashboard.CustomVariable("scope").label("Scope").values("total,recent")
    scope.current(models.VariableOption(text="total", value="total"))
    return _board("Fairness", markets, panels).with_variable(scope)


def _rate(name: str, by: str = "") -> str:
    return f"sum {f'by ({by}) ' if by else ''}(rate(stream_pace_{name}[$__rate_interval]))"


def _quantiles(histogram: str) -> dict[str, str]:
    buckets = _rate(f"{histogram}_bucket", "le")
    return {
        "median": f"histogram_quantile(0.5, {buckets})",
        "99th percentile": f"histogram_quantile(0.99, {buckets})",
    }


def pipeline() -> dashboard.Dashboard:
    chosen = '{market=~"$market"}'
    age = f"time() - stream_pace_fairness_last_success_timestamp_seconds{chosen}"
    panels = [
        _number(
            "Decided",
            "cps",
            "Items decided per second. It should match what producers send.",
            _rate(f"items_decided_total{chosen}"),
        ),
        _number(
            "Total lag",
            "short",
            "Offsets that wait to be decided, in all markets. Near 0 is good.",
            "sum(stream_pace_lag_offsets)",
            alarm=10_000,
        ),
        _number(
            "Rejected",
            "cps",
            "Records rejected per second, in all markets. 0 is good.",
            _rate("items_rejected_total"),
            alarm=1,
        ),
        _number(
            "Workers",
            "none",
            "Workers that answer scrapes. It should be the number that you run.",
            "count(stream_pace_worker_partitions)",
        ),
        _number(
            "Partitions owned",
            "none",
            "It should equal the app's partition count. Any fewer means that some markets have no "
            "worker.",
            "sum(stream_pace_worker_partitions)",
        ),
        _number(
            "Oldest report",
            "s",
            "Time since the stalest report was brought up to date. About the monitor's interval "
            "is good.",
            f"max({age})",
            alarm=600,
        ),
        _graph(
            "Throughput",
            "cps",
            "Items decided per second in the ten busiest markets. Few should be unallocated. "
            "Forwarded items cost a second trip; keying by market with murmur2 avoids it.",
            {
                "{{market}}": f"topk(10, {_rate(f'items_decided_total{chosen}', 'market')})",
                "unallocated": _rate(f"items_unallocated_total{chosen}"),
                "forwarded": _rate("items_forwarded_total"),
            },
        ),
        _graph(
            "Lag",
            "short",
            "Offsets that wait on each partition. Spikes that fall again are fine; a steady climb "
            "is not.",
            {"partition {{partition}}": "max by (partition) (stream_pace_lag_offsets)"},
        ),
        _graph(
            "Time to decision",
            "s",
            "From Kafka's timestamp on a transaction's first item to its commit. Tens of "
            "milliseconds are good.",
            _quantiles("decision_delay_seconds"),
        ),
        _graph(
            "Rejects by reason",
            "cps",
            "0 is good. The command stream-pace tail rejected shows each record and what is wrong "
            "with it.",
            {"{{reason}}": _rate("items_rejected_total", "reason")},
        ),
        _graph(
            "Transaction time",
            "s",
            "How long a commit takes. Well under a second is good; longer points at the brokers.",
            _quantiles("transaction_duration_seconds"),
        ),
        _graph(
            "Transactions",
            "ops",
            "Failures and restores should be 0, except around a rebalance or the loss of a broker.",
            {
                "commits": _rate("transaction_duration_seconds_count"),
                "failures": _rate("transaction_failures_total"),
                "restores": _rate("restores_total"),
            },
        ),
        _graph(
            "Monitor freshness",
            "s",
            "The age of the oldest report, and the time that the slowest took. It is good when "
            "the age stays near the monitor's interval.",
            {
                "age": f"max({age})",
                "solve time": f"max(stream_pace_fairness_solve_duration_seconds{chosen})",
            },
        ),
        _graph(
            "Monitor lag",
            "short",
            "Decisions that the monitor has not read. It should keep returning to near 0.",
            {"offsets": "max(stream_pace_monitor_lag_offsets)"},
        ),
    ]
    markets = dashboard.QueryVariable("market").query(
        "label_values(stream_pace_market_epoch, market)"
    )
    markets.multi(True).include_all(True).all_value(".*")
    return _board(
        "Pipeline", markets.current(models.VariableOption(text="All", value="$__all")), panels
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards")
    for make in (fairness, pipeline):
        text = JSONEncoder(sort_keys=True, indent=1).encode(make().build())
        (folder / f"{make.__name__}.json").write_text(text + "\n")
