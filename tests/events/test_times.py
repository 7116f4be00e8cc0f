"""A column of times, against the standard library's reading of each."""

import math
from datetime import datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from stream_pace.events.time_columns import usual_seconds

near_times = st.from_regex(
    r"(19[67]|20[02]|220)[049]-[01][0-3]-[0-3][019][T ][0-2][0-4]:[056][09]:[056][09]"
    r"(\.[0-9]{0,9})?(Z|z|é|[+-][0-2][034]:[0-9][09])?",
    fullmatch=True,
)


@settings(max_examples=500)
@given(st.lists(near_times | st.text() | st.floats() | st.none(), max_size=20))
def test_whatever_is_converted_has_the_value_that_python_gives(times):
    for ts, seconds in zip(times, usual_seconds(times).tolist(), strict=True):
        if not math.isnan(seconds):
            assert seconds == (ts if type(ts) is float else datetime.fromisoformat(ts).timestamp())
            assert seconds < 1e11


@given(st.datetimes(datetime(1970, 1, 1), datetime(2200, 12, 31)), st.sampled_from(["Z", "-09:30"]))
def test_every_ordinary_time_is_converted(moment, zone):
    text = moment.isoformat() + zone
    assert usual_seconds([text, 5.0]).tolist() == [datetime.fromisoformat(text).timestamp(), 5]


def test_a_day_that_the_month_lacks_is_set_aside():
    days = ["2023-02-29", "2100-02-29", "2022-04-31", "2022-13-01", "2022-01-00"]
    assert all(map(math.isnan, usual_seconds([f"{day}T00:00:00Z" for day in days])))
