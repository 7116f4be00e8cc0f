"""Reading many items' values at once, against Python's own JSON reader."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_pace.buffers.texts import Texts
from stream_pace.events.columns import bids
from stream_pace.events.columns.bids import BidReader
from stream_pace.pacing.definition import define, name_fault

names = st.text(min_size=1, max_size=5) | st.sampled_from(["a", "aa", 'a"', "\\", "é", "null", "}"])
numbers = (
    st.floats(0, 1e100).map(repr)
    | st.integers(0, 10**30).map(str)
    | st.from_regex(r"(0|[1-9][0-9]{0,9})(\.[0-9]{1,20})?([eE][+-]?[0-8]?[0-9])?", fullmatch=True)
    | st.sampled_from(["-0", "-0.0", "1e-400", "0e999", "0." + "3" * 80])
)
spelled = numbers | numbers.map(json.dumps) | st.sampled_from(["null", '" 1 "', '"+.5"', '"01"'])
spaces = st.sampled_from(["", "", " ", "\n\t"])


def read(markets, texts, numbers=None):
    """By item: its bids by name and the text for its decision, or the reason for its reject."""
    numbers = np.array(numbers or [0] * len(texts))
    values = BidReader(markets).read(Texts.of([text.encode() for text in texts]), numbers)
    starts, agents, amounts = (part.tolist() for part in values.bids)
    return [
        values.rejected[at].reason
        if at in values.rejected
        else (
            {markets[market].names[agents[b]]: amounts[b] for b in range(*starts[at : at + 2])},
            values.texts.at(at),
        )
        for at, market in enumerate(numbers)
    ]


@settings(max_examples=600)
@given(
    agents=st.lists(names.filter(lambda n: not name_fault(n)), min_size=2, max_size=5, unique=True),
    data=st.data(),
)
def test_any_names_and_numbers_are_read_exactly_in_markets_that_share_names(agents, data):
    markets = [
        define(dict.fromkeys(agents, 1)),
        define(dict.fromkeys(agents[:0:-1], 1), unknown_agents="ignore"),
    ]
    entry = st.tuples(st.sampled_from(agents), st.booleans(), spaces, spelled).map(
        lambda e: f"{e[2]}{json.dumps(e[0], ensure_ascii=e[1])}{e[2]}:{e[2]}{e[3]}{e[2]}"
    )
    item = st.tuples(
        st.lists(entry, max_size=5).map(lambda e: "{" + ",".join(e) + "}"), st.integers(0, 1)
    )
    texts, numbers = zip(*data.draw(st.lists(item, min_size=1, max_size=4)), strict=True)
    for text, number, (found, written) in zip(
        texts, numbers, read(markets, texts, numbers), strict=True
    ):
        expected = {
            name: float(value)
            for name, value in json.loads(text).items()
            if value is not None and name in markets[number].agents
        }
        assert found == expected == json.loads(written, parse_int=float)


def test_short_decimals_are_rounded_as_python_rounds_them():
    chance = np.random.default_rng(0)
    digits = chance.integers(10**15, size=50_000)
    places = chance.integers(1, 16, size=(2, 50_000))
    numbers = [
        f"{d % 10 ** int(w) / 10 ** int(p):.{p}f}"
        for d, w, p in zip(digits.tolist(), *places, strict=True)
    ]
    found = read([define({"a": 1})], [f'{{"a":{number}}}' for number in numbers])
    assert [values["a"] for values, _ in found] == list(map(float, numbers))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{"stranger": 1}', "unknown_agent"),
        ('{"stranger": null}', "unknown_agent"),
        ('{"a": -1}', "bad_value"),
        ('{"a": "-1"}', "bad_value"),
        ('{"a": 1e101}', "bad_value"),
        ('{"a": "1e999"}', "bad_value"),
        ('{"a": "null"}', "bad_value"),
        ('{"a": ""}', "bad_value"),
        ('{"a": "1,2"}', "bad_value"),
        ('{"a": [1]}', "bad_value"),
        ('{"a": {"a": 1}}', "bad_value"),
        ("[1]", "not_an_item"),
        ("null", "not_an_item"),
        ('"a"', "not_an_item"),
    ],
)
def test_one_bad_item_leaves_its_neighbours_as_they_are(text, reason):
    assert read([define({"a": 1})], ['{"a": 1e-3}', text, '{"a":"2e0"}']) == [
        ({"a": 0.001}, b'{"a": 1e-3}'),
        reason,
        ({"a": 2}, b'{"a":2e0}'),
    ]


def test_everyday_spellings_are_not_set_aside(monkeypatch):
    monkeypatch.delattr(bids, "normalise_values")
    market = define({"é": 1, "b": 1}, unknown_agents="ignore")
    texts = ['{"\\u00e9": 0.30000000000000004, "b": null}', '{"b": "1", "other": 2}', '{"b":null}']
    assert [written for _, written in read([market], texts)] == [
        b'{"\\u00e9":0.30000000000000004}',
        b'{"b":1.0}',
        b"{}",
    ]
