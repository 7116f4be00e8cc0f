"""A sheet's merged cells, as pandas writes them for a MultiIndex and as people make them."""

from stream_pace.errors import InputError

from .numbers import looks_numeric
from .sheet_xml import Merge

#: Each row ends at its last cell that is not empty.
Grid = list[list[str]]


def _cell(grid: Grid, row: int, column: int) -> str:
    return grid[row][column] if row < len(grid) and column < len(grid[row]) else ""


def put(grid: Grid, row: int, column: int, text: str) -> None:
    if row < len(grid):
        grid[row] += [""] * (column + 1 - len(grid[row]))
        grid[row][column] = text


def fill_merges(name: str, grid: Grid, merges: list[Merge]) -> None:
    """A merged cell counts in each of its rows. A number does in each of its columns too."""
    width = max(map(len, grid), default=0)
    filled = 0
    for rows, columns in merges:
        text = _cell(grid, rows.start, columns.start)
        across = range(columns.start, min(columns.stop, width))
        across = across if looks_numeric(text) else across[:1]
        for row in range(rows.start, min(rows.stop, len(grid))):
            filled += len(across)
            # A row with nothing of its own is only the lower part of a tall one.
            if text and grid[row]:
                for column in across:
                    put(grid, row, column, text)
        if filled > len(grid) * width:
            raise InputError(f"{name} has merged cells that overlap. Unmerge them.")


def join_header_levels(grid: Grid, merges: list[Merge]) -> None:
    """pandas writes each level of the columns as a row, and the index's names in a row below."""
    spans = [each for each in merges if len(each.rows) == 1 and len(each.columns) > 1]
    if not spans or min(each.rows.start for each in spans) > 0:
        return
    index_width = next((at for at, cell in enumerate(grid[0][1:], 1) if cell), 0)
    names_at = next((at for at, row in enumerate(grid[:10]) if len(row) <= index_width), 0)
    levels = [row[index_width:] for row in grid[:names_at]]
    if not index_width or len(levels) < 2 or max(each.rows.start for each in spans) >= names_at:
        return
    if len(levels[-1]) < len(grid[0]) - index_width or any(map(looks_numeric, grid[names_at])):
        return
    titles = levels[-1]
    if len(set(titles)) < len(titles):
        filled = [_carried_right(level, len(titles)) for level in levels]
        titles = [" ".join(parts) for parts in zip(*filled, strict=True)]
    index_names = [_cell(grid, names_at, column) for column in range(index_width)]
    grid[: names_at + 1] = [*([] for _ in levels), index_names + titles]


def _carried_right(level: list[str], width: int) -> list[str]:
    filled = [""]
    for at in range(width):
        filled.append(_cell([level], 0, at) or filled[-1])
    return filled[1:]
