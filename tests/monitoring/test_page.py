"""The live page, in a real browser."""

import re
import signal

import pytest

from tests.harness.browser import Browser
from tests.harness.commands import COMMAND, Process, wait_until
from tests.harness.reference import make_items

pytestmark = pytest.mark.xdist_group("browser")

SCRIPT = "<script>document.title='run'</script>"
IMAGE = '<img src=x onerror="alert(1)"> & #é'
AGENTS = {"like": 1, SCRIPT: 1, "w" * 200: 2}

#: For each agent, those of its state and of its bar.
COLOURS = """[...document.querySelectorAll('#agents tr')].map(row => [
    getComputedStyle(row.querySelector('.state')).color,
    getComputedStyle(row.querySelector('.part')).backgroundColor])"""


@pytest.fixture(scope="module")
def browser():
    with Browser() as running:
        yield running


def test_it_draws_follows_shows_the_starved_agent_as_text_and_says_when_it_is_stale(app, browser):
    worker = app.create({name: {"agents": AGENTS} for name in ("calm", IMAGE)}).worker()
    app.send(make_items(5_000, "calm", AGENTS) + make_items(5_000, IMAGE, AGENTS))
    monitor = app.monitor().wait_until_ready()
    browser.emulate(1_280, 800)
    browser.get(address := f"http://127.0.0.1:{monitor.port}/")
    wait_until(lambda: browser.texts("#markets td:last-child") == ["5,000"] * 2, "it is drawn")
    assert browser.texts("#markets .state") == ["fair"] * 2

    later = make_items(2_000, IMAGE, AGENTS, start=5_000)
    app.send([{"market": IMAGE, "values": {SCRIPT: 9.2e18}}, *later])
    wait_until(lambda: "7,001" in browser.texts("#markets td"), "it has followed")
    assert browser.texts("#markets td")[:2] == [IMAGE, f"starved: {SCRIPT}"]
    first_row = browser.texts("#agents td")[:4]
    # It still wins the items that nobody else values.
    valued = [item["values"] for item in later if item["values"]]
    part = sum(list(values) == [SCRIPT] for values in valued) / len(valued)
    assert first_row[:2] + first_row[3:] == [SCRIPT, "starved", f"{part:.1%} / 25.0%"]
    colours = browser.value(COLOURS)
    assert colours[0][0] != colours[1][0]
    assert all(state == bar for state, bar in colours)
    assert [len(browser.texts(f"#{chart} polyline")) for chart in ("regret", "rate", "lag")] == [
        2,
        1,
        1,
    ]
    assert (browser.texts("main script, main img"), browser.title) == (
        [],
        f"stream-pace: {app.name}",
    )

    for position, name in [(1, "calm"), (0, IMAGE)]:
        browser.value(f"document.querySelectorAll('#markets a')[{position}].click()")
        wait_until(lambda n=name: browser.texts("#market") == [n], "the market is chosen")
    requests = browser.value("performance.getEntriesByType('resource').map(each => each.name)")
    assert requests and all(request.startswith(address) for request in requests)
    assert browser.get_log("browser") == []

    background = "getComputedStyle(document.body).backgroundColor.match(/\\d+/g).map(Number)"
    assert min(browser.value(background)) > 200
    browser.emulate(360, 740, "dark")
    assert max(browser.value(background)) < 50
    assert browser.value("document.documentElement.scrollWidth") == 360

    assert browser.texts(".warning") == []
    worker.kill()
    monitor.signal(signal.SIGTERM)
    wait_until(lambda: "stale" in "".join(browser.texts(".warning")), "it says so")
    app.monitor(port=monitor.port)
    wait_until(lambda: not browser.texts(".warning"), "it has recovered by itself")


def test_a_market_with_slots_shows_each_agents_part_of_them(app, browser):
    agents = dict.fromkeys("abcd", 1)
    app.create({"row": {"agents": agents, "slots": 2}}).worker()
    app.send([{"market": "row", "values": agents}] * 5_000)
    browser.get(f"http://127.0.0.1:{app.monitor().wait_until_ready().port}/")
    wait_until(lambda: browser.texts("#markets td:last-child") == ["5,000"], "it is drawn")
    assert "Policy pace with 2 slots" in browser.texts("main")[0]
    assert browser.texts("#agents td:nth-child(4)") == ["25.0% / 25.0%"] * 4
    assert browser.texts("#markets .state") == ["fair"]


def test_one_market_fills_the_first_screen_and_a_verdict_in_doubt_is_not_called_fair(app, browser):
    agents = dict.fromkeys("abcdefghij", 1)
    app.create({"m": {"agents": agents, "policy": "adaptive"}}).worker()
    app.send(make_items(3_000, "m", agents))
    browser.emulate(1_280, 800)
    browser.get(f"http://127.0.0.1:{app.monitor('--recent-items', 25).wait_until_ready().port}/")
    wait_until(lambda: browser.texts("#markets td:last-child") == ["3,000"], "it is drawn")
    assert browser.texts("#tally, #markets .state") == ["1 market, 1 unknown.", "unknown"]
    assert "raise --recent-items" in browser.texts("#doubts")[0]
    overview, history, detail, charts = (
        browser.value(f"document.getElementById('{name}').getBoundingClientRect()")
        for name in ("overview", "history", "detail", "charts")
    )
    assert overview["height"] < detail["height"] / 2
    assert (history["left"], history["bottom"]) == (overview["left"], charts["bottom"])


@pytest.mark.parametrize("java", ["with Java", "without Java"])
def test_the_demo_can_be_watched_until_ctrl_c(browser, request, tmp_path, java):
    env = {"PATH": "", "JAVA_HOME": ""}
    if java == "with Java":
        request.getfixturevalue("quick_java")
        env = {}
    demo = Process([*COMMAND, "demo"], tmp_path / "log", env=env)
    try:
        demo.wait_for_log("Replaying")
        browser.get(re.search(r"live page is at (\S+)", demo.log)[1])
        counts = set()

        def has_seen_it_grow():
            counts.update(browser.texts("#markets td:last-child"))
            return len(counts - {"0", "41,072"}) >= 3

        wait_until(has_seen_it_grow, "three reports of the replay have shown")
        assert len(browser.texts("#agents tr")) == 4
    finally:
        demo.signal(signal.SIGINT)
        assert demo.exit_code() == 0
    assert "Traceback" not in demo.log


def test_it_shows_positions_and_warns_of_an_agent_whose_values_are_all_floored(app, browser):
    app.create({"m": {"agents": AGENTS, "positions": [1, 0.25], "min_value": {SCRIPT: 2}}}).worker()
    items = make_items(300, "m", AGENTS)
    app.send(items)
    browser.get(f"http://127.0.0.1:{app.monitor().wait_until_ready().port}/")
    wait_until(lambda: browser.texts("#markets td:last-child") == ["300"], "it is drawn")
    assert browser.texts("#markets td")[1] == f"floored: {SCRIPT}"
    assert f'values of "{SCRIPT}" are below min_value' in browser.texts("#floored")[0]
    (about,) = browser.texts("#about")
    assert "with positions 1 / 0.25" in about
    assert f"taken out {sum(SCRIPT in item['values'] for item in items)} values" in about
