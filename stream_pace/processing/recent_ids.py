"""The ids of a market's last decided items, for ``dedupe_items``."""

from collections.abc import Iterator, Sequence

from stream_pace.events.records import Outgoing
from stream_pace.events.state import PAGE_IDS, IdsPage


class RecentIds:
    """Ids are numbered as they come and stored in pages, so a commit rewrites only the last."""

    def __init__(self, market: str, capacity: int, pages: dict[int, list[str | None]]) -> None:
        self._market, self.capacity = market, capacity
        self._pages = dict(sorted(pages.items()))
        self._numbers: dict[str, int] = {}
        self._count = 0
        self._changed: set[int] = set()
        for page, ids in self._pages.items():
            self._numbers |= {
                id: page * PAGE_IDS + at for at, id in enumerate(ids) if id is not None
            }
            self._count = page * PAGE_IDS + len(ids)

    def admit(self, ids: Sequence[str | None]) -> list[int]:
        """Count these items. Returns the positions of those whose id is among the last ones."""
        numbers, count, capacity = self._numbers, self._count, self.capacity
        admitted, repeats = [], []
        for position, id in enumerate(ids if capacity else ()):
            if id is not None:
                number = numbers.setdefault(id, count)
                if count - capacity <= number < count:
                    repeats.append(position)
                    continue
                if number != count:
                    numbers[id] = count
            admitted.append(id)
            count += 1
        first = self._count
        while self._count < count:
            page, used = divmod(self._count, PAGE_IDS)
            start = self._count - first
            added = admitted[start : start + PAGE_IDS - used]
            self._pages.setdefault(page, []).extend(added)
            self._changed.add(page)
            self._count += len(added)
        return repeats

    def changes(self) -> Iterator[Outgoing]:
        """Tombstones for the pages that have aged out, then the pages that changed."""
        oldest_needed, numbers = self._count - self.capacity, self._numbers
        while self._pages:
            page, ids = next(iter(self._pages.items()))
            if self.capacity and page * PAGE_IDS + len(ids) > oldest_needed:
                break
            for number, id in enumerate(self._pages.pop(page), page * PAGE_IDS):
                # An id that has come again since has a later number, and stays.
                if id is not None and (latest := numbers.pop(id, number)) != number:
                    numbers[id] = latest
            yield IdsPage(self._market, page, []).key, None, []
        for page in sorted(self._changed & self._pages.keys()):
            yield IdsPage(self._market, page, self._pages[page]).encode()
        self._changed.clear()
