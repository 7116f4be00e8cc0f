"""The types that data code passes, and the JSON that they become."""

import enum
import json
import pickle
import uuid
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

from stream_pace import InputError, Rejected
from stream_pace.client.encoding import encode_item
from stream_pace.events.items.times import seconds_of

Kind = enum.StrEnum("Kind", ["like"])
NOON = 1_671_019_200


def written(values=None, market=None, id=None, ts=None, meta=None):
    return json.loads(encode_item({} if values is None else values, market, id, ts, meta).content)


@pytest.mark.parametrize(
    "values",
    [
        {"like": 0.5, "digest": None},
        {"like": np.float32(0.5), "digest": np.ma.masked},
        {"like": np.float64(0.5), "digest": pd.NA},
        {"like": Decimal("0.5")},
        {"like": Fraction(1, 2)},
        {"like": np.array(0.5)},
        {np.str_("like"): np.float16(0.5)},
        {Kind.like: 0.5},
        MappingProxyType({"like": 0.5}),
        pd.Series({"like": 0.5}),
        pd.Series({"like": 0.5, "digest": None}, dtype="Float64"),
    ],
)
def test_values_of_any_numeric_type_are_written_as_numbers(values):
    assert written(values) == {"values": {"like": 0.5}}


@pytest.mark.parametrize(
    "ts",
    [
        datetime(2022, 12, 14, 12),
        datetime(2022, 12, 14, 13, tzinfo=timezone(timedelta(hours=1))),
        pd.Timestamp("2022-12-14 12:00", tz=UTC),
        np.datetime64("2022-12-14T12:00:00.000000000"),
        np.int64(NOON * 1_000),
        np.float64(NOON),
        "2022-12-14T12:00:00Z",
    ],
)
def test_times_of_any_type_mean_the_same_moment(ts):
    assert seconds_of(written(ts=ts)["ts"]) == NOON


def test_ids_markets_and_meta_may_hold_numpy_and_pandas_objects():
    meta = {
        "user": np.int64(42),
        "scores": np.array([[1, 2]]),
        "row": pd.Series({"a": 1}),
        "seen": [np.bool_(True), pd.NaT, date(2022, 12, 14)],
        np.int64(7): uuid.UUID(int=1),
    }
    assert written(market=np.str_("m"), id=np.int64(7), meta=meta) == {
        "market": "m",
        "id": 7,
        "values": {},
        "meta": {
            "user": 42,
            "scores": [[1, 2]],
            "row": {"a": 1},
            "seen": [True, None, "2022-12-14"],
            "7": "00000000-0000-0000-0000-000000000001",
        },
    }
    assert written({7: 1}, id=0, ts=0, meta=0) == {"id": 0, "ts": 0, "values": {"7": 1}, "meta": 0}


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"values": {"like": -1}}, "bad_value", "negative"),
        ({"values": {"like": float("nan")}}, "bad_value", "use None for no interest"),
        ({"values": {"like": np.float32("nan")}}, "bad_value", "NaN"),
        ({"values": {"like": Decimal("NaN")}}, "bad_value", "NaN"),
        ({"values": {"like": float("inf")}}, "bad_value", "too large"),
        ({"values": {"like": 10**400}}, "bad_value", "too large"),
        ({"values": {"like": True}}, "bad_value", "boolean"),
        ({"values": {"like": np.bool_(True)}}, "bad_value", "boolean"),
        ({"values": {"like": "0.5"}}, "bad_value", "not a number"),
        ({"values": {"like": np.ones(2)}}, "bad_value", "not a number"),
        ({"values": pd.Series([1, 2], ["a", "a"])}, "bad_value", "twice"),
        ({"values": [0.5]}, "not_an_item", "must map agents"),
        ({"values": {str(n): 1 for n in range(100_001)}}, "too_many_agents", "100,000"),
        ({"id": 1.5}, "bad_id", "integer"),
        ({"ts": "noon"}, "bad_ts", "RFC 3339"),
        ({"market": 7}, "unknown_market", "in quotes"),
        ({"meta": object()}, "not_json", "of type object"),
        ({"meta": "\ud800"}, "not_json", "cannot be written"),
        ({"meta": "x" * 1_000_000}, "too_large", "1,000,000"),
    ],
)
def test_what_no_market_could_decide_is_refused_with_the_workers_reason(fields, reason, words):
    with pytest.raises(Rejected, match=words) as raised:
        written(**fields)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert isinstance(copy, InputError)
    assert (copy.reason, str(copy)) == (reason, str(raised.value))
