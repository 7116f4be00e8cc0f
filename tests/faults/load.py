"""Items sent at a steady rate from a thread, and the check that each was decided once."""

import json
import random
import threading
import time

import numpy as np

from tests.harness.commands import wait_until
from tests.harness.reference import AGENTS

BAD_EVERY = 1_000
#: Past this many undecided items the load falls to a tenth, so that a call is answered in time.
MAX_BACKLOG = 20_000


class Load:
    """confluent-kafka places keys by CRC32, so most items need forwarding.

    Items of a market whose name starts with "spread" are keyed by id.
    """

    def __init__(self, app, markets, rate, seed=0):
        self.app = app
        self.sent = 0
        #: Gives the number of decisions so far. With none, the rate never falls.
        self.decided = None
        self._markets = markets
        self._rate = rate
        self._chance = random.Random(seed)
        # By default it would wait a minute for a frozen broker.
        patience = {"socket.timeout.ms": 5_000, "request.timeout.ms": 5_000}
        patience["topic.metadata.refresh.interval.ms"] = 2_000
        self._producer = app.producer(**{"message.timeout.ms": 0, "linger.ms": 20}, **patience)
        self._failures = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        self._thread.join()
        if failure is None:
            assert self._producer.flush(120) == 0
            assert not self._failures

    def wait_for_more(self, count, timeout_seconds=90):
        goal = self.sent + count
        wait_until(lambda: self.sent >= goal, f"{count} more are sent", timeout_seconds)

    def assert_all_decided_once(self, timeout_seconds=200, others=0):
        """``others`` more items have been sent, with the ids -1, -2 and so on."""
        self.app.wait_until_caught_up(timeout_seconds)
        total = self.sent + others
        found = np.zeros(total, int)
        for record in self.app.stream("decisions"):
            found[json.loads(record.value())["id"]] += 1
        for _, record in self.app.rejects():
            found[json.loads(record.value())["id"]] += 1
        assert {"lost": (found == 0).sum(), "repeated": (found > 1).sum()} == {
            "lost": 0,
            "repeated": 0,
        }

        findings = self.app.verify(timeout=timeout_seconds)
        bad = self.sent // BAD_EVERY
        assert (findings["items"], findings["rejects"], findings["limits"]) == (total, bad, [])
        assert findings["winners_checked"] == total - bad
        return findings

    def _present_rate(self):
        if len(self._producer) >= 50_000:
            return 0
        good = self.sent - self.sent // BAD_EVERY
        is_behind = self.decided and good - self.decided() > MAX_BACKLOG
        return self._rate // 10 if is_behind else self._rate

    def _send(self):
        chance = self._chance
        topic = self.app.topic("items")
        while not self._stopping.is_set():
            due = time.monotonic() + 0.05
            for _ in range(self._present_rate() // 20):
                market = chance.choice(self._markets)
                values = {a: chance.randint(1, 99) / 100 for a in AGENTS if chance.random() < 0.7}
                if (self.sent + 1) % BAD_EVERY == 0:
                    values["like"] = -1
                item = json.dumps({"market": market, "id": self.sent, "values": values})
                key = str(self.sent) if market.startswith("spread") else market
                self._producer.produce(topic, item, key, on_delivery=self._on_delivery)
                self.sent += 1
            self._producer.poll(0)
            self._stopping.wait(max(due - time.monotonic(), 0))

    def _on_delivery(self, error, _):
        if error:
            self._failures.append(error)
