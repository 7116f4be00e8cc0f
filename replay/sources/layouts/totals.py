"""Rows and columns of totals, which spreadsheets and pivot tables add."""

import re

import numpy as np
import pyarrow.compute as pc

from stream_pace.errors import quoted
from stream_pace.numeric.values import Floats, Matrix, Offsets

from ..faults import SKIP_READING, BadRow
from ..tables.table import is_text, rows_where
from .roles import Roles

SURE_NAME = r"(?i)^\s*((grand[ _]?|sub[ -]?|row[ _])?totals?:?|sum)\s*$"
#: These are totals only if the arithmetic agrees.
LIKELY_NAME = re.compile(r"(?i)all|overall|mean|average|avg|max|(.*[ _])?(total|sum)([ _].*)?")
#: Under any other name, it takes this many sums to rule out chance.
LEAST_SUMS = 4


def is_summary(figures: Floats, others: Floats, is_named: bool) -> bool:
    """Whether each figure is the sum of its row of ``others`` or, if so named, its mean or most."""
    if others.shape[1] < 2 or np.count_nonzero(figures) < (1 if is_named else LEAST_SUMS):
        return False
    sums = others.sum(axis=1)
    if not is_named:
        return bool(np.allclose(figures, sums, rtol=1e-6, atol=0))
    means = sums / others.shape[1], sums / np.maximum(np.count_nonzero(others, axis=1), 1)
    # Figures may have been rounded as they were shown.
    return any(np.allclose(figures, s, rtol=0.02) for s in (sums, *means, others.max(axis=1)))


def labelled_rows(roles: Roles) -> dict[int, str]:
    """The rows whose label says that they are totals, with that label."""
    table = roles.table
    found = dict[int, str]()
    untimed = None if roles.seconds is None else np.flatnonzero(~np.isfinite(roles.seconds))
    for at in _label_columns(roles):
        labels = table.columns[at] if untimed is None else table.columns[at].take(untimed)
        rows: Offsets = rows_where(pc.match_substring_regex(labels, SURE_NAME))
        found |= {int(r): table.cell(r, at) for r in (rows if untimed is None else untimed[rows])}
    return found


def last_row_label(roles: Roles) -> str | None:
    """The last row's label, if it is one that a total may have."""
    labels = (roles.table.cell(len(roles.table) - 1, at) for at in _label_columns(roles))
    return next(filter(LIKELY_NAME.fullmatch, labels), None)


def add_faults(roles: Roles, vectors: Matrix | None) -> None:
    """``vectors`` are a wide table's, by which an unlabelled last row can be seen to be a total."""
    found = labelled_rows(roles)
    roles.table.faults.add(
        np.array(sorted(found), np.int64),
        lambda row: BadRow(
            f"{quoted(found[row])} looks like a row of sums, and no item.", None, SKIP_READING
        ),
    )
    if vectors is not None and not roles.options.layout and ends_in_a_total(roles, vectors):
        readings = {**SKIP_READING, "If it is an item": {"layout": "wide"}}
        error = BadRow("The last row looks like a total of the others.", readings=readings)
        roles.table.faults.add(np.array([len(roles.table) - 1]), lambda _: error)


@np.errstate(all="ignore")  # Cells that are no numbers stand as infinite here.
def ends_in_a_total(roles: Roles, vectors: Matrix) -> bool:
    last = len(roles.table) - 1
    if last < 1 or (roles.seconds is not None and np.isfinite(roles.seconds[last])):
        return False
    figures = vectors[last:].toarray()[0]
    is_named = last_row_label(roles) is not None
    # A sum is at least each of its terms, which rules out most last rows at a glance.
    if not is_named and (last < 3 or (vectors[:3].sum(axis=0) > figures * 1.001).any()):
        return False
    sums = vectors.sum(axis=0) - figures
    if not is_named:
        return bool(np.count_nonzero(figures) >= 2) and np.allclose(
            figures, sums, rtol=1e-6, atol=0
        )
    bids = np.bincount(vectors[:last].indices, minlength=len(sums))
    return any(np.allclose(figures, sums / n, rtol=0.02) for n in (1, last, np.maximum(bids, 1)))


def _label_columns(roles: Roles) -> list[int]:
    """The id, the index, and a first column that is left out."""
    first = [0] if 0 not in (roles.time, roles.market) and roles.is_words(0) else []
    columns = {*([] if roles.id is None else [roles.id]), *roles.index, *first} - {roles.time}
    return [at for at in sorted(columns) if is_text(roles.table.columns[at])]
