import json
import math

import numpy as np
import pytest

from stream_pace import Market
from stream_pace.fairness import hindsight
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.report import agent_rows, conclusions, decode_report, headline
from stream_pace.fairness.solver import narrowing
from stream_pace.fairness.tracker import (
    DEFAULT_MEMORY_LIMIT_BYTES,
    KEPT_PART,
    SCOPES,
    Tracker,
    fit_memory,
)
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import parts
from stream_pace.pacing.market import run_auctions
from tests.fairness.test_hindsight import random_values
from tests.harness.needs import ROOT
from tests.harness.reference import AGENTS, POLICIES


def tracked(values, weights=None, policy="pace", settings=None, **options):
    matrix = checked_matrix(values)
    weights = weights or dict.fromkeys("abcdefghij"[: matrix.shape[1]], 1)
    market = Market(weights, policy, **settings or {})
    tracker = Tracker("m", market.definition, **options)
    for start in range(0, matrix.shape[0], 7_000):
        block = matrix[start : start + 7_000]
        winners, _, prices = run_auctions(market, *parts(block))
        tracker.add(Decided(block, winners, prices), start + 1)
    return tracker


def test_every_measure_on_a_stream_worked_by_hand():
    # a takes item 1; b, having nothing, item 2; nobody item 3. Hindsight would swap the two.
    report = tracked([[2, 2], [4, 1], [0, 0]]).report()
    a, b = report.agents.values()
    assert (report.items, report.unallocated, a.items, b.items) == (3, 1, 1, 1)
    assert (a.utility, b.utility) == (2, 1)
    assert (a.hindsight_utility, b.hindsight_utility) == pytest.approx((4, 2), rel=1e-4)
    assert report.max_relative_regret == pytest.approx(0.5, rel=1e-4)
    assert report.proportional_mean_relative_regret == pytest.approx(0.25, rel=1e-3)
    assert (a.envy, b.envy) == pytest.approx(((4 - 2) / 1.5, (2 - 1) / 1.5))
    assert (a.multiplicative_envy, b.multiplicative_envy) == (2, 2)
    assert (a.proportionality, b.proportionality) == pytest.approx((2 / 3, 2 / 3))
    assert (a.spend, b.spend) == (2 / 3, 0)
    assert report.nash_welfare == pytest.approx(math.sqrt(2))
    assert report.competitive_ratio == pytest.approx(2, rel=1e-6)
    assert report.utility_ratio == pytest.approx(1 + 1)


@pytest.mark.parametrize("policy", POLICIES)
def test_envy_equals_its_definition_under_every_policy(policy):
    values = random_values(300, 3)
    market = Market(AGENTS, policy, **POLICIES[policy])
    amounts = []
    for row in values:
        decision = market.allocate(dict(zip(AGENTS, row, strict=True)))
        amounts.append([(decision.shares or {decision.winner: 1}).get(a, 0) for a in AGENTS])
    per_share = values.T @ np.array(amounts) / [0.25, 0.25, 0.5]
    agents = tracked(values, AGENTS, policy, POLICIES[policy]).report().agents.values()
    expected = (per_share.max(axis=1) - per_share.diagonal()) / 300
    assert [agent.envy for agent in agents] == pytest.approx(expected, abs=1e-12)
    assert [agent.items for agent in agents] == pytest.approx(np.sum(amounts, axis=0))
    others = np.where(np.eye(3), 0, per_share).max(axis=1)
    times = [agent.multiplicative_envy for agent in agents]
    assert times == pytest.approx(others / per_share.diagonal())


def test_an_agent_with_no_claim_has_no_regret_and_spoils_no_product():
    report = tracked([[1, 0], [3, 0]]).report()
    assert report.agents["b"].relative_regret == 0
    assert (report.nash_welfare, report.competitive_ratio) == pytest.approx((4, 1))


def test_undefined_figures_are_null_in_json():
    text = tracked([[1, 1]]).report().to_json()
    report = json.loads(text, parse_constant=pytest.fail)
    assert (report["competitive_ratio"], report["agents"]["b"]["multiplicative_envy"]) == (
        None,
    ) * 2
    assert decode_report(text).to_json() == text


def test_the_recent_scope_covers_the_last_items_only():
    values = random_values(20_000, 3)
    report = tracked(values, recent_items=8_000).report("recent")
    assert (report.items, report.first_seq, report.complete) == (8_000, 12_001, True)
    assert [a.total_value for a in report.agents.values()] == pytest.approx(values[12_000:].sum(0))


def test_a_samples_stated_error_covers_the_true_one_and_is_not_far_above_it():
    values = random_values(120_000, 4)
    values[60_000:, 0] *= 3
    exact = tracked(values).report()
    ratios = []
    for seed in range(10):
        tracker = tracked(values, seed=seed)
        fit_memory([tracker], 2 * 2**20)
        report = tracker.report()
        assert report.hindsight_sampled
        assert report.hindsight_items < 15_000
        pairs = list(zip(report.agents.values(), exact.agents.values(), strict=True))
        assert all((a.utility, a.envy) == (b.utility, b.envy) for a, b in pairs)
        error = max(abs(a.hindsight_utility / b.hindsight_utility - 1) for a, b in pairs)
        ratios.append(error / report.hindsight_error)
    assert max(ratios) < 1
    assert np.mean(ratios) > 0.15


def test_repeated_vectors_stay_exact_in_little_memory():
    tracker = tracked(np.tile(random_values(100, 4), (2_000, 1)))
    fit_memory([tracker], 2**20)
    assert (tracker.report().hindsight_sampled, tracker.report().hindsight_items) == (
        False,
        200_000,
    )


@pytest.mark.slow
def test_the_default_limit_keeps_three_million_distinct_vectors_of_ten_values():
    tracker = tracked(random_values(3_000_000, 10, zeros=0), recent_items=100_000)
    fit_memory([tracker], DEFAULT_MEMORY_LIMIT_BYTES)
    report = tracker.report()
    assert (report.hindsight_items, report.hindsight_certified) == (3_000_000, True)


def test_one_limit_covers_all_markets_and_spares_the_small():
    trackers = [tracked(random_values(n, 4), recent_items=50_000) for n in (80_000, 60_000, 500)]
    limit = 8 * 2**20
    assert fit_memory(trackers, limit) <= limit * KEPT_PART
    assert [t.report().hindsight_sampled for t in trackers] == [True, True, False]
    assert [t.report("recent").complete for t in trackers] == [False, False, True]


def test_figures_that_the_gap_does_not_support_are_null(monkeypatch):
    values = random_values(300, 3)
    weights = {"a": 1, "b": 1, "c": 1e-3}
    exact = tracked(values, weights).report()
    monkeypatch.setattr(hindsight, "MAX_FALLBACK_BIDS", 0)
    seen = set()
    for rounds, steps in [(1, 1), *((12, steps) for steps in range(1, 9))]:
        monkeypatch.setattr(narrowing, "_FIRST_ROUNDS", rounds)
        monkeypatch.setattr(narrowing, "_MAX_STEPS", steps)
        report = tracked(values, weights).report()
        written = json.loads(report.to_json())
        known = [name for name, a in written["agents"].items() if a["relative_regret"] is not None]
        seen.add((len(known), written["competitive_ratio"] is not None))
        for name in known:
            wanted = exact.agents[name].hindsight_utility
            assert report.agents[name].hindsight_utility == pytest.approx(wanted, rel=0.01)
        if written["competitive_ratio"] is None:
            assert "Competitive ratio: -" in conclusions(report)
        else:
            assert report.competitive_ratio == pytest.approx(exact.competitive_ratio, rel=1e-4)
        assert (written["max_relative_regret"] is None) == (len(known) < 3)
    assert seen >= {(0, False), (2, True), (3, True)}


def test_envy_takes_memory_only_for_the_values_that_there_are():
    values = np.random.default_rng(0).random((3, 20_000))
    tracker = tracked(values, {f"a{number}": 1 for number in range(20_000)})
    assert tracker.ledger.cross_utilities.nnz == values.size
    report = tracker.report()
    assert (report.hindsight_certified, report.max_relative_regret) == (True, 1)
    assert report.agents["a19999"].envy == pytest.approx(values[:, -1].max() * 20_000 / 3)


def test_a_frozen_tracker_reports_without_a_copy_of_the_items():
    live = tracked(random_values(500, 3))
    live.report()
    live.add(tracked(random_values(400, 3, seed=1), recent_items=400).window, 501)
    frozen = live.frozen()
    assert frozen.report().items == 900
    assert np.shares_memory(frozen.pool.vectors.data, live.pool.vectors.data)


def test_a_frozen_tracker_is_not_moved_by_later_items():
    values = random_values(900, 3)
    live = tracked(values[:500], recent_items=300)
    later = tracked(values, recent_items=400)
    frozen = live.frozen()
    live.add(later.window, 501)
    same = tracked(values[:500], recent_items=300)
    assert [frozen.report(scope) for scope in SCOPES] == [same.report(scope) for scope in SCOPES]
    assert live.report().items == 900


def test_a_sample_takes_in_later_items_at_its_own_rate_and_scales_its_figures():
    values = random_values(120_000, 4)
    values[60_000:, 0] *= 3
    exact = tracked(values, recent_items=60_000)
    tracker = tracked(values[:60_000])
    fit_memory([tracker], 2 * 2**20)
    tracker.add(exact.window, 60_001)
    report = tracker.report()
    wanted = exact.report()
    assert report.hindsight_items == pytest.approx(tracker.pool.rate * 120_000, rel=0.03)
    assert report.hindsight_items < 30_000
    assert report.utility_ratio == pytest.approx(wanted.utility_ratio, rel=0.02)
    for name, agent in report.agents.items():
        assert 0 < agent.hindsight_error < 0.05
        best = wanted.agents[name].hindsight_utility
        assert agent.hindsight_utility == pytest.approx(best, rel=agent.hindsight_error)


def test_the_recent_scope_never_spans_a_gap():
    tracker = tracked(random_values(50, 3), recent_items=100)
    tracker.add(tracker.window.last(20), 71)
    recent = tracker.report("recent")
    total = tracker.report()
    assert (recent.items, recent.first_seq, recent.last_seq, recent.complete) == (20, 71, 90, False)
    assert (total.items, total.first_seq, total.last_seq, total.complete) == (70, 1, 90, False)
    assert not tracker.is_all_recent
    assert conclusions(total)[2:] == ["Covers only 70 items, of seq 1 to 90."]


def test_envy_is_given_up_when_it_is_what_takes_the_memory():
    tracker = tracked(np.ones((200, 200)), dict.fromkeys(map(str, range(200)), 1))
    tracker.pool.merge()
    assert fit_memory([tracker], 2**20) == tracker.pool.size_bytes + tracker.window.size_bytes
    report = tracker.report()
    assert (math.isnan(report.agents["0"].envy), report.hindsight_sampled) == (True, False)


def test_a_report_as_people_read_it():
    report = tracked([[2, 2], [4, 1], [0, 0]], {"a": 1, "<b>": 1}).report()
    assert headline(report) == "Market m: 3 items by pace, 1 that nobody valued"
    assert agent_rows(report) == [
        ["a", "1", "1", "2", "4", "50.00%", "1.33"],
        ["<b>", "1", "1", "1", "2", "50.00%", "0.667"],
    ]
    assert conclusions(report) == [
        "Relative regret: worst 50.00%, mean 50.00% (splitting every item by weight: mean 25.00%)",
        "Competitive ratio: 2.0000",
    ]
    assert report._repr_html_().endswith(
        "<table><thead><tr><th>agent</th><th>weight</th><th>items</th><th>utility</th>"
        "<th>hindsight</th><th>regret</th><th>envy</th></tr></thead><tbody>"
        "<tr><td>a</td><td>1</td><td>1</td><td>2</td><td>4</td><td>50.00%</td><td>1.33</td></tr>"
        "<tr><td>&lt;b&gt;</td><td>1</td><td>1</td><td>1</td><td>2</td><td>50.00%</td>"
        f"<td>0.667</td></tr></tbody></table><p>{'<br>'.join(conclusions(report))}</p></div>"
    )
    report.slots = 3
    assert "by pace with 3 slots," in headline(report)


@pytest.mark.parametrize(("agents", "first"), [(50, "0"), (51, "50")])
def test_too_many_agents_to_show_are_shown_worst_first(agents, first):
    values = np.eye(agents)[[*range(agents - 1), 0]]
    values[-1, -1] = 1
    report = tracked(values[::-1], dict.fromkeys(map(str, range(agents)), 1)).report()
    assert agent_rows(report)[0][0] == first
    assert report._repr_html_().count("<tr>") == 51
    assert ("the 50 worst off of 51 agents" in report._repr_html_()) == (agents > 50)


def test_an_agent_that_the_sample_lacks_has_an_unknown_regret_and_spoils_no_bound():
    values = random_values(60_000, 3)
    values[:, 2] = 0
    values[0] = 0, 0, 1
    tracker = tracked(values)
    fit_memory([tracker], 2**17)
    report = tracker.report()
    assert (report.agents["c"].hindsight_error, report.hindsight_error) == (1, 1)
    assert math.isnan(report.agents["c"].relative_regret)
    assert report.utility_ratio == pytest.approx(2 / 3, rel=0.05)
    assert conclusions(report)[-1].startswith(
        f"Hindsight is from a sample of {report.hindsight_items:,} items, with an error of about 1"
    )


def test_what_is_too_small_to_matter_is_not_shrunk():
    tracker = tracked(random_values(100, 3), recent_items=100)
    sizes = tracker.sizes()
    assert fit_memory([tracker], 1) == sum(sizes.values())
    assert tracker.sizes() == sizes


def test_a_simulation_has_the_memory_limit_that_the_manual_gives_the_monitor():
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    assert f"default `--memory-limit` of {DEFAULT_MEMORY_LIMIT_BYTES / 2**30:g} GiB" in manual
