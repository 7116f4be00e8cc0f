"""A spread market: independent copies of one definition, which are judged together."""

from collections.abc import Mapping, Sequence

from stream_pace.pacing.market import Market

#: With two partitions and this many items, chance does not put nine in ten on one.
_SURE_ITEMS = 1_000
_NEARLY_ALL = 0.9


def added_up(copies: Sequence[Market]) -> Market:
    """For showing, and not for deciding. Its multipliers are averages of the copies'."""
    whole = copies[0].copy()
    for each in copies[1:]:
        whole.items += each.items
        whole.accounts += each.accounts
        whole.shared += each.shared
        whole.floor_counts += each.floor_counts
    return whole


def skew_warning(items: Mapping[int, int]) -> str | None:
    """``items`` has each partition's count."""
    total = sum(items.values())
    if len(items) < 2 or total < _SURE_ITEMS:
        return None
    busiest = max(items, key=items.__getitem__)
    if items[busiest] < _NEARLY_ALL * total:
        return None
    return (
        f"The market is spread, but {items[busiest] / total:.0%} of its items have landed on "
        f"partition {busiest}, so one worker does nearly all of it. Key the items by their ids, "
        "or give them no key."
    )
