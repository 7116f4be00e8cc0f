"""Rows and floors on Kafka: the worker, both clients, the monitor, its page and the audit."""

import asyncio
import json

import numpy as np
import pytest

from stream_pace import AsyncClient, Client
from stream_pace.replay import simulate
from tests.harness.commands import get, json_lines
from tests.harness.reference import POLICIES, ROW_AGENTS, expected_rows, make_rough_items

ROWS = {
    "pace": {"positions": [1, 0.5, 0.5], "min_value": {"like": 0.3, "news": 1e9}},
    "seeded": {"slots": 3},
    "adaptive": {"positions": [2, 1, 0.1], "min_value": 0.1},
}
MARKETS = {
    policy: {"agents": ROW_AGENTS, "policy": policy, **keys, **POLICIES[policy]}
    for policy, keys in ROWS.items()
}


def test_rows_are_the_plain_rules_through_sigkill_and_every_reader_sees_them(app, tmp_path):
    items = {name: make_rough_items(6_000, ROW_AGENTS, name) for name in MARKETS}
    sent = [item for three in zip(*items.values(), strict=True) for item in three]
    first = app.create(MARKETS).worker().wait_until_ready()
    app.send(sent[:6_000])
    app.wait_until_caught_up()
    folder = "--state-dir", tmp_path / "monitor"
    app.run("monitor", "--once", *folder)
    first.stop()
    app.send(sent[6_000:-2])
    assert app.worker(fault="decisions").exit_code() == -9
    worker = app.worker()

    async def ask(item):
        async with AsyncClient(app.bootstrap, app.name) as client:
            return await client.decide(item["values"], market=item["market"], id=item["id"])

    expected = {name: expected_rows(name, items[name], **ROWS[name]) for name in MARKETS}
    with Client(app.bootstrap, app.name) as client:
        last = client.decide(sent[-2]["values"], market="seeded", id=sent[-2]["id"])
        assert [win.agent for win in last.winners] == expected["seeded"][-1]
        assert [w.agent for w in asyncio.run(ask(sent[-1])).winners] == expected["adaptive"][-1]
        for name in MARKETS:
            decisions = list(client.decisions(name, idle_seconds=0))
            assert [[win["agent"] for win in d.winners] for d in decisions] == expected[name]
    assert {len(row) for row in expected["pace"]} == {0, 1, 2, 3}
    assert app.verify()["winners_checked"] == 18_000
    status = app.run("status").stdout
    assert "by seeded with 3 slots" in status
    assert "by pace with positions 1 / 0.5 / 0.5" in status
    assert status.count("below min_value") == status.count('values of "news" are below') == 1
    bids = sum(item["values"].get("news", 0) > 0 for item in items["pace"])
    stored = json.loads(app.run("status", "--json").stdout)["markets"]
    assert stored["pace"]["agents"]["news"]["floored_values"] == bids
    assert "floored_values" not in stored["seeded"]["agents"]["news"]
    counted = worker.samples("values_floored_total")
    assert {each.labels["market"] for each in counted if each.value} == {"pace", "adaptive"}
    assert len(counted) == 2

    monitor = app.monitor(*folder).wait_until_ready()
    monitor.wait_for(
        lambda: monitor.metric("fairness_last_seq", scope="total") == 18_000, "it is done"
    )
    reports = json_lines(get(monitor.port, "/reports")[1])
    (report,) = (r for r in reports if (r["market"], r["scope"]) == ("pace", "total"))
    values = np.array([[item["values"].get(a, 0) for a in ROW_AGENTS] for item in items["pace"]])
    for name, agent in simulate(values, weights=ROW_AGENTS, **ROWS["pace"]).agents.items():
        for field in ("items", "utility", "spend", "envy", "hindsight_utility"):
            assert report["agents"][name][field] == pytest.approx(getattr(agent, field), rel=1e-3)
    assert monitor.metric("fairness_agent_floored_values", market="pace", agent="news") == bids
    assert monitor.metric("fairness_floored_agents") == 1
    page = json.loads(get(monitor.port, "/page.json?market=pace")[1])["market"]
    assert (page["report"]["slots"], sum(a["part"] for a in page["agents"])) == (
        3,
        pytest.approx(1),
    )
