"""The real worker, with one fault planted: ``python -m ... FAULT worker ...``.

A fault named after a step kills the process just after that step, in the first transaction that
holds decisions. The steps are then taken one at a time, so that the broker has just those before.
"""

import asyncio
import itertools
import os
import signal
import sys
import threading

from tests.harness.answers import STALE_NODE, alter_answers, failing, hear_only

STEPS = ("fence", "begin", "state", "rejected", "items", "decisions", "offsets", "acks", "commit")


def plant(fault):
    from stream_pace.kafka.wire.producer import TransactionalProducer
    from stream_pace.processing.market_state import MarketState
    from stream_pace.worker import group_offset, owner, transaction

    armed = set()

    def reached(step, producer):
        if producer in armed or step == "fence":
            if step == fault:
                os.kill(os.getpid(), signal.SIGKILL)
            if fault == f"freeze_after_{step}":
                os.kill(os.getpid(), signal.SIGSTOP)
                armed.clear()

    def wrap(name, after, before=None):
        original = getattr(TransactionalProducer, name)

        async def wrapped(self, *args):
            reached(before, self)
            await original(self, *args)
            reached(after, self)

        setattr(TransactionalProducer, name, wrapped)

    wrap("start", "fence")
    wrap("begin", "begin")
    wrap("add_offset", "offsets")
    wrap("commit", "commit", before="acks")
    commit = transaction.Writer.commit
    produce = TransactionalProducer.produce
    run_auctions = MarketState.decide

    async def arming_commit(self, writes, max_bytes):
        if writes.decisions:
            armed.add(self._producer)
            if fault == "freeze":
                os.kill(os.getpid(), signal.SIGSTOP)
        await commit(self, writes, max_bytes)

    async def produce_in_turn(self, batches):
        offsets = {}
        for log, batch in batches.items():
            offsets |= await produce(self, {log: batch})
            reached(log[0].rpartition(".")[2], self)
        return offsets

    def failing_auctions(self, *arguments):
        run_auctions(self, *arguments)
        raise ZeroDivisionError("planted")

    async def commit_in_the_same_epoch(self):
        await renewing_commit(self)
        self._is_epoch_spent = False

    async def start_in_version_1(self):
        await start(self)
        self._is_version_2 = False
        vars(self).pop("_produce_version", None)

    async def commit_on_signal(self, writes, max_bytes):
        go = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, go.set)
        print("Holding a commit.", flush=True)
        await go.wait()
        await commit(self, writes, max_bytes)

    transaction.Writer.commit = commit_on_signal if fault == "held_commits" else arming_commit
    if fault in STEPS:
        group_offset._MOST_BEHIND_OFFSETS = -1  # So that no commit leaves out a step.
        TransactionalProducer.produce = produce_in_turn
    elif fault == "exception":
        MarketState.decide = failing_auctions
    elif fault == "one_epoch":
        start = TransactionalProducer.start
        TransactionalProducer.start = start_in_version_1
        renewing_commit = TransactionalProducer.commit
        TransactionalProducer.commit = commit_in_the_same_epoch
    elif fault == "several_leaders":
        from stream_pace.kafka.wire.link import Link

        Link.have_one_leader = lambda *_: False
    elif fault == "group_behind":
        group_offset.MOST_BEHIND_SECONDS = 3_600
        owner.MOST_BEHIND_SECONDS = 3_600
    elif fault == "no_watch":
        from stream_pace.worker.watch import TopicWatch

        TopicWatch._look = lambda *_: None
    elif fault == "failing_fetches":
        alter_answers(setattr, "Fetch", failing(times=20))
    elif fault.startswith("stale_restore"):
        believe_one_broker_in_the_first_restore()
        if fault == "stale_restore_unchecked":
            transaction.Writer.expect_ends = lambda *_: None


def believe_one_broker_in_the_first_restore():
    """As if the others were slow just then."""
    from stream_pace.worker import owner

    restore = owner.restore
    restores = itertools.count()
    is_restoring = threading.local()
    hear_only(setattr, STALE_NODE, lambda _: getattr(is_restoring, "first", False))

    def noted_restore(*arguments):
        is_restoring.first = next(restores) == 0
        try:
            return restore(*arguments)
        finally:
            is_restoring.first = False

    owner.restore = noted_restore


if __name__ == "__main__":
    from stream_pace.cli.main import main

    plant(sys.argv.pop(1))
    main()
