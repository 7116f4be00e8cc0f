import asyncio
from types import SimpleNamespace

import pytest

from stream_pace.kafka.wire import spacing


@pytest.mark.parametrize(
    ("cpu_ms", "sizes", "gap_ms"),
    [
        pytest.param(1, [300], 4, id="a quarter of a core"),
        pytest.param(50, [300], 12, id="one partition never waits long"),
        pytest.param(4, [300] * 24, 12, id="nor do many, while there is CPU to spare"),
        pytest.param(50, [300] * 24, 100, id="half of a core"),
        pytest.param(900, [300] * 24, 288, id="the longest"),
        pytest.param(50, [2**19] * 2, 0, id="a backlog"),
        pytest.param(50, [], 0, id="nothing came"),
    ],
)
def test_the_gap_between_fetches_follows_their_cost(monkeypatch, cpu_ms, sizes, gap_ms):
    slept = []

    async def sleep(seconds):
        slept.append(seconds)

    clock = SimpleNamespace(monotonic=lambda: 100.0, thread_time=lambda: 0.0)
    monkeypatch.setattr(spacing, "time", clock)
    monkeypatch.setattr(spacing, "asyncio", SimpleNamespace(sleep=sleep))
    fetches = spacing.Spacing()
    clock.thread_time = lambda: cpu_ms / 1_000
    asyncio.run(fetches.wait())
    fetches.answered(sizes)
    asyncio.run(fetches.wait())
    assert sum(slept) == pytest.approx(gap_ms / 1_000)
