import asyncio
import contextlib

from kafka.errors import FencedLeaderEpochError

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.link import Link


def test_a_link_closes_although_its_metadata_task_swallows_a_cancellation():
    async def stubborn():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def close():
        link = Link(Connection("127.0.0.1:1", "app"))
        task = link._sync_task = asyncio.create_task(stubborn())
        await asyncio.sleep(0)
        done, _ = await asyncio.wait([asyncio.create_task(link.disconnect())], timeout=10)
        return len(done), task.cancelled()

    assert asyncio.run(close()) == (1, True)


def test_a_retry_catches_up_with_a_leader_that_moves_in_every_pause(monkeypatch):
    epochs = {"true": 1, "known": 0}
    sleep = asyncio.sleep

    async def pause_while_the_leader_moves(seconds):
        await sleep(0.001)
        epochs["true"] += 1

    async def learn(cluster, topics):
        epochs["known"] = epochs["true"]

    async def ask():
        link = Link(Connection("127.0.0.1:1", "app"))
        link._metadata_update = learn
        link._sync_task = asyncio.create_task(link._md_synchronizer())

        async def attempt():
            if epochs["known"] < epochs["true"]:
                link.check(FencedLeaderEpochError.errno, "app.state")
            return "answered"

        try:
            return await link.retry(attempt, limit_seconds=5)
        finally:
            await link.disconnect()

    monkeypatch.setattr(asyncio, "sleep", pause_while_the_leader_moves)
    assert asyncio.run(ask()) == "answered"
