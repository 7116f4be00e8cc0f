"""The ids of a market's last decided items, for ``dedupe_items``."""

from collections.abc import Iterator, Sequence

from stream_pace.events.records import Outgoing
from stream_pace.events.state.records import PAGE_IDS, IdsPage


class RecentIds:
    """Ids are numbered as they come and stored in pages, so a commit rewrites only the last.

    Every page but the last is full, so an id's number follows from its place alone. Which ids count
    as repeats never depends on when the commits or restores came.
    """

    def __init__(self, market: str, capacity: int, pages: dict[int, list[str | None]]) -> None:
        self._market = market
        self.capacity = capacity
        self._pages: dict[int, list[str | None]] = {}
        self._numbers: dict[str, int] = {}
        self._count = 0
        #: The pages to store again or, if they are gone, to delete.
        self._changed: set[int] = set()
        for page, ids in sorted(pages.items()):
            if page + 1 in pages:
                # Earlier releases began in the middle of a page when dedupe was turned on again.
                ids = [*[None] * (PAGE_IDS - len(ids)), *ids]
            self._pages[page] = ids
            for number, id in enumerate(ids, page * PAGE_IDS):
                if id is not None:
                    self._numbers[id] = number
            self._count = page * PAGE_IDS + len(ids)

    def resize(self, capacity: int) -> None:
        """A larger capacity does not bring back the pages that had aged out under the smaller."""
        self._drop_old_pages()
        self.capacity = capacity
        self._drop_old_pages()

    def admit(self, ids: Sequence[str | None]) -> list[int]:
        """Count these items. Returns the positions of those whose id is among the last ones."""
        if not self.capacity:
            return []
        numbers = self._numbers
        count = self._count
        capacity = self.capacity
        admitted = []
        repeats = []
        for position, id in enumerate(ids):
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
        """Tombstones for the pages that have aged out, and the pages that changed."""
        self._drop_old_pages()
        for page in sorted(self._changed, key=lambda page: (page in self._pages, page)):
            if page in self._pages:
                yield IdsPage(self._market, page, self._pages[page]).encode()
            else:
                yield IdsPage(self._market, page, []).key, None, []
        self._changed.clear()

    def _drop_old_pages(self) -> None:
        oldest_needed = self._count - self.capacity
        numbers = self._numbers
        while self._pages:
            page, ids = next(iter(self._pages.items()))
            if page * PAGE_IDS + len(ids) > oldest_needed:
                return
            for number, id in enumerate(self._pages.pop(page), page * PAGE_IDS):
                # An id that has come again since has a later number, and stays.
                if id is not None and (latest := numbers.pop(id, number)) != number:
                    numbers[id] = latest
            self._changed.add(page)
        self._count = 0  # As a restore would find it.
