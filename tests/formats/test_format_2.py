"""What format 2 stored must open, whole, in every release. Never regenerate the files in 2/.

They come of this history. The adaptive market m, epoch 1, had the agents like and digest, and the
items {like: 2} and {digest: 1}. In epoch 2, comment took digest's place, and the items were
{like: 2, comment: 4} and {like: 1}, with a sweep between them. So the clock stood at 1, 1.5 and 2,
was set back, and now stands at 0.5. The guarded market rejected {a: 2} and decided {a: 1}.
"""

import shutil
from pathlib import Path

from stream_pace.events.decision import decode_decision
from stream_pace.events.state.snapshot import assemble
from stream_pace.markets_file import read_markets
from stream_pace.monitoring.saved import StateFolder
from tests.harness.records import Partition, decided, reasons

FOLDER = Path(__file__).with_name("2")
STATE = dict(line.split(b"\t") for line in (FOLDER / "state.tsv").read_bytes().splitlines())


def test_state_opens_whole_and_agrees_with_the_markets_file():
    snapshot = assemble(STATE)
    stored = {name: market.definition for name, market in snapshot.markets.items()}
    assert stored == read_markets(FOLDER / "markets.toml")
    closed, current = snapshot.epochs["m"]
    assert closed.utilities == {"like": 2, "digest": 1}
    opening = snapshot.openings["m", 2]
    assert (opening.utilities, opening.save()["clock"]) == ({"like": 2, "comment": 0}, 1.5)
    assert current.utilities == {"like": 3, "comment": 4}
    assert current.multipliers == {"like": (0.5 + 2) / 3, "comment": (0.5 + 0.5) / 4}


def test_a_worker_goes_on_from_the_state():
    partition = Partition({})
    partition.state = dict(STATE)
    partition.restart({})
    writes = partition.feed(
        {"market": "m", "values": {"like": 1.5, "comment": 4}},
        {"market": "guarded", "values": {"a": 1.5}},
    )
    # like bids 3 * 1.5 / 3, and comment 1.5 * 4 / 4. The tie goes to the first.
    (decision,) = decided(writes)
    assert (decision["seq"], decision["winner"], decision["price"]) == (3, "like", 1.5)
    assert reasons(writes) == ["bad_value"]


def test_decisions_are_read():
    decisions = map(decode_decision, (FOLDER / "decisions.jsonl").read_bytes().splitlines())
    assert [d.winner for d in decisions] == ["like", "digest", "comment", "like", "a"]


def test_the_monitors_folder_opens_whole(tmp_path):
    shutil.copy(FOLDER / "progress.npz", tmp_path)
    trackers = StateFolder(tmp_path, "app").load(recent_items=2).trackers
    stored = {name: tracker.definition for name, tracker in trackers.items()}
    assert stored == read_markets(FOLDER / "markets.toml")
    assert [agent.utility for agent in trackers["m"].report().agents.values()] == [1, 4]
    assert [agent.bids for agent in trackers["m"].report().agents.values()] == [2, 1]
