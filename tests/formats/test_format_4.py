"""What format 4 stored must open, whole, in every release. Never regenerate the files in 4/.

They come of this history. Epoch 1 of the adaptive market m is in format 2, and so has the rule of
release 0.2.0: a won {a: 1, b: 1}, and then restarted and won {a: 4, b: 1}. Epoch 2 is in format 4.
There a did not restart, and b won {a: 1, b: 1} and {a: 1, b: 2}. The monitor's folder does not
depend on the rule, and has no format 4.
"""

from pathlib import Path

import pytest

from stream_pace.events.decision import decode_decision
from stream_pace.events.state.changes import compare_all
from stream_pace.events.state.snapshot import assemble
from stream_pace.markets_file import read_markets
from tests.harness.records import Partition, decided, defined

FOLDER = Path(__file__).with_name("4")
STATE = dict(line.split(b"\t") for line in (FOLDER / "state.tsv").read_bytes().splitlines())
#: An epoch of release 0.2.0 that is still open.
OLD_STATE = {key: value for key, value in STATE.items() if b"/2/" not in key}
TABLE = {"agents": {"a": 1, "b": 1}, "policy": "adaptive"}


def test_state_opens_whole_and_each_epoch_has_its_own_rule():
    closed, current = assemble(STATE).epochs["m"]
    assert current.definition == read_markets(FOLDER / "markets.toml")["m"]
    assert (closed.definition.has_old_rule, current.definition.has_old_rule) == (True, False)
    assert (closed.utilities, current.utilities) == ({"a": 5, "b": 0}, {"a": 5, "b": 3})


def test_decisions_are_read():
    decisions = map(decode_decision, (FOLDER / "decisions.jsonl").read_bytes().splitlines())
    assert [decision.winner for decision in decisions] == ["a", "a", "b", "b"]


@pytest.mark.parametrize(
    ("state", "epoch", "price", "format"),
    [(OLD_STATE, 1, None, 2), (OLD_STATE, 2, 1 * 20 / 4, 4), (STATE, 2, 2 * 20 / 4, 4)],
)
def test_only_an_epoch_of_0_2_0_restarts_an_agent_on_a_few_bids(state, epoch, price, format):
    partition = Partition({})
    partition.state = dict(state)
    partition.restart({"m": TABLE | {"epoch": epoch}})
    (decision,) = decided(partition.feed({"values": {"a": 20}}))
    assert decision["price"] == price
    for kind in ("definition/%d/m", "totals/%d/m", "accounts/%d/0/m"):
        assert partition.state[(kind % epoch).encode()].endswith(b'"format":%d}' % format)


def described(state, markets):
    stored = {name: market.definition for name, market in assemble(state).markets.items()}
    (change,) = compare_all(defined(markets), stored)
    return change.describe()


def test_check_says_how_to_end_the_old_rule_and_what_that_needs():
    remedy = "raise the epoch to 2. That fixes it and keeps the agents' state."
    assert described(OLD_STATE, {"m": TABLE}).endswith(remedy)
    assert described(OLD_STATE, {}).endswith(remedy)
    assert described(OLD_STATE, {"m": TABLE | {"epoch": 2}}).splitlines() == [
        'Market "m" goes from epoch 1 to epoch 2.',
        '  Keeping their state: "a", "b".',
        "  This ends release 0.2.0's faulty adaptive rule.",
        "  Releases 0.1.0 and 0.2.0 cannot run it. Upgrade every worker and monitor first.",
    ]
    assert "0.2.0" not in described(STATE, {"m": TABLE | {"epoch": 3}})
