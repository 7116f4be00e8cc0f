"""What format 3 stored must open, whole, in every release. Never regenerate the files in 3/.

They come of this history. The market row has two slots, and the agents a, b and c of weights 1, 1
and 2. a and b won {a: 1, b: 1, c: 1}, c and a won {a: 2, b: 2, c: 0.5}, and b won {b: 3}.
"""

import shutil
from pathlib import Path

from stream_pace.events.decision import decode_decision
from stream_pace.events.state.snapshot import assemble
from stream_pace.markets_file import read_markets
from stream_pace.monitoring.saved import StateFolder
from tests.harness.records import Partition, decided

FOLDER = Path(__file__).with_name("3")
STATE = dict(line.split(b"\t") for line in (FOLDER / "state.tsv").read_bytes().splitlines())
DEFINITION = read_markets(FOLDER / "markets.toml")["row"]


def test_state_opens_whole_and_a_worker_goes_on_from_it():
    market = assemble(STATE).markets["row"]
    assert (market.definition, market.utilities) == (DEFINITION, {"a": 3, "b": 4, "c": 0.5})
    partition = Partition({})
    partition.state = dict(STATE)
    partition.restart({})
    (decision,) = decided(partition.feed({"market": "row", "values": {"a": 1, "b": 2, "c": 1}}))
    assert decision["winners"] == [
        {"agent": "c", "value": 1, "price": 0.5 * 3 / 0.5},
        {"agent": "b", "value": 2, "price": 0.25 * 3 / 4 * 2},
    ]


def test_decisions_are_read():
    decisions = map(decode_decision, (FOLDER / "decisions.jsonl").read_bytes().splitlines())
    assert ["".join(win.agent for win in d.winners) for d in decisions] == ["ab", "ca", "b"]


def test_the_monitors_folder_opens_whole(tmp_path):
    shutil.copy(FOLDER / "progress.npz", tmp_path)
    tracker = StateFolder(tmp_path, "app").load(recent_items=2).trackers["row"]
    assert tracker.definition == DEFINITION
    assert [agent.utility for agent in tracker.report().agents.values()] == [3, 4, 0.5]
    assert [agent.utility for agent in tracker.report("recent").agents.values()] == [2, 3, 0.5]
