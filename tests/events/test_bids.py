import json
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Raw

from stream_pace.events.bids import BidReader
from stream_pace.numeric.sparse import from_parts
from stream_pace.pacing.definition import define, name_fault

names = st.text(min_size=1, max_size=5) | st.sampled_from(["agent_1", "agent_0", 'a"', "\\", "é"])


@pytest.mark.parametrize("silent", [0, 40])
@given(
    agents=st.lists(names.filter(lambda n: not name_fault(n)), min_size=1, max_size=4, unique=True),
    data=st.data(),
)
def test_narrow_and_wide_markets_read_any_names_and_values_exactly(silent, agents, data):
    market = define(dict.fromkeys(agents + [f"silent-{n}" for n in range(silent)], 1))
    values = st.dictionaries(st.sampled_from(agents), st.floats(0, 1e100) | st.integers(0, 99))
    items, is_escaped = (
        data.draw(st.lists(values, min_size=1, max_size=4)),
        data.draw(st.booleans()),
    )
    raws = [Raw(json.dumps(item, ensure_ascii=is_escaped).encode()) for item in items]
    reader = BidReader(market)
    found = from_parts(
        *reader.read([SimpleNamespace(values=raw) for raw in raws]), len(market.names)
    )
    assert found.toarray().tolist() == [[item.get(a, 0) for a in market.names] for item in items]
    assert all(map(reader.accepts, raws))
    for bad in ({"stranger": 1}, {agents[0]: -1}, {agents[0]: None}, [1]):
        assert not reader.accepts(Raw(json.dumps(bad).encode()))
