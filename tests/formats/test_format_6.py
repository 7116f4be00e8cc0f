"""What format 6 stored must open, whole, in every release. Never regenerate the files in 6/.

They come of this history. The market m is spread over two partitions. On partition 0, b won
{a: 1, b: 2}. On partition 1, whose state is kept, a won {a: 3, b: 2} and b won {a: 1, b: 1}.
"""

import shutil
from pathlib import Path

from stream_pace.events.decision import decode_decision
from stream_pace.events.state.snapshot import assemble
from stream_pace.markets_file import read_markets
from stream_pace.monitoring.saved import StateFolder
from tests.harness.records import Partition, decided

FOLDER = Path(__file__).with_name("6")
STATE = dict(line.split(b"\t") for line in (FOLDER / "state.tsv").read_bytes().splitlines())
DEFINITION = read_markets(FOLDER / "markets.toml")["m"]


def test_state_opens_whole_and_a_worker_goes_on_from_it():
    market = assemble(STATE).markets["m"]
    assert (market.definition, market.utilities) == (DEFINITION, {"a": 3, "b": 1})
    partition = Partition({}, number=1, homes=2)
    partition.state = dict(STATE)
    partition.restart({})
    (decision,) = decided(partition.feed({"market": "m", "values": {"a": 2, "b": 1}}))
    assert (decision["home"], decision["seq"], decision["winner"]) == (1, 3, "b")


def test_decisions_are_read():
    decisions = map(decode_decision, (FOLDER / "decisions.jsonl").read_bytes().splitlines())
    assert [(d.home, d.seq, d.winner) for d in decisions] == [(0, 1, "b"), (1, 1, "a"), (1, 2, "b")]


def test_the_monitors_folder_opens_whole(tmp_path):
    shutil.copy(FOLDER / "progress.npz", tmp_path)
    saved = StateFolder(tmp_path, "app").load(recent_items=10)
    report = saved.trackers["m"].report()
    assert (report.items_by_partition, report.complete) == ({0: 1, 1: 2}, True)
    assert [agent.utility for agent in report.agents.values()] == [3, 3]
    assert saved.last_seqs == {"m\n0": [1, 1], "m\n1": [1, 2]}
