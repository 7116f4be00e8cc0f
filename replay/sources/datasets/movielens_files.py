"""MovieLens's three layouts: CSV (latest, 20M on), ``::`` (1M, 10M) and the 100K's ``u.*``."""

import csv
import warnings
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_pace.errors import InputError, quoted
from stream_pace.events.items.times import MAX_SECONDS
from stream_pace.numeric.values import Floats

from ...options import SourceOptions
from ..faults import BadRow, BadRows
from ..files.content import File
from ..tables.delimited import Delimited, TextTable
from ..tables.numbers import Numbers
from ..tables.times import Times

#: The ratings file of each layout, and the files that give the genres.
LAYOUTS = {
    "ratings.csv": ("movies.csv",),
    "ratings.dat": ("movies.dat",),
    "u.data": ("u.item", "u.genre"),
}
_COLUMNS = ("userId", "movieId", "rating", "timestamp")
_NO_GENRE = ("", "(no genres listed)", "unknown")
_BLOCK_LINES = 200_000
_MAX_ID = 2**53


@dataclass(frozen=True)
class Ratings:
    users: NDArray[np.int64]
    movies: NDArray[np.int64]
    stars: Floats
    times: Floats


def read_genres(
    label: str, files: Mapping[str, File], options: SourceOptions
) -> dict[int, list[str]]:
    """Each movie's genres."""
    movies, *others = (files[name] for name in LAYOUTS[_layout(label, files)])
    rows: Iterator[tuple[int, Sequence[str]]]
    if others:
        rows = _flagged_movies(movies, others[0])
    elif "movies.csv" in LAYOUTS[_layout(label, files)]:
        table = Delimited(movies, options, titles_only=True)
        at = [table.require(name) for name in ("movieId", "genres")]
        rows = ((line, [cells[i] for i in at if i < len(cells)]) for line, cells in table.rows())
    else:
        rows = _fields(movies, "::")
    genres_of = {}
    bad_rows = BadRows(movies.name, options.skip_bad_rows)
    for line, cells in rows:
        try:
            if len(cells) < 2:
                raise BadRow("A movie needs an id and its genres.")
            genres = dict.fromkeys(genre.strip() for genre in cells[-1].split("|"))
            genres_of[_whole(cells[0], "movieId")] = [g for g in genres if g not in _NO_GENRE]
        except BadRow as error:
            bad_rows.meet(line, error)
    bad_rows.report()
    return genres_of


def read_ratings(label: str, files: Mapping[str, File], options: SourceOptions) -> Ratings:
    layout = _layout(label, files)
    file = files[layout]
    table = Delimited(file, options) if layout == "ratings.csv" else _Headerless(file, layout)
    at = [table.require(name) for name in _COLUMNS]
    bad_rows = BadRows(file.name, options.skip_bad_rows)
    careful = _CarefulReader(table, at, options, bad_rows)
    # These grow in place, where joining NumPy blocks would hold every rating twice.
    columns: list[array[Any]] = [array(code) for code in "qqdd"]
    with file.text() as stream:
        line = sum(1 for _ in islice(stream, table.header_line))
        while lines := list(islice(stream, _BLOCK_LINES)):
            if layout == "ratings.dat":
                lines = "".join(lines).replace("::", "\t").splitlines(keepends=True)
            block = _read_plainly(lines, table, at)
            if block is None:
                block = careful.read(lines, line)
            for column, numbers in zip(columns, block.T, strict=True):
                column.frombytes(numbers.astype(column.typecode).tobytes())
            line += len(lines)
    bad_rows.report()
    if not columns[0]:
        raise InputError(f"{file.name} has no ratings.")
    return Ratings(*(np.frombuffer(column, column.typecode) for column in columns))


class _Headerless(TextTable):
    delimiter = "\t"
    header_line = 0

    def __init__(self, file: File, layout: str) -> None:
        super().__init__(file.name, list(_COLUMNS))
        self._file = file
        self._separator = "::" if layout == "ratings.dat" else "\t"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return _fields(self._file, self._separator)


def _read_plainly(lines: list[str], table: Delimited | _Headerless, at: list[int]) -> Floats | None:
    """NumPy's fast reader, for a block that holds nothing but sound numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About a block of blank lines.
            block = np.loadtxt(lines, delimiter=table.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if block.shape[1] != len(table.header):
        return None
    block = block[:, at]
    is_in_range = (block >= 0) & (block < [_MAX_ID, _MAX_ID, _MAX_ID, MAX_SECONDS])
    return block if is_in_range.all() and not (block[:, :2] % 1).any() else None


class _CarefulReader:
    """Reads a block one cell at a time, to take other spellings or to name what is wrong."""

    def __init__(
        self,
        table: Delimited | _Headerless,
        at: list[int],
        options: SourceOptions,
        bad_rows: BadRows,
    ) -> None:
        self._table = table
        self._at = at
        self._bad_rows = bad_rows
        self._numbers = Numbers(table, [at[2]], options)
        self._times = Times(table, at[3], options)

    def read(self, lines: list[str], lines_before: int) -> Floats:
        found = []
        user, movie, rating, time = self._at
        rows = csv.reader(lines, delimiter=self._table.delimiter, skipinitialspace=True)
        for cells in rows:
            if not "".join(cells).strip(" \t\x1a"):
                continue
            try:
                cells = self._table.fitted(cells)
                ids = _whole(cells[user], "userId"), _whole(cells[movie], "movieId")
                stars = self._numbers.read(cells[rating], rating)
                when = self._times.read(cells[time])
                if stars is None or when is None:
                    empty = self._table.column(rating if stars is None else time)
                    raise BadRow("The cell is empty. A rating needs its stars and time.", empty)
                found.append((*ids, stars, when))
            except BadRow as error:
                self._bad_rows.meet(lines_before + rows.line_num, error)
        return np.array(found, float).reshape(-1, 4)


def _layout(label: str, files: Mapping[str, File]) -> str:
    for ratings, others in LAYOUTS.items():
        if ratings in files:
            if missing := [name for name in others if name not in files]:
                raise InputError(
                    f"{label} has {ratings} but no {missing[0]}, which gives the genres."
                )
            return ratings
    raise InputError(
        f"{label} is not a MovieLens folder or zip: it has none of {', '.join(LAYOUTS)}."
    )


def _fields(file: File, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Only ids and genres are used, and those are ASCII whatever the titles are in.
    for number, line in enumerate(file.lines(file.lenient_encoding), 1):
        if line.strip():
            yield number, line.strip().split(separator)


def _flagged_movies(movies: File, names: File) -> Iterator[tuple[int, list[str]]]:
    """The 100K's movies end in one flag per genre, in the order that ``u.genre`` numbers them."""
    numbered = {}
    for line, cells in _fields(names, "|"):
        if len(cells) != 2 or not cells[1].strip().isdecimal():
            raise InputError(
                f"{names.name}, line {line}: expected a genre and its number, as Drama|8."
            )
        numbered[int(cells[1])] = cells[0]
    genres = [numbered[number] for number in sorted(numbered)]
    for line, cells in _fields(movies, "|"):
        flags = zip(genres, cells[-len(genres) :], strict=False)
        chosen = "|".join(genre for genre, flag in flags if flag.strip() == "1")
        yield line, [cells[0], chosen] if len(cells) > len(genres) else cells[:1]


def _whole(cell: str, column: str) -> int:
    digits = cell.strip().removesuffix(".0")
    if not (digits.isascii() and digits.isdecimal() and len(digits) < 16):
        raise BadRow(f"{quoted(cell)} is not an id. Ids are whole numbers.", quoted(column))
    return int(digits)
