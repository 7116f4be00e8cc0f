"""A row of units under the header, which has a dash for each figure that has no unit."""

import re

import numpy as np

from ..faults import SKIP_READING, BadRow
from ..tables.numbers import is_missing
from ..tables.table import is_text
from .roles import Roles

_DASH = re.compile(r"[\[(]?[-\u2013\u2014]+[\])]?")
_LABEL = re.compile(r"(?i)[\[(]?(units?|text|id|#)[\])]?:?")


def is_first_row(roles: Roles) -> bool:
    """It has a dash, no value, and no id that an item might have."""
    table = roles.table
    if len(table) < 2 or not any(map(is_text, table.columns)):
        return False
    has_dash = False
    for at in range(len(table.header)):
        if at in table.auxiliary or at in roles.ignored:
            continue
        cell = table.cell(0, at)
        if _DASH.fullmatch(cell):
            has_dash = True
        elif not (is_missing(cell) or _LABEL.fullmatch(cell)):
            return False
    return has_dash


def add_fault(roles: Roles) -> None:
    options = roles.options
    is_an_item = options.layout == "wide" and not options.skip_bad_rows
    if not is_an_item and is_first_row(roles):
        readings = dict(SKIP_READING)
        if options.layout != "long" and roles.table.find("agent") is None:
            readings["If it is an item that nobody values"] = {"layout": "wide"}
        error = BadRow("The row looks like the columns' units, and no item.", readings=readings)
        roles.table.faults.add(np.array([0]), lambda _: error)
