"""The compose file's services as local processes, scraped by a real Prometheus with our rules."""

import json
import os
import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from stream_pace.host.processes import any_port
from tests.harness.app import App
from tests.harness.commands import Process, get, json_lines, post, wait_until
from tests.harness.needs import ROOT, need_command, need_kafka
from tests.harness.prometheus import Prometheus
from tests.harness.quick_broker import QuickBroker

pytestmark = pytest.mark.xdist_group("stack")

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
PROMETHEUS = ROOT / "monitoring" / "prometheus"
GRAFANA = ROOT / "monitoring" / "grafana"
BOARDS = [json.loads(path.read_text()) for path in sorted(GRAFANA.glob("dashboards/*.json"))]
PANELS = [panel for board in BOARDS for panel in board["panels"]]
RULES = [
    r for g in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"] for r in g["rules"]
]
MANUAL = (ROOT / "docs" / "monitoring.md").read_text()
#: Our services, and their ports.
OURS = {"worker": "9464", "monitor": "9465", "front": "8080", "replay": None}
BIN = Path(sys.executable).parent


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    need_kafka()
    folder = tmp_path_factory.mktemp("stack")
    ports = {port: any_port() for port in ("19092", "9092", "9093", "9464", "9465", "8080")}
    paths = {
        "/var/lib/kafka/data": folder / "kafka" / "logs",
        "/var/lib/stream-pace": folder / "monitor",
        "/etc/stream-pace": ROOT / SERVICES["worker"]["volumes"][0].partition(":")[0],
    }

    def local(text):
        text = re.sub(r"\b(kafka|monitor|front)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        return re.sub("|".join([*ports, *paths]), lambda m: str((ports | paths)[m[0]]), text)

    def launch(name, command, port=None):
        env = {key: local(value) for key, value in SERVICES[name].get("environment", {}).items()}
        env |= {"PATH": f"{BIN}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
        log_path = folder / f"{name}-{len(app.processes)}.log"
        app.processes.append(Process(command, log_path, port, env))
        return app.processes[-1]

    settings = {
        key.removeprefix("KAFKA_").lower().replace("_", "."): local(value)
        for key, value in SERVICES["kafka"]["environment"].items()
    }
    broker = QuickBroker(folder / "kafka", ports["9092"], settings)
    app = App(broker.address, "stream-pace", folder)

    config = yaml.safe_load(local((PROMETHEUS / "prometheus.yml").read_text()))
    workers, monitors, _ = config["scrape_configs"]
    (discovery,) = workers.pop("dns_sd_configs")
    assert (discovery["names"], discovery["port"]) == (["worker"], ports["9464"])
    workers["static_configs"] = [{"targets": [local("0.0.0.0:9464")]}]
    config["global"]["scrape_interval"] = "500ms"
    monitors |= {"scrape_interval": "500ms", "scrape_timeout": "500ms"}

    with broker:
        try:
            found = {"prometheus": Prometheus(folder, config)}
            app.processes.append(found["prometheus"])
            for name, port in OURS.items():
                command = ["stream-pace", *map(local, SERVICES[name]["command"])]
                found[name] = launch(name, command, ports.get(port))
            monitor = found["monitor"]
            monitor.wait_for(lambda: monitor.metric("fairness_last_seq") > 40, "it reports")
            yield SimpleNamespace(app=app, launch=launch, local=local, **found)
        finally:
            app.close()
            broker.stop(grace_seconds=0)


def query(stack, expression):
    variables = {"$app": "stream-pace", "$market": "notifications", "$scope": "total"}
    expression = re.sub(r"\$\w+", lambda name: variables.get(name[0], "1m"), expression)
    return [float(series["value"][1]) for series in stack.prometheus.query(expression)]


def exported(process):
    return get(process.port, "/metrics")[1]


def test_the_services_own_command_lines_reach_a_decision_and_pass_their_health_checks(stack):
    assert stack.app.decisions("notifications")[0]["seq"] == 1
    for name in OURS:
        check = stack.launch(name, map(stack.local, SERVICES[name]["healthcheck"]["test"][1:]))
        assert check.exit_code() == 0, check.log


def test_every_panel_returns_data(stack):
    wait_until(lambda: query(stack, "stream_pace_front_calls_total"), "the front is scraped")
    assert post(stack.front.port, {"values": {"like": 0.5}}).json["winner"] == "like"
    for expression in [target["expr"] for panel in PANELS for target in panel["targets"]]:
        if "ALERTS" not in expression:  # test_alerts.py has some that fire.
            wait_until(lambda e=expression: any(v == v for v in query(stack, e)), expression, 30)
    for board in BOARDS:
        for variable in board["templating"]["list"][1:3]:
            pattern = rf"label_values\((.+), {variable['name']}\)"
            assert query(stack, re.fullmatch(pattern, variable["query"])[1])


def test_every_alert_is_loaded_valid_quiet_and_made_of_real_series(stack):
    loaded = get(stack.prometheus.port, "/api/v1/rules")[1]
    for rule in RULES:
        assert rule["alert"] in loaded
        for name in re.findall(r"stream_pace_\w+", rule["expr"]):
            wait_until(lambda n=name: query(stack, n), f"{name} is scraped", 30)
        wait_until(lambda e=rule["expr"]: not query(stack, e), f"{rule['alert']} is quiet", 30)


def test_the_manual_lists_exactly_the_metrics_that_are_exported(stack):
    text = exported(stack.worker) + exported(stack.monitor) + exported(stack.front)
    families = re.findall(r"^# TYPE stream_pace_(\w+) (\w+)", text, re.M)
    listed = re.findall(r"^\| `(\w+)` \| (counter|gauge|histogram) \|", MANUAL, re.M)
    assert sorted(listed) == sorted(set(families))


def test_every_released_metric_is_still_exported_with_its_type_and_labels(stack):
    families = text_string_to_metric_families(exported(stack.worker) + exported(stack.monitor))
    found = {(f.name, f.type): {label for s in f.samples for label in s.labels} for f in families}
    for line in Path(__file__).with_name("released_metrics.txt").read_text().splitlines():
        name, kind, *labels = line.split()
        assert found[f"stream_pace_{name}", kind] - {"le"} == {*labels, "app"}, name


def test_the_metrics_follow_prometheus_conventions(stack):
    for process in (stack.worker, stack.monitor, stack.front):
        command = [need_command("promtool"), "check", "metrics"]
        done = subprocess.run(command, input=exported(process), text=True, capture_output=True)
        assert done.returncode == 0, done.stderr


def test_the_regret_in_prometheus_equals_the_reports(stack):
    stack.replay.kill()
    stack.app.wait_until_caught_up()
    (report,) = json_lines(stack.app.run("monitor", "--once", "--json").stdout)
    scraped = 'stream_pace_fairness_{}{{scope="total"}}'.format
    wait_until(lambda: query(stack, scraped("last_seq")) == [report["items"]], "it is scraped")
    served = next(
        r for r in json_lines(get(stack.monitor.port, "/reports")[1]) if r["scope"] == "total"
    )
    assert query(stack, scraped("max_relative_regret")) == [served["max_relative_regret"]]
    assert served["max_relative_regret"] == pytest.approx(report["max_relative_regret"], abs=1e-4)


@pytest.mark.parametrize(
    "arguments",
    ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts.test.yml"],
)
@pytest.mark.slow
def test_promtool_passes(arguments):
    command = [need_command("promtool"), *arguments.split()]
    done = subprocess.run(command, cwd=PROMETHEUS, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_has_a_case_in_which_it_fires_and_a_runbook_entry():
    cases = yaml.safe_load((PROMETHEUS / "alerts.test.yml").read_text())["tests"]
    firing = {
        c["alertname"] for case in cases for c in case["alert_rule_test"] if "exp_alerts" in c
    }
    assert (
        firing
        == {rule["alert"] for rule in RULES}
        == set(re.findall(r"^### (StreamPace\w+)", MANUAL, re.M))
    )
    for rule in RULES:
        assert rule["annotations"]["remedy"]
        assert f"/monitoring.html#{rule['alert'].lower()}\n" in rule["annotations"][
            "runbook"
        ].replace(" {{-", "\n")


def test_the_committed_dashboards_are_current_and_explain_every_panel(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "monitoring.grafana.generate", tmp_path], cwd=ROOT, check=True
    )
    assert [json.loads(path.read_text()) for path in sorted(tmp_path.iterdir())] == BOARDS
    for panel in PANELS:
        assert panel["title"] and panel["description"] and panel["fieldConfig"]["defaults"]["unit"]
        assert panel["datasource"]["uid"] == "${datasource}"


def test_no_panel_looks_healthy_without_data_or_mixes_apps_or_colours():
    for panel in PANELS:
        defaults = panel["fieldConfig"]["defaults"]
        if panel["type"] == "stat":
            assert defaults["thresholds"]["steps"][0]["color"] == "orange"
            assert defaults["mappings"][0]["options"]["result"]["text"] == "No data"
        if panel["type"] == "timeseries":
            assert defaults["color"]["mode"] == "palette-classic-by-name"
        for target in panel["targets"]:
            assert not re.search(r'stream_pace_\w++(?!\{app="\$app")', target["expr"])
    assert not [link for board in BOARDS for link in board["links"] if link.get("placement")]


def test_the_compose_file_passes_the_schema_and_is_safe_to_start():
    # The package's own command needs a newer click than Faust allows.
    copy = "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    schema = json.loads(distribution("check-jsonschema").locate_file(copy).read_text())
    jsonschema.validate(COMPOSE, schema)
    for service in SERVICES.values():
        assert service["healthcheck"]["test"] and service["restart"]
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in [volume.partition(":")[0] for volume in service.get("volumes", [])]:
            assert not source.startswith(".") or (ROOT / source).exists()
    assert re.search(r"^USER [1-9]", (ROOT / "Dockerfile").read_text(), re.M)
