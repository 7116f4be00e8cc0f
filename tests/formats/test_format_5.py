"""What format 5 stored must open, whole, in every release. Never regenerate the files in 5/.

They come of this history. The market row has the positions 1 and 0.25, the agents a, b and c of
weights 1, 1 and 2, and a floor of 1 for c. b and a won {a: 2, b: 4, c: 0.5}, and a and b won
{a: 1, b: 4, c: 0.9}.
"""

import shutil
from pathlib import Path

from stream_pace.events.decision import decode_decision
from stream_pace.events.state.changes import compare_all
from stream_pace.events.state.snapshot import assemble
from stream_pace.markets_file import read_markets
from stream_pace.monitoring.saved import StateFolder
from tests.harness.records import Partition, decided, defined

FOLDER = Path(__file__).with_name("5")
STATE = dict(line.split(b"\t") for line in (FOLDER / "state.tsv").read_bytes().splitlines())
DEFINITION = read_markets(FOLDER / "markets.toml")["row"]


def test_state_opens_whole_and_a_worker_goes_on_from_it():
    market = assemble(STATE).markets["row"]
    assert (market.definition, market.utilities) == (DEFINITION, {"a": 1.5, "b": 5, "c": 0})
    assert market.floor_counts.tolist() == [[0, 2, 0], [0, 2, 0], [2, 0, 2]]
    partition = Partition({})
    partition.state = dict(STATE)
    partition.restart({})
    (decision,) = decided(partition.feed({"market": "row", "values": {"a": 3, "b": 4, "c": 0.9}}))
    assert decision["winners"] == [
        {"agent": "a", "value": 3, "price": 0.25 * 2 / 1.5 * 3},
        {"agent": "b", "value": 4, "price": 0.25 * 2 / 5 * 1},
    ]


def test_decisions_are_read():
    decisions = map(decode_decision, (FOLDER / "decisions.jsonl").read_bytes().splitlines())
    assert ["".join(win.agent for win in d.winners) for d in decisions] == ["ba", "ab"]


def test_the_monitors_folder_opens_whole(tmp_path):
    shutil.copy(FOLDER / "progress.npz", tmp_path)
    tracker = StateFolder(tmp_path, "app").load(recent_items=1).trackers["row"]
    total = tracker.report()
    assert tracker.definition == DEFINITION
    assert [agent.utility for agent in total.agents.values()] == [1.5, 5, 0]
    assert (total.floored_values, total.all_floored) == ({"a": 0, "b": 0, "c": 2}, ["c"])
    assert [agent.utility for agent in tracker.report("recent").agents.values()] == [1, 1, 0]


def test_check_lists_the_changes_and_says_that_they_need_an_upgrade():
    keys = DEFINITION.as_keys() | {"epoch": 2}
    before = defined({"row": {"agents": DEFINITION.agents, "slots": 2}})
    (change,) = compare_all(defined({"row": keys}), before)
    assert {"positions: absent -> [1.0, 0.25]", "min_value.c: absent -> 1.0"} <= {
        *change.differences
    }
    assert "0.2.0 cannot run it" in change.describe()
