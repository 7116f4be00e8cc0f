"""Files written here in the published layout. None of this is Instagram's data."""

import csv
import random
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from stream_pace import InputError
from stream_pace.replay.options import SourceOptions
from stream_pace.replay.sources.loading import load
from tests.replay.sources.test_tables import contents

TYPES = ["comment_subscribed", "feed_suite_organic_campaign", "like", "story_daily_digest"]
FIRST_SECOND = 1_670_976_000
DAY = 86_400
DERIVED = (
    "auction_event_date,user_id_anonymized,auction_event_time,"
    "notification_type,notification_value\n"
)
BASE = (
    "event_id,user_id_anonymized,notification_type,auction_event_time,"
    "auction_event_date,notification_value,sent\n"
)


def write(path, header, rows):
    with path.open("w", newline="") as file:
        file.write(header)
        csv.writer(file).writerows(rows)
    return str(path)


def base_rows(events):
    for number, (user, kind, time, value) in enumerate(events):
        yield number, user, kind, time, datetime.fromtimestamp(time, UTC).date(), value, True


def test_a_derived_file_is_sorted_by_time_and_a_type_is_worth_its_best(tmp_path):
    rows = [
        (
            "2022-12-14~15",
            17,
            1671091200,
            ["like", "story_daily_digest", "like"],
            [0.41, 0.62, 0.55],
        ),
        ("2022-12-14~15", 18, 1671000000, ["like", "comment_subscribed"], "[np.float64(0.1), 0.0]"),
    ]
    agents, items = contents(load(write(tmp_path / "f", DERIVED, rows)))
    assert agents == ["comment_subscribed", "like", "story_daily_digest"]
    assert [item[1:] for item in items] == [
        (1671000000, {"like": 0.1}),
        (1671091200, {"like": 0.55, "story_daily_digest": 0.62}),
    ]


@pytest.mark.parametrize(
    "cell", ["[open({path!r}, 'w')]", "[0.1, 0.2]", "[-1]", "0.1", "[" * 5_000]
)
def test_a_list_cell_is_never_run_and_a_bad_one_is_named(tmp_path, cell):
    rows = [("d", 1, 5, ["like"], cell.format(path=str(tmp_path / "made")))]
    with pytest.raises(InputError, match='line 2, column "notification_value"'):
        load(write(tmp_path / "f", DERIVED, rows))
    assert not (tmp_path / "made").exists()


def test_the_base_file_keeps_windows_with_two_types_at_their_latest_time(tmp_path):
    events = [
        (1, "like", FIRST_SECOND + 5, 0.2),
        (1, TYPES[0], FIRST_SECOND + DAY, 0.3),
        (1, "like", FIRST_SECOND + 2 * DAY, 0.9),
        (2, "like", FIRST_SECOND, 0.4),
        (2, "like", FIRST_SECOND + 1, 0.5),
    ]
    path = write(tmp_path / "f", BASE, base_rows(events))
    for days, time, like in [(2, DAY, 0.2), (3, 2 * DAY, 0.9)]:
        _, (item,) = contents(load(path, SourceOptions(window_days=days)))
        assert item[1:] == (FIRST_SECOND + time, {TYPES[0]: 0.3, "like": like})


@pytest.mark.parametrize(("days", "users"), [(2, 150_000), (1, 105_000)])
@pytest.mark.slow
def test_at_the_real_size_the_base_file_gives_what_the_derived_one_does(tmp_path, days, users):
    chance = random.Random(days)
    windows = defaultdict(list)
    events = [
        (
            chance.randrange(users),
            chance.choice(TYPES),
            FIRST_SECOND + chance.randrange(10 * DAY),
            chance.random(),
        )
        for _ in range(409_698)
    ]
    for user, *offer in events:
        windows[(offer[1] - FIRST_SECOND) // DAY // days, user].append(offer)
    rows = [
        (window, user, max(times), list(kinds), list(values))
        for (window, user), offers in sorted(windows.items())
        for kinds, times, values in [zip(*offers, strict=True)]
        if len(set(kinds)) >= 2
    ]
    derived = contents(load(write(tmp_path / "derived", DERIVED, rows)))
    base = write(tmp_path / "base", BASE, base_rows(events))
    assert (derived[0], len(derived[1])) == (TYPES, len(rows))
    assert len(rows) >= 41_072
    assert contents(load(base, SourceOptions(window_days=days))) == derived
