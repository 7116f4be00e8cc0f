"""Whether a table has one row per item or one per bid, by the first of ``RULES`` that applies.

A rule reads the table, passes with None, or raises a ``Doubt`` that lists the likely readings.
"""

from collections.abc import Callable

from ..builder import Items
from . import doubts, long, wide
from .roles import Roles


def one_column_holds_all_values(roles: Roles) -> Items | None:
    """A struct or a map of the agents' values, as Parquet and JSON can have."""
    column = wide.nested_column(roles)
    if column is None:
        return None
    doubts.settle_unused_time(roles)
    return wide.read_nested(roles, column)


def said_or_named_to_be_long(roles: Roles) -> long.Bids | None:
    options = roles.options
    if options.layout:
        is_long = options.layout == "long"
    elif options.agent_column or options.value_column:
        is_long = True
    else:
        is_long = None not in (roles.table.find("agent"), roles.table.find("value"))
    if not is_long:
        return None
    if not options.layout:
        doubts.settle_unused_time(roles)
    return long.read(roles)


def said_to_be_wide(roles: Roles) -> Items | None:
    is_wide = roles.options.layout or roles.options.agents
    return wide.read_columns(roles) if is_wide else None


def wide_unless_in_doubt(roles: Roles) -> Items:
    return wide.read_columns(roles, check=doubts.check)


RULES: list[Callable[[Roles], Items | long.Bids | None]] = [
    one_column_holds_all_values,
    said_or_named_to_be_long,
    said_to_be_wide,
    wide_unless_in_doubt,
]


def read(roles: Roles) -> Items | long.Bids:
    readings = (rule(roles) for rule in RULES)
    return next(reading for reading in readings if reading is not None)
