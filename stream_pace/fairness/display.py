"""Figures and tables, as people read them."""

import math
from collections.abc import Iterable, Sequence
from html import escape

MAX_ROWS = 50


def figure(number: float, form: str = "") -> str:
    """
    >>> figure(1234.56), figure(0.012345), figure(0.034, ".2%"), figure(math.nan)
    ('1,234.6', '0.01235', '3.40%', '-')
    """
    if not math.isfinite(number):
        return "-"
    if form:
        return format(number, form)
    if isinstance(number, int):
        return f"{number:,}"
    return f"{number:,.1f}" if 100 <= number < 1e12 else f"{number:.4g}"


def described(policy: str, slots: int, positions: Sequence[float] | None) -> str:
    if positions:
        return f"{policy} with positions {' / '.join(format(each, '.3g') for each in positions)}"
    return policy if slots == 1 else f"{policy} with {slots} slots"


def html_table(
    title: str, headings: Iterable[str], rows: Iterable[Iterable[str]], notes: Iterable[str]
) -> str:
    """For a notebook."""
    body = "".join(_html_row("td", cells) for cells in rows)
    # The classes keep a notebook from reading dollar signs in names as formulas.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table><thead>{_html_row('th', headings)}</thead><tbody>{body}</tbody></table>"
        f"<p>{'<br>'.join(map(escape, notes))}</p></div>"
    )


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
