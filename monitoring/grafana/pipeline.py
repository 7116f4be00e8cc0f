"""The dashboard that says whether the workers, the monitor and the fronts keep up."""

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models import dashboard as models

from .panels import board, graph, number, series


def _rate(name: str, by: str = "", *matchers: str) -> str:
    return f"sum {f'by ({by}) ' if by else ''}(rate({series(name, *matchers)}[$__rate_interval]))"


def _quantiles(histogram: str) -> dict[str, str]:
    buckets = _rate(f"{histogram}_bucket", "le")
    return {
        "median": f"histogram_quantile(0.5, {buckets})",
        "99th percentile": f"histogram_quantile(0.99, {buckets})",
    }


def pipeline() -> dashboard.Dashboard:
    chosen = 'market=~"$market"'
    decided = _rate("items_decided_total", "market", chosen)
    age = f"time() - {series('fairness_last_success_timestamp_seconds', chosen)}"
    panels = [
        number(
            "Decided",
            "cps",
            "Items decided per second. It should match what producers send.",
            _rate("items_decided_total", "", chosen),
        ),
        number(
            "Total lag",
            "short",
            "Offsets that wait to be decided, in all markets. Near 0 is good.",
            f"sum({series('lag_offsets')})",
            alarm=10_000,
        ),
        number(
            "Rejected",
            "cps",
            "Records rejected per second, in all markets. 0 is good.",
            _rate("items_rejected_total"),
            alarm=1,
        ),
        number(
            "Workers",
            "none",
            "Workers that answer scrapes. It should be the number that you run.",
            f"count({series('worker_partitions')})",
        ),
        number(
            "Partitions owned",
            "none",
            "It should equal the app's partition count. Any fewer means that some markets have no "
            "worker.",
            f"sum({series('worker_partitions')})",
        ),
        number(
            "Oldest report",
            "s",
            "Time since the stalest report was brought up to date. About the monitor's interval "
            "is good.",
            f"max({age})",
            alarm=600,
        ),
        graph(
            "Throughput",
            "cps",
            "Items decided per second in the ten busiest markets. Few should be unallocated. "
            "Forwarded items cost a second trip; keying by market with murmur2 avoids it.",
            {
                "{{market}}": f"topk(10, {decided})",
                "unallocated": _rate("items_unallocated_total", "", chosen),
                "forwarded": _rate("items_forwarded_total"),
            },
        ),
        graph(
            "Lag",
            "short",
            "Offsets that wait on each partition. Spikes that fall again are fine; a steady climb "
            "is not.",
            {"partition {{partition}}": f"max by (partition) ({series('lag_offsets')})"},
        ),
        graph(
            "Time to decision",
            "s",
            "From Kafka's timestamp on a transaction's first item to its commit. Tens of "
            "milliseconds are good.",
            _quantiles("decision_delay_seconds"),
        ),
        graph(
            "Rejects by reason",
            "cps",
            "0 is good. The command stream-pace tail rejected shows each record and what is wrong "
            "with it.",
            {"{{reason}}": _rate("items_rejected_total", "reason")},
        ),
        graph(
            "Transaction time",
            "s",
            "How long a commit takes. Well under a second is good; longer points at the brokers.",
            _quantiles("transaction_duration_seconds"),
        ),
        graph(
            "Transactions",
            "ops",
            "Failures and restores should be 0, except around a rebalance or the loss of a broker.",
            {
                "commits": _rate("transaction_duration_seconds_count"),
                "failures": _rate("transaction_failures_total"),
                "restores": _rate("restores_total"),
            },
        ),
        graph(
            "Time since Kafka answered",
            "s",
            "For each of our processes. A few seconds is good. Lag is unknown while this rises.",
            {"{{instance}}": f"time() - ({series('kafka_last_contact_timestamp_seconds')} > 0)"},
        ),
        graph(
            "Monitor freshness",
            "s",
            "The age of the oldest report, and the time that the slowest took. It is good when "
            "the age stays near the monitor's interval.",
            {
                "age": f"max({age})",
                "solve time": f"max({series('fairness_solve_duration_seconds', chosen)})",
            },
        ),
        graph(
            "Monitor lag",
            "short",
            "Decisions that the monitor has not read. It should keep returning to near 0.",
            {"offsets": f"max({series('monitor_lag_offsets')})"},
        ),
        graph(
            "HTTP calls",
            "reqps",
            "Calls to the fronts, by status. 200 and 202 are good, and 422 is a reject. 429, 499 "
            "and 5xx are failures. It is empty if no front runs.",
            {"{{status}}": _rate("front_calls_total", "status") + " > 0"},
        ),
        graph(
            "HTTP call time",
            "s",
            "From a call's headers to its answer. It should be close to the time to decision.",
            _quantiles("front_call_duration_seconds"),
        ),
    ]
    markets = dashboard.QueryVariable("market").query(
        f"label_values({series('market_epoch')}, market)"
    )
    markets.multi(True).include_all(True).all_value(".*")
    return board(
        "Pipeline", markets.current(models.VariableOption(text="All", value="$__all")), panels
    )
