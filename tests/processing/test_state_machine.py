"""Items, reloads, epoch changes, commits and restores in any order, against a plain model."""

import copy
import json
import random
from collections import Counter

import pytest

from stream_pace.errors import ConfigError
from stream_pace.events.state.snapshot import assemble
from tests.harness.records import Partition, decided, defined, reasons
from tests.harness.reference import Adaptive, pace_rows

CHOICES = {
    "agents": [{"a": 1, "b": 2}, {"b": 2, "c": 1, "a": 1}, {"a": 3, "c": 1}],
    "policy": ["pace", "adaptive"],
    "slots": [1, 2],
    "dedupe_items": [0, 0, 3, 100, 128, 300],
}


class PlainMarket:
    def __init__(self):
        self.table = {"epoch": 0, "policy": None, "dedupe_items": 0}
        #: The ids decided since dedupe was last off. Those before ``forgotten`` are gone.
        self.ids = []
        self.forgotten = 0

    def open(self, table):
        if table["policy"] == self.table["policy"] == "adaptive":
            self.adaptive.change(table["agents"])
        else:
            self.adaptive = Adaptive(table["agents"])
        kept = min(table["dedupe_items"], self.table["dedupe_items"])
        # Ids are forgotten 128 at a time.
        self.forgotten = max(self.forgotten, (len(self.ids) - kept) // 128 * 128)
        if not kept:
            self.ids = []
            self.forgotten = 0
        self.table = table
        self.history = []

    def outcome(self, item):
        """The reason for a reject, or else the epoch, seq, id and winners."""
        table = self.table
        values = item["values"]
        if not values.keys() <= table["agents"].keys():
            return "unknown_agent"
        if item["id"] in self.ids[max(len(self.ids) - table["dedupe_items"], self.forgotten) :]:
            return "duplicate"
        self.ids.append(item["id"])
        self.history.append(values)
        if table["policy"] == "adaptive":
            winners = self.adaptive.row(values, [1] * table["slots"])
        else:
            winners = values and pace_rows(table["agents"], self.history, [1] * table["slots"])[-1]
        return item["market"], table["epoch"], len(self.history), item["id"], list(winners)


class Model:
    def __init__(self):
        self.markets = {}
        self.rejected = Counter()
        self.next_offset = 0

    def adopt(self, file):
        for name, table in file.items():
            market = self.markets.setdefault(name, PlainMarket())
            if table["epoch"] > market.table["epoch"]:
                market.open(table)

    def outcome(self, item):
        market = self.markets.get(item["market"])
        outcome = market.outcome(item) if market else "unknown_market"
        self.next_offset += 1
        if isinstance(outcome, str):
            self.rejected[outcome] += 1
        return outcome


def winners_of(decision):
    if "winners" in decision:
        return [win["agent"] for win in decision["winners"]]
    return [decision["winner"]] if decision["winner"] else []


class Worker:
    """Each step does the same to a partition and to the model."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.files = [{"m": self.any_table(epoch=1)}]
        self.sent_ids = []
        self.partition = Partition({})
        self.committed = Model()
        self.restore()

    def any_table(self, epoch):
        return {key: self.chance.choice(each) for key, each in CHOICES.items()} | {"epoch": epoch}

    def any_file(self):
        return self.chance.choice([*self.files[-3:], self.files[-1]])

    def apply(self, items):
        self.partition.apply(*items, slice_records=self.chance.choice([17, 1_000]))
        self.expected += map(self.model.outcome, items)

    def adopt(self, file):
        self.partition.processor.adopt(defined(file))
        self.model.adopt(file)

    def items_arrive(self):
        chance = self.chance
        items = []
        for _ in range(chance.choice([1, 5, 70, 130])):
            is_again = self.sent_ids and chance.random() < 0.2
            recent = self.sent_ids[-chance.choice([3, 100, 400]) :]
            self.sent_ids.append(chance.choice(recent) if is_again else len(self.sent_ids))
            bidders = chance.choice(["a", "a", "ab", "ac", "cba", ""])
            values = {agent: chance.randint(1, 9) for agent in bidders}
            market = chance.choice("mmmn")
            items.append({"market": market, "id": self.sent_ids[-1], "values": values})
        self.apply(items)

    def recent_items_are_sent_again(self):
        self.apply([{"market": "m", "id": id, "values": {}} for id in self.sent_ids[:-200:-1]])

    def an_epoch_is_raised(self):
        table = self.any_table(epoch=len(self.files) + 1)
        self.files.append(self.files[-1] | {self.chance.choice("mmmn"): table})
        self.adopt(self.files[-1])

    def reload(self):
        self.adopt(self.any_file())

    def a_change_within_an_epoch_is_refused(self):
        changed = self.model.markets["m"].table | {"dedupe_items": 7}
        with pytest.raises(ConfigError, match="dedupe_items"):
            self.partition.processor.adopt(defined({"m": changed}))

    def commit(self):
        writes = self.partition.commit()
        model = self.model
        found = [
            (d["market"], d["epoch"], d["seq"], d["id"], winners_of(d)) for d in decided(writes)
        ]
        assert found == [each for each in self.expected if not isinstance(each, str)]
        assert reasons(writes) == [each for each in self.expected if isinstance(each, str)]
        stored = assemble(self.partition.state)
        assert stored.progress.next_offset == model.next_offset
        assert stored.progress.rejected == model.rejected
        for name, market in model.markets.items():
            assert stored.markets[name].definition == defined({name: market.table})[name]
            assert stored.markets[name].items == len(market.history)
            capacity = market.table["dedupe_items"]
            kept = sum(map(len, stored.ids.get(name, {}).values()))
            assert kept <= (capacity + 127 if capacity else 0)
        self.committed = copy.deepcopy(model)
        self.expected = []

    def restore(self):
        """All that was not committed is lost."""
        file = self.any_file()
        self.partition.restart(file)
        self.model = copy.deepcopy(self.committed)
        self.expected = []
        self.model.adopt(file)


STEPS = {
    Worker.items_arrive: 5,
    Worker.recent_items_are_sent_again: 1,
    Worker.an_epoch_is_raised: 3,
    Worker.reload: 1,
    Worker.a_change_within_an_epoch_is_refused: 1,
    Worker.commit: 4,
    Worker.restore: 2,
}


@pytest.mark.parametrize("seed", range(30))
def test_any_order_of_steps_gives_the_models_outcomes_and_state(seed):
    worker = Worker(seed)
    for step in worker.chance.choices(list(STEPS), STEPS.values(), k=80):
        print(step.__name__)
        step(worker)
    worker.commit()


def deduping(capacity, epoch):
    return {"m": {"agents": {"a": 1}, "dedupe_items": capacity, "epoch": epoch}}


def with_ids(ids):
    return [{"market": "m", "id": id, "values": {}} for id in ids]


@pytest.mark.parametrize("commits_while_off", [True, False])
def test_dedupe_that_was_off_for_a_while_remembers_across_a_restore(commits_while_off):
    partition = Partition(deduping(50, 1))
    partition.feed(*with_ids(range(100)))
    partition.processor.adopt(defined(deduping(0, 2)))
    if commits_while_off:
        partition.commit()
    partition.processor.adopt(defined(deduping(50, 3)))
    assert reasons(partition.feed(*with_ids(range(99, 139)))) == []
    partition.restart({})
    assert reasons(partition.feed(*with_ids(range(99, 139)))) == ["duplicate"] * 40


def test_a_page_of_ids_that_an_earlier_release_left_short_counts_as_ending_the_page():
    partition = Partition(deduping(50, 1))
    partition.commit()
    for page, ids in enumerate([["x"], ["y"]]):
        record = {"kind": "ids", "market": "m", "page": page, "ids": ids, "format": 1}
        partition.state[b"ids/%d/m" % page] = json.dumps(record).encode()
    partition.restart({})
    assert reasons(partition.feed(*with_ids("xy"))) == ["duplicate"] * 2
