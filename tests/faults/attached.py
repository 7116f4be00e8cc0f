"""What users attach to an app, kept running through its faults: a consumer, and two callers."""

import itertools
import json
import random
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np

from stream_pace import Client
from tests.harness.commands import Process, post, wait_until

#: It prints each decision's market, home and seq.
CONSUMER = """
import sys
from stream_pace import Client

bootstrap, app = sys.argv[1:]
with Client(bootstrap, app, timeout_seconds=180) as client:
    for decision in client.decisions(group=f"{app}-senders"):
        print(f"{decision.market}/{decision.home}", decision.seq, flush=True)
"""


class Attached:
    def __init__(self, app, markets):
        self._app = app
        self._markets = list(markets)
        self._answers = {}
        self._chance = random.Random(0)
        self._read_bytes = 0
        self._lines = 0
        self._stopping = threading.Event()

    @property
    def calls(self):
        return len(self._answers)

    def consumed(self):
        """How many decisions the consumer has handled. One thread at a time may ask."""
        with self._consumer.log_path.open("rb") as log:
            log.seek(self._read_bytes)
            news = log.read()
        self._read_bytes += len(news)
        self._lines += news.count(b"\n")
        return self._lines

    def __enter__(self):
        command = [sys.executable, "-c", CONSUMER, self._app.bootstrap, self._app.name]
        self._consumer = Process(command, self._app.folder / "consumer.log")
        self._app.processes.append(self._consumer)
        self._front = self._app.front("--timeout", 180).wait_until_ready()
        self._asking = ThreadPoolExecutor(1).submit(self._ask)
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        if failure is None:
            self._asking.result()

    def _ask(self):
        with Client(self._app.bootstrap, self._app.name, timeout_seconds=180) as client:
            for id, market in zip(itertools.count(-1, -1), itertools.cycle(self._markets)):
                item = {"values": {"like": 0.5}, "market": market, "id": id}
                if self._chance.random() < 0.5:
                    decision = msgspec.structs.asdict(client.decide(**item, timeout_seconds=180))
                else:
                    decision = self._ask_the_front(item)
                self._answers[id] = decision["market"], decision["seq"], decision["winner"]
                if self._stopping.wait(0.1):
                    return

    def _ask_the_front(self, item):
        """A 503 says that nothing was sent, so asking again must not repeat the item."""

        def answered():
            answer = post(self._front.port, item, timeout=200)
            assert answer.status in (200, 503), answer.json
            return answer.status == 200 and answer.json

        return wait_until(answered, "the front has a decision", 400)

    def assert_all_is_as_in_the_log(self):
        """The consumer never crashed, so it may have nothing twice either."""
        logged = {}
        counts = Counter()
        for record in self._app.stream("decisions"):
            decision = json.loads(record.value())
            counts[f"{decision['market']}/{decision.get('home')}"] += 1
            if decision["id"] < 0:
                logged[decision["id"]] = decision["market"], decision["seq"], decision["winner"]
        assert logged == self._answers

        total = sum(counts.values())
        path = self._consumer.log_path
        self._consumer.wait_for(
            lambda: self.consumed() >= total, "all are handled", timeout_seconds=600
        )
        seqs = {market: [] for market in counts}
        with path.open() as lines:
            for line in lines:
                market, _, seq = line.partition(" ")
                assert market in seqs, f"the consumer printed {line}"
                seqs[market].append(int(seq))
        for market, count in counts.items():
            assert np.array_equal(seqs[market], np.arange(1, count + 1)), market
        return {"calls": self.calls, "consumed": total}
