"""What users attach to an app, kept running through its faults: a consumer, and ``decide``."""

import itertools
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stream_pace import Client
from tests.harness.commands import Process

#: It prints each decision's market and seq.
CONSUMER = """
import sys
from stream_pace import Client

bootstrap, app = sys.argv[1:]
with Client(bootstrap, app, timeout_seconds=180) as client:
    for decision in client.decisions(group=f"{app}-senders"):
        print(decision.market, decision.seq, flush=True)
"""


class Attached:
    def __init__(self, app, markets):
        self._app = app
        self._markets = list(markets)
        self._answers = {}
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
        self._asking = ThreadPoolExecutor(1).submit(self._ask)
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        if failure is None:
            self._asking.result()

    def _ask(self):
        with Client(self._app.bootstrap, self._app.name, timeout_seconds=180) as client:
            for id, market in zip(itertools.count(-1, -1), itertools.cycle(self._markets)):
                decision = client.decide({"like": 0.5}, market=market, id=id, timeout_seconds=180)
                self._answers[id] = decision.market, decision.seq, decision.winner
                if self._stopping.wait(0.1):
                    return

    def assert_all_is_as_in_the_log(self):
        """The consumer never crashed, so it may have nothing twice either."""
        logged = {}
        counts = dict.fromkeys(self._markets, 0)
        for record in self._app.stream("decisions"):
            decision = json.loads(record.value())
            counts[decision["market"]] += 1
            if decision["id"] < 0:
                logged[decision["id"]] = decision["market"], decision["seq"], decision["winner"]
        assert logged == self._answers

        total = sum(counts.values())
        path = self._consumer.log_path
        self._consumer.wait_for(
            lambda: self.consumed() >= total, "all are handled", timeout_seconds=600
        )
        seqs = {market: [] for market in self._markets}
        with path.open() as lines:
            for line in lines:
                market, _, seq = line.partition(" ")
                assert market in seqs, f"the consumer printed {line}"
                seqs[market].append(int(seq))
        for market, count in counts.items():
            assert np.array_equal(seqs[market], np.arange(1, count + 1)), market
        return {"calls": self.calls, "consumed": total}
