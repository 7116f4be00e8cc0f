"""Looking behind an accepted loss, for items that have an outcome on both sides of it."""

from collections.abc import Callable, Iterable, Iterator

from .findings import Break
from .inputs import Input
from .outcomes import Outcome


def check_earlier_outcomes(
    earlier: Iterable[Outcome], span: range, items_from: Callable[[int], Iterator[Input]]
) -> None:
    """``span`` has the items that were read after the loss, and ``earlier`` was written before.

    If the items topic was recreated, the same offset is another item. Even one with the same
    content, which was sent again, is then younger than the earlier outcome.
    """
    items: Iterator[Input] = iter(())
    item = None
    last_position = span.stop
    for outcome in earlier:
        if outcome.position not in span:
            continue
        if outcome.position <= last_position:
            items = items_from(outcome.position)
            item = next(items, None)
        last_position = outcome.position
        while item is not None and item.record.offset < outcome.position:
            item = next(items, None)
        if (
            item is not None
            and item.record.offset == outcome.position
            and (item.record.timestamp or 0) <= (outcome.record.timestamp or 0)
            and outcome.differs_from(item, None) is None
        ):
            raise Break(
                f"the item at offset {outcome.position} was decided twice: it has {outcome}, and "
                "was read again after a loss was accepted"
            )
