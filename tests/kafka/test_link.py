import asyncio
import contextlib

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
