import json
import logging
import re
import zipfile

import numpy as np
import pytest

from stream_pace import InputError
from stream_pace.replay.options import SourceOptions
from stream_pace.replay.sources.loading import load
from tests.harness.reference import GENRES
from tests.replay.sources.test_tables import contents

MOVIES = [
    (1, "Amélie, or: a title", ["Comedy", "Drama"]),
    (2, "B", ["Drama"]),
    (3, "C", ["Drama", "War"]),
    (4, "D", ["Comedy"]),
    (5, "E", []),
]
RATINGS = [(7, 1, 4, 300), (7, 2, 2, 100), (9, 4, 5, 100), (9, 3, 1, 200), (9, 5, 3, 50)]
SEVEN = {"Drama": 3 / 5, "Comedy": 4 / 5}
NINE = {"Drama": 1 / 5, "Comedy": 1}
FLAGS = ["unknown", "Comedy", "Drama", "War"]


def joined(rows, separator, ending="\n"):
    return "".join(separator.join(map(str, row)) + ending for row in rows)


LAYOUTS = {
    "csv": {
        "ratings.csv": joined(
            [("userId", "movieId", "rating", "timestamp"), *RATINGS], ",", "\r\n"
        ).encode(),
        "movies.csv": joined(
            [("movieId", "title", "genres")]
            + [(n, f'"{t}"', "|".join(g) or "(no genres listed)") for n, t, g in MOVIES],
            ",",
        ).encode(),
    },
    "dat": {
        "ratings.dat": joined(RATINGS, "::").encode(),
        "movies.dat": joined([(f"{n:07}", t, "|".join(g)) for n, t, g in MOVIES], "::").encode(
            "latin-1"
        ),
    },
    "100k": {
        "u.data": joined(RATINGS, "\t").encode(),
        "u.item": joined(
            [
                (n, t, "", "", "", *(int(f in (g or ["unknown"])) for f in FLAGS))
                for n, t, g in MOVIES
            ],
            "|",
        ).encode("latin-1"),
        "u.genre": (joined([(name, n) for n, name in enumerate(FLAGS)], "|") + "\n").encode(),
    },
}


def write_zip(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(f"ml/{name}", content)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("packing", ["folder", "zip"])
def test_each_layout_gives_the_market_worked_by_hand(tmp_path, layout, packing):
    for name, content in LAYOUTS[layout].items():
        (tmp_path / name).write_bytes(content)
    path = tmp_path if packing == "folder" else write_zip(tmp_path / "ml.zip", LAYOUTS[layout])
    agents, items = contents(load(str(path), SourceOptions(genres=2)))
    assert agents == ["Drama", "Comedy"]
    assert [item[1:] for item in items] == [
        (50, NINE),
        (100, SEVEN),
        (100, NINE),
        (200, NINE),
        (300, SEVEN),
    ]
    assert load(str(path)).agents == ["Drama", "Comedy", "War"]


def test_a_bad_rating_is_named_by_file_line_and_column(tmp_path):
    files = LAYOUTS["csv"] | {"ratings.csv": LAYOUTS["csv"]["ratings.csv"] + b"9,1,good,5\r\n"}
    path = str(write_zip(tmp_path / "ml.zip", files))
    with pytest.raises(InputError, match=r'ratings\.csv, line 7, column "rating"'):
        load(path)
    assert len(load(path, SourceOptions(skip_bad_rows=True))) == 5


def test_ratings_without_their_movies_are_not_taken_for_a_table(tmp_path):
    (tmp_path / "ratings.csv").write_bytes(LAYOUTS["csv"]["ratings.csv"])
    with pytest.raises(InputError, match="Name the folder or the zip"):
        load(str(tmp_path / "ratings.csv"))


def completion_errors(text):
    found = re.search(r"held-out cells is ([\d.]+); the user's mean gives ([\d.]+)\.", text)
    return float(found[1]), float(found[2])


def test_the_small_release_is_the_papers_market(movielens, caplog):
    with caplog.at_level(logging.INFO):
        source = load(str(movielens))
    assert (tuple(source.agents), len(source), source.vectors.shape) == (GENRES, 100_836, (610, 10))
    assert "Filled 126 of 6,100 cells" in caplog.text
    ours, user_mean = completion_errors(caplog.text)
    assert ours < user_mean
    assert 0.1 <= source.vectors.data.min() < source.vectors.data.max() <= 1
    assert (np.diff(source.times) >= 0).all()
    assert json.loads(bytes(source.metas[0])) == {"user": 1}


def test_movietweetings_loads_on_its_own_scale(movietweetings, caplog):
    with caplog.at_level(logging.INFO):
        assert len(load(str(movietweetings))) == 100_000
    assert "16,554 users, ratings out of 10" in caplog.text
    ours, user_mean = completion_errors(caplog.text)
    assert ours < user_mean
