"""A report for people to read: its figures as text, its caveats, and its table in a notebook."""

import math
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_pace.fairness.report import Report

MAX_ROWS = 50
AGENT_HEADINGS = ("agent", "weight", "items", "utility", "hindsight", "regret", "envy")


def figure(number: float, form: str = "") -> str:
    """
    >>> figure(1234.56), figure(0.012345), figure(0.034, ".2%"), figure(math.nan)
    ('1,234.6', '0.01235', '3.40%', '-')
    """
    if not math.isfinite(number):
        return "-"
    if not form:
        form = "," if isinstance(number, int) else ",.1f" if 100 <= number < 1e12 else ".4g"
    return format(number, form)


def described(policy: str, slots: int) -> str:
    return policy if slots == 1 else f"{policy} with {slots} slots"


def headline(report: "Report") -> str:
    return (
        f"Market {report.market}: {report.items:,} items by "
        f"{described(report.policy, report.slots)}, "
        f"{report.unallocated:,} that nobody valued"
    )


def agent_rows(report: "Report") -> list[list[str]]:
    """In the market's order or, if they are too many to show, the worst off first."""
    agents = list(report.agents.items())
    if len(agents) > MAX_ROWS:
        agents.sort(key=lambda pair: -pair[1].relative_regret)
    return [
        [
            name,
            *map(figure, (a.weight, a.items, a.utility, a.hindsight_utility)),
            figure(a.relative_regret, ".2%"),
            figure(a.envy, ".3g"),
        ]
        for name, a in agents
    ]


def conclusions(report: "Report") -> list[str]:
    return [
        f"Relative regret: worst {figure(report.max_relative_regret, '.2%')}, "
        f"mean {figure(report.mean_relative_regret, '.2%')} (splitting every item by weight: "
        f"mean {figure(report.proportional_mean_relative_regret, '.2%')})",
        f"Competitive ratio: {figure(report.competitive_ratio, '.4f')}",
        *caveats(report),
    ]


def caveats(report: "Report") -> Iterable[str]:
    """What a reader must know before trusting the report's figures."""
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


def as_html(report: "Report") -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = agent_rows(report)
    notes = conclusions(report)
    if len(rows) > MAX_ROWS:
        notes.insert(0, f"These are the {MAX_ROWS} worst off of {len(rows):,} agents.")
    # The classes keep a notebook from reading dollar signs in names as formulas.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(report))}</b></p>'
        f"<table><thead>{row('th', AGENT_HEADINGS)}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in rows[:MAX_ROWS])}</tbody></table>"
        f"<p>{'<br>'.join(map(escape, notes))}</p></div>"
    )
