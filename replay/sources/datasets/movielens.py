"""MovieLens as the paper's market: genres bid for the chance to recommend to a user.

A genre's value for a user is the user's mean rating in it, over the top of the scale. Each
rating is one item, valued by its user's row.
"""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Raw
from scipy import sparse

from stream_pace.errors import InputError, listed
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import Floats, Indices

from ...options import SourceOptions
from ..builder import objects
from ..files.content import File
from ..source import Source
from .completion import complete
from .movielens_files import LAYOUTS, Ratings, read_genres, read_ratings

log = logging.getLogger(__name__)

FILE_NAMES = {name for ratings, others in LAYOUTS.items() for name in (ratings, *others)}
_BLOCK_RATINGS = 2**20
#: The top of the scale is the first of these that no rating exceeds, or else the highest rating.
_USUAL_TOPS = (1, 5, 10, 100)


def release_files(files: Sequence[File], is_asked_for: bool) -> dict[str, File] | None:
    """The files by their names, if they are a MovieLens release."""
    by_name = {file.base_name: file for file in files}
    ratings = [file for file in files if file.base_name in LAYOUTS]
    is_release = any(is_ratings(file) or "movies.csv" in by_name for file in ratings)
    if is_asked_for or (is_release and len(files) > 1):
        named = [file.name for file in ratings]
        if len(named) > 1:
            raise InputError(
                f"{listed(named)} are of several MovieLens releases. Name one's folder."
            )
        return by_name
    return None


def is_ratings(file: File) -> bool:
    """Whether a lone file is the ratings, which as a table would make nonsense agents."""
    return _has_ratings_header(file) or file.base_name in LAYOUTS.keys() - {"ratings.csv"}


def _has_ratings_header(file: File) -> bool:
    return file.head.removeprefix(b"\xef\xbb\xbf").startswith(b"userId,movieId,rating")


def read(label: str, files: Mapping[str, File], options: SourceOptions) -> Source:
    genres_of = read_genres(label, files, options)
    movies_in = Counter(genre for genres in genres_of.values() for genre in genres)
    genres = sorted(movies_in, key=lambda genre: (-movies_in[genre], genre))[: options.genres]
    if not genres:
        raise InputError(f"No movie in {label} has a genre.")
    if len(genres) < options.genres:
        log.info("%s has only %d genres.", label, len(genres))

    ratings = read_ratings(label, files, options)
    highest = float(ratings.stars.max())
    top = next((top for top in _USUAL_TOPS if highest <= top), highest)
    users = np.unique(np.concatenate([np.unique(ratings.users[b]) for b in _blocks(ratings)]))
    rows = np.empty(len(ratings.users), np.int32)
    for block in _blocks(ratings):
        rows[block] = np.searchsorted(users, ratings.users[block])
    sums, counts = _by_user_and_genre(ratings, rows, len(users), genres_of, genres)
    completion = complete(sums / np.maximum(counts, 1) / top, counts, ratings.stars.min() / top)

    log.info("%s: %s users, ratings out of %g.", label, f"{len(users):,}", top)
    if not math.isnan(completion.error):
        log.info(
            "Filled %s of %s cells by matrix completion. Its error on held-out cells is %.4f; "
            "the user's mean gives %.4f.",
            f"{np.count_nonzero(counts == 0):,}",
            f"{counts.size:,}",
            completion.error,
            completion.user_mean_error,
        )
    times = ratings.times
    del ratings
    order = np.argsort(times, kind="stable")
    metas = [Raw(b'{"user":%d}' % user) for user in users.tolist()]
    vectors = checked_matrix(completion.values)
    return Source(label, genres, vectors, rows[order], times[order], metas=objects(metas))


def _blocks(ratings: Ratings) -> list[slice]:
    return [slice(at, at + _BLOCK_RATINGS) for at in range(0, len(ratings.users), _BLOCK_RATINGS)]


def _by_user_and_genre(
    ratings: Ratings,
    rows: Indices,
    user_count: int,
    genres_of: Mapping[int, list[str]],
    genres: list[str],
) -> tuple[Floats, Floats]:
    """The sum and the number of each user's ratings in each genre."""
    movies = np.array(sorted(genres_of))
    in_genre = np.array(
        [[g in genres_of[movie] for g in genres] for movie in movies.tolist()], float
    )
    sums, counts = np.zeros((2, user_count, len(genres)))
    unlisted = 0
    for block in _blocks(ratings):
        columns = np.minimum(np.searchsorted(movies, ratings.movies[block]), len(movies) - 1)
        is_listed = movies[columns] == ratings.movies[block]
        unlisted += int(np.count_nonzero(~is_listed))
        cells = (rows[block], columns)
        shape = (user_count, len(movies))
        stars = np.where(is_listed, ratings.stars[block], 0.0)
        sums += sparse.coo_array((stars, cells), shape) @ in_genre
        counts += sparse.coo_array((is_listed.astype(float), cells), shape) @ in_genre
    if unlisted:
        log.warning("%s ratings are of unlisted movies, and count in no genre.", f"{unlisted:,}")
    return sums, counts
