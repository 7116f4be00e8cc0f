"""A table of text cells under a header, whether from delimited text or from Parquet."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

from stream_pace.errors import InputError, listed, quoted, suggestion

from .builder import BadRow


def folded(name: str) -> str:
    """A known header matches whatever its letter case and spacing."""
    return re.sub(r"[\s_-]+", "", name).casefold()


class Table(ABC):
    #: What ``rows`` counts, for errors.
    unit = "line"
    delimiter = ""

    def __init__(self, name: str, header: list[str]) -> None:
        self.name, self.header = name, [title.strip() for title in header]

    @abstractmethod
    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, with its number. This can be called again."""

    def find(self, *names: str) -> int | None:
        """The column that has the first of these names."""
        for name in names:
            found = [at for at, title in enumerate(self.header) if title == name]
            found = found or [at for at, t in enumerate(self.header) if folded(t) == folded(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has two columns named {quoted(name)}. Rename one.")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{self.name} has no column {quoted(name)}. {suggestion(name, self.header)}"
            )
        return found

    def column(self, at: int) -> str:
        """A column, as an error names it."""
        return quoted(self.header[at]) if self.header[at] else str(at + 1)

    def fitted(self, cells: list[str]) -> list[str]:
        """The row with one cell per column. Empty cells may trail, but none may be missing."""
        width = len(self.header)
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise BadRow(
                f"The row has {len(cells)} cells, and the header has {width}: "
                f"{listed(self.header)}. Give every cell, and quote any that holds a delimiter."
            )
        return cells
