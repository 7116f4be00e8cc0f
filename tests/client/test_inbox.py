"""Every call that is posted is made once and in order, or else its sender is told."""

import asyncio
import random
import sys
import threading

import pytest

from stream_pace.client.inbox import Inbox


@pytest.fixture(autouse=True)
def threads_switch_often():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("seed", range(20))
def test_senders_that_race_a_close_lose_and_repeat_nothing(seed):
    made = [[] for _ in range(4)]
    accepted = [0] * 4
    goal = random.Random(seed).randrange(1, 3_000)

    def send(inbox, sender):
        while accepted[sender] < 5_000 and inbox.post(made[sender].append, accepted[sender]):
            accepted[sender] += 1

    async def receive():
        inbox = Inbox(asyncio.get_running_loop())
        threads = [threading.Thread(target=send, args=[inbox, n]) for n in range(4)]
        for thread in threads:
            thread.start()
        while sum(map(len, made)) < goal:
            await asyncio.sleep(0)
        inbox.is_closed = True
        inbox.take_last()
        return threads

    for thread in asyncio.run(receive()):
        thread.join()
    assert made == [list(range(count)) for count in accepted]


def test_a_lone_call_after_a_burst_wakes_the_loop():
    async def receive():
        inbox = Inbox(asyncio.get_running_loop())
        arrived = asyncio.Queue()
        for burst in (1, 500, 1, 500, 1):
            for number in range(burst):
                await asyncio.to_thread(inbox.post, arrived.put_nowait, number)
            async with asyncio.timeout(30):
                assert [await arrived.get() for _ in range(burst)] == list(range(burst))
                while inbox._next_look:  # Until it has stopped looking by itself.
                    await asyncio.sleep(0)

    asyncio.run(receive())
