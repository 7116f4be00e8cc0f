import numpy as np
import pytest

from stream_pace.numeric.sparse import checked_matrix
from stream_pace.replay.arrivals import ORDERS, arrive
from stream_pace.replay.options import Arrivals
from stream_pace.replay.publishing.schedule import Schedule
from stream_pace.replay.sources.datasets import synthetic
from stream_pace.replay.sources.source import Source

RANDOM = [order for order in ORDERS if order != "temporal"]


def events(order, items=50_000, seed=0, size=803):
    source = Source("", ["a"], checked_matrix(np.arange(size)[:, None]), np.arange(size))
    return np.concatenate(list(arrive(source, Arrivals(order, items, seed))))


@pytest.mark.parametrize("order", RANDOM)
def test_a_random_order_is_seeded_and_a_short_run_starts_a_long_one(order):
    assert events(order, 20_000).tolist() == events(order)[:20_000].tolist()
    assert events(order, 500, seed=1).tolist() != events(order, 500).tolist()
    assert events(order, 5, size=1).tolist() == [0] * 5


@pytest.mark.parametrize("order", RANDOM)
def test_an_endless_order_is_streamed(order):
    assert 0 < len(next(arrive(synthetic.starvation(), Arrivals(order, 2**53)))) < 100_000


def test_temporal_gives_each_event_once():
    assert events("temporal").tolist() == list(range(803))


def test_periodic_step_k_draws_from_run_k_mod_q():
    drawn = events("periodic")
    assert (drawn // 8).tolist() == [step % 100 for step in range(50_000)]
    assert len(set(drawn)) == 800


@pytest.mark.parametrize(("order", "part"), [("iid", 0), ("ergodic", 0.99), ("blocks", 255 / 256)])
def test_how_often_an_event_is_followed_by_the_next(order, part):
    assert np.mean(np.diff(events(order)) % 803 == 1) == pytest.approx(part, abs=0.002)


def test_corruption_favours_the_first_agent_on_a_twentieth_of_steps():
    assert np.mean(events("corrupted") >= 803 - 8) == pytest.approx(0.05 + 0.95 * 0.01, abs=0.003)


def test_neither_rate_nor_speed_drifts():
    by_rate = Schedule(rate=3)
    by_speed = Schedule(speed=7)
    assert [by_rate.due(None) for _ in range(300_001)][-1] == 100_000
    assert [by_speed.due(ts) for ts in range(700_001)][-1] == pytest.approx(100_000, abs=1e-4)


def test_synthetic_notifications_are_as_unkind_to_like_as_the_real_ones():
    source = synthetic.make("notifications")
    like = source.vectors.toarray()[:, source.agents.index("like")]
    assert (like[:8_000].any(), like[8_000:23_000].any(), like[23_000:].any()) == (
        True,
        False,
        True,
    )
    assert "made-up" in source.label
