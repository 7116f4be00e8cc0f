"""The kinds of panel that the dashboards use, and what the dashboards have in common."""

from collections.abc import Mapping, Sequence

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models import prometheus as prometheus_models

_SOURCE = styles.DataSourceRef(type_val="prometheus", uid="${datasource}")
_DASHED = [models.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})]
_NO_DATA = models.SpecialValueMap(
    models.DashboardSpecialValueMapOptions(
        models.SpecialValueMatch.NULL_AND_NAN, models.ValueMappingResult("No data", "orange")
    )
)

Panel = timeseries.Panel | stat.Panel | table.Panel


def series(name: str, *matchers: str) -> str:
    """One of our metrics, in the chosen app."""
    return "stream_pace_{}{{{}}}".format(name, ", ".join(['app="$app"', *matchers]))


def _query(letter: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(letter).datasource(_SOURCE).expr(expression)


def _steps(good: str, alarm: float | None) -> dashboard.ThresholdsConfig:
    # Grafana gives "No data" the first step's colour, so that must not look healthy.
    steps = [models.Threshold(None, "orange"), models.Threshold(-1e9, good)]
    steps += [] if alarm is None else [models.Threshold(alarm, "red")]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)


def number(
    title: str,
    unit: str,
    about: str,
    expression: str,
    alarm: float | None = None,
    decimals: int | None = None,
) -> Panel:
    panel = (
        stat.Panel()
        .title(title)
        .description(about)
        .unit(unit)
        .datasource(_SOURCE)
        .with_target(_query("A", expression).instant())
        .thresholds(_steps("text" if alarm is None else "green", alarm))
        .mappings([_NO_DATA])
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .span(4)
        .height(4)
    )
    return panel if decimals is None else panel.decimals(decimals)


def graph(
    title: str,
    unit: str,
    about: str,
    lines: Mapping[str, str],
    dashed: str = "",
    decimals: int | None = None,
) -> Panel:
    """``lines`` gives each legend its query. Those whose legend ends in ``dashed`` are dashed."""
    panel = (
        timeseries.Panel()
        .title(title)
        .description(about)
        .unit(unit)
        .datasource(_SOURCE)
        # By name and not by position, so that an agent has one colour in every panel.
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.PALETTE_CLASSIC_BY_NAME))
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
    return panel if decimals is None else panel.decimals(decimals)


def listing(title: str, about: str, columns: Mapping[str, tuple[str, str, float | None]]) -> Panel:
    """A table with one row per set of labels, in falling order of its columns from the left.

    ``columns`` gives each heading its query, its unit, and the value from which it is red.
    """
    panel = table.Panel().title(title).description(about).unit("none").datasource(_SOURCE)
    names = {}
    for letter, (heading, (expression, unit, alarm)) in zip("ABCDE", columns.items(), strict=False):
        query = _query(letter, expression).instant()
        panel.with_target(query.format(prometheus_models.PromQueryFormat.TABLE))
        names[f"Value #{letter}" if len(columns) > 1 else "Value"] = heading
        properties = {
            "unit": unit,
            "thresholds": _steps("text", alarm).build(),
            "custom.cellOptions": {"type": "color-text"},
        }
        panel.override_by_name(heading, [models.DynamicConfigValue(*p) for p in properties.items()])
    steps = [
        ("merge", {}),
        ("organize", {"excludeByName": {"Time": True}, "renameByName": names}),
        # Each sort keeps the order of ties, so the last one counts most.
        *(("sortBy", {"sort": [{"field": h, "desc": True}]}) for h in reversed(list(columns)[:3])),
    ]
    for name, options in steps:
        panel.with_transformation(models.DataTransformerConfig(id_val=name, options=options))
    return panel.span(12).height(8)


def _variable(variable: dashboard.QueryVariable, label: str) -> dashboard.QueryVariable:
    return (
        variable.label(label)
        .datasource(_SOURCE)
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def board(
    title: str, markets: dashboard.QueryVariable, panels: Sequence[Panel]
) -> dashboard.Dashboard:
    apps = dashboard.QueryVariable("app").query(
        "label_values(stream_pace_kafka_last_contact_timestamp_seconds, app)"
    )
    link = (
        dashboard.DashboardLink("stream-pace")
        .type(models.DashboardLinkType.DASHBOARDS)
        .tags(["stream-pace"])
        .keep_time(True)
    )
    made = (
        dashboard.Dashboard(title)
        .uid(f"stream-pace-{title.lower()}")
        .tags(["stream-pace"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(link)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(_variable(apps, "App"))
        .with_variable(_variable(markets, "Market"))
    )
    for position, panel in enumerate(panels, 1):
        made.with_panel(panel.id(position))
    return made
