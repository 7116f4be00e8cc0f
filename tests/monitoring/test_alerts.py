"""Trouble staged against real processes and a real Prometheus, with the rules' durations scaled."""

import itertools
import json
import random
import threading
import time
from contextlib import contextmanager

from tests.harness.brokers import start
from tests.harness.commands import get, wait_until
from tests.harness.needs import ROOT
from tests.harness.prometheus import Prometheus

SPEED = 15
FOUR = dict.fromkeys(["like", "comment", "digest", "story"], 1)
_chance = random.Random(0)


def items(count, market, agents=FOUR):
    return [
        {"market": market, "values": {a: _chance.random() for a in agents}} for _ in range(count)
    ]


@contextmanager
def steady_traffic(app, markets):
    """About 200 items per second in each market."""
    done = threading.Event()
    producer = app.producer()

    def send():
        while not done.wait(0.1):
            for market in markets:
                app.send(items(20, market), producer=producer, key=market)

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_huge_value_a_flood_and_a_floor_each_fire_an_alert_and_outlast_a_monitors_restart(app):
    markets = {name: {"agents": FOUR} for name in ("calm", "spiked", "flooded", "adaptive")}
    markets["floored"] = {"agents": FOUR, "min_value": {"like": 0.5, "story": 2}}
    markets["adaptive"]["policy"] = "adaptive"
    worker = app.create(markets).worker()
    huge = {"values": {"like": 9.2e18}}
    for market in ("spiked", "adaptive"):
        app.send([*items(4_000, market), huge | {"market": market}])
    for market in ("flooded", "adaptive"):
        app.send(items(60_000, market, ["comment", "digest", "story"]))
    app.wait_until_caught_up()
    monitor = app.monitor()
    monitor.wait_until_ready()
    prometheus = Prometheus.watching(app, [worker], [monitor], SPEED)

    with steady_traffic(app, markets):
        wanted = {"AgentStarved", "AgentFlooding"}
        wait_until(
            lambda: len(prometheus.query(f"count by (market) ({firing('AgentStarved')})")) == 2,
            "both starve",
        )
        wait_until(lambda: "AgentFloored" in prometheus.firing(), "the floor is noticed")
        assert prometheus.firing()["AgentFloored"]["agents"] == "story "
        assert prometheus.firing().keys() >= wanted
        alert = prometheus.firing()["AgentFlooding"]
        assert (alert["app"], alert["market"], alert["agents"]) == (app.name, "flooded", "like ")
        monitor.stop()
        monitor = app.monitor(port=monitor.port)
        while get(monitor.port, "/readyz")[0] != 200:
            assert prometheus.firing().keys() >= wanted

    fired = prometheus.query(
        "count by (alertname, market) (count_over_time(ALERTS{alertstate='firing'}[1h]))"
    )
    assert {tuple(series["metric"].values()) for series in fired} == {
        ("StreamPaceAgentStarved", "spiked"),
        ("StreamPaceAgentStarved", "flooded"),
        ("StreamPaceAgentFlooding", "flooded"),
        ("StreamPaceAgentFloored", "floored"),
    }
    board = json.loads((ROOT / "monitoring/grafana/dashboards/fairness.json").read_text())
    (panel,) = (panel for panel in board["panels"] if panel["title"] == "Firing alerts")
    assert len(prometheus.query(panel["targets"][0]["expr"].replace("$app", app.name))) == 4


def firing(name):
    return f'ALERTS{{alertname="StreamPace{name}", alertstate="firing"}}'


def test_an_outage_fires_before_the_processes_give_up_and_goes_on_after(own_broker, new_app):
    broker = own_broker()
    start(broker)
    app = new_app(broker.address).create({"m": {"agents": FOUR}})
    flags = "--stuck-after", 60 // SPEED + 2, "--give-up-after", 25
    worker = app.worker(*flags).wait_until_ready()
    monitor = app.monitor(*flags).wait_until_ready()
    prometheus = Prometheus.watching(app, [worker], [monitor], SPEED)
    assert monitor.samples("monitor_lag_offsets") and worker.samples("lag_offsets")
    assert get(monitor.port, "/healthz")[0] == 200
    # A process that Prometheus has never seen in contact would look cut off before the other.
    in_contact = "changes(stream_pace_kafka_last_contact_timestamp_seconds[3s]) > 0"
    wait_until(lambda: len(prometheus.query(in_contact)) == 2, "both are seen in contact")

    broker.stop(grace_seconds=0)
    worker.wait_for(lambda: "KafkaUnreachable" in prometheus.firing(), "the alert fires")
    assert prometheus.ever_fired() <= {"KafkaUnreachable"}
    monitor.wait_for(lambda: get(monitor.port, "/healthz")[0] == 503, "it says that it is stuck")
    worker.wait_for(lambda: not worker.samples("lag_offsets"), "lag is unknown, and not 0")
    assert worker.exit_code() == 1
    monitor.kill()
    wait_until(lambda: "WorkerDown" in prometheus.firing(), "the worker is missed")
    assert "KafkaUnreachable" in prometheus.firing()


def test_a_calm_run_and_a_rolling_restart_fire_nothing_and_count_no_win_twice(app):
    markets = {name: {"agents": FOUR} for name in ("a", "b", "c", "d")}
    app.create(markets, partitions=4)
    workers = [app.worker(), app.worker()]
    monitor = app.monitor()
    for process in (*workers, monitor):
        process.wait_until_ready()
    prometheus = Prometheus.watching(app, workers, [monitor], SPEED // 2)
    began = time.time()
    with steady_traffic(app, markets):
        for position, old in enumerate(list(workers)):
            old.wait_for(lambda w=old: w.metric("agent_wins_total") > 2_000, "it has worked")
            old.stop()
            workers[position] = app.worker(port=old.port).wait_until_ready()
        monitor.stop()
        app.monitor(port=monitor.port).wait_until_ready()
        workers[1].wait_for(lambda: workers[1].metric("agent_wins_total") > 2_000, "it has worked")
    app.wait_until_caught_up()
    wins = len(app.decisions())

    counted = sum(
        later - earlier if later >= earlier else later
        for series in prometheus.query("stream_pace_agent_wins_total[1h]")
        for earlier, later in itertools.pairwise(float(value) for _, value in series["values"])
    )
    (increase,) = prometheus.query("sum(increase(stream_pace_agent_wins_total[1h]))")
    print(wins, counted, increase["value"][1], time.time() - began)
    assert 0.8 * wins < counted <= wins
    # increase() carries each series on for up to one scrape past its last, at its mean rate.
    series_per_agent = 2
    one_scrape = 0.5 * 200 * len(markets)
    assert float(increase["value"][1]) <= wins + series_per_agent * one_scrape
    assert prometheus.ever_fired() == set()


def test_with_5000_agents_20_reports_do_not_double_the_series(app):
    agents = [f"agent-{number}" for number in range(5_000)]
    worker = app.create({"m": {"agents": dict.fromkeys(agents, 1)}}).worker()
    monitor = app.monitor()
    ever = set()
    counts = []
    for report in range(1, 21):
        app.send(item for _ in range(100) for item in items(1, "m", _chance.sample(agents, 3)))
        done = f'scope="total"}} {100.0 * report}\n'
        monitor.wait_for(
            lambda line=done: line in get(monitor.port, "/metrics")[1], "it has reported"
        )
        for process in (worker, monitor):
            lines = get(process.port, "/metrics")[1].splitlines()
            ever |= {line.rpartition(" ")[0] for line in lines if line.startswith("stream_pace")}
        counts.append(len(ever))
    print(counts)
    assert 20_000 < counts[0] < counts[-1] <= 2 * counts[0]
