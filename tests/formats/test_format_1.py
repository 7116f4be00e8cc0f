"""What format 1 stored must open, whole, in every release. Never regenerate the files in 1/.

They come of this history. Market m, epoch 1, had one agent, like, which won an item of value 7.
In epoch 2 the items with ids 1, 2 and 3 had the values {like: 0.1}, {digest: 0.2} and
{like: 0.2, digest: 0.1}. The set-aside market had {a: 4, b: 2}, forwarded. One record was no JSON.
"""

import json
import shutil
from pathlib import Path

import pytest

from stream_pace.events.decision import decode_decision
from stream_pace.events.state.snapshot import assemble
from stream_pace.markets_file import read_markets
from stream_pace.monitoring.saved import StateFolder
from tests.harness.records import Partition, decided, reasons

FOLDER = Path(__file__).with_name("1")
STATE = {
    key.encode(): value.encode()
    for key, value in (
        line.split("\t") for line in (FOLDER / "state.tsv").read_text("utf-8").splitlines()
    )
}


def test_state_opens_whole_and_agrees_with_the_markets_file():
    snapshot = assemble(STATE)
    assert (snapshot.app.homes, snapshot.progress.next_offset) == (1, 6)
    assert snapshot.progress.rejected == {"not_json": 1}
    closed, current = snapshot.epochs["m"]
    assert (closed.items, closed.utilities) == (1, {"like": 7})
    assert current.utilities == {"like": 0.1 + 0.2, "comment": 0, "digest": 0.2}
    assert snapshot.markets["é/split"].utilities == {"a": 2.5, "b": 0.75}
    stored = {name: market.definition for name, market in snapshot.markets.items()}
    assert stored == read_markets(FOLDER / "markets.toml")


def test_a_worker_goes_on_from_the_state():
    partition = Partition({})
    partition.state = dict(STATE)
    partition.restart({})
    writes = partition.feed(
        *({"market": "m", "id": id, "values": {"like": 1, "digest": 1}} for id in (1, 4))
    )
    (decision,) = decided(writes)
    assert (decision["epoch"], decision["seq"], decision["winner"]) == (2, 4, "digest")
    assert (decision["price"], reasons(writes)) == (0.5 * 3 / 0.2, ["duplicate"])


def test_decisions_are_read_and_are_still_written_with_the_same_fields():
    lines = (FOLDER / "decisions.jsonl").read_bytes().splitlines()
    decisions = list(map(decode_decision, lines))
    assert [(d.epoch, d.seq, d.winner, d.price) for d in decisions[:4]] == [
        (1, 1, "like", 7),
        (2, 1, "like", 0.1),
        (2, 2, "digest", None),
        (2, 3, "like", 1),
    ]
    assert (decisions[4].shares, decisions[4].home_offset) == ({"a": 0.625, "b": 0.375}, 5)
    assert decisions[0].meta == {"user": 42}
    item = {"values": {"like": 7}, "meta": {"user": 42}}
    (again,) = decided(Partition({"m": {"agents": {"like": 1}}}).feed(item))
    assert json.loads(lines[0]).items() <= again.items()


def test_the_monitors_folder_opens_whole(tmp_path):
    shutil.copy(FOLDER / "progress.npz", tmp_path)
    saved = StateFolder(tmp_path, "app").load(recent_items=2)
    assert (saved.topic_id, saved.offsets, set(saved.trackers)) == ("d", {0: 5}, {"m", "é/split"})
    total, recent = (saved.trackers["m"].report(scope) for scope in ("total", "recent"))
    assert (total.epoch, total.items, total.complete, recent.first_seq) == (2, 3, True, 2)
    assert total.agents["like"].utility == 0.1 + 0.2
    # Budgets of 1 and 2: like buys the first item and two thirds of the last, at equal prices.
    best = [agent.hindsight_utility for agent in total.agents.values()]
    assert best == pytest.approx([0.1 + 0.2 * 2 / 3, 0, 0.2 + 0.1 / 3], rel=1e-4)
