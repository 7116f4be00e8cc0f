"""examples/kubernetes.yml: against the schemas, and with its containers as local processes."""

import re
import subprocess

import kubernetes_validate
import pytest
import yaml

from stream_pace.host.processes import any_port
from tests.harness.commands import COMMAND, Process, get, json_lines, post
from tests.harness.needs import ROOT, need_command
from tests.harness.reference import make_items

RESOURCES = list(yaml.safe_load_all((ROOT / "examples" / "kubernetes.yml").read_text()))
DATA = {r["metadata"]["name"]: r["data"] for r in RESOURCES if r["kind"] == "ConfigMap"}
WORKLOADS = [r["spec"] for r in RESOURCES if r["kind"] in ("Deployment", "StatefulSet")]


@pytest.mark.parametrize("version", ["1.28", "1.34"])
def test_every_resource_passes_the_strict_schema(version):
    for resource in RESOURCES:
        kubernetes_validate.validate(resource, version, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(RESOURCES[0] | {"misspelt": 1}, version, strict=True)


def test_promtool_accepts_the_scrape_configuration(tmp_path):
    config = yaml.safe_load(DATA["stream-pace-scraping"]["prometheus.yml"])
    del config["scrape_configs"][0]["kubernetes_sd_configs"]  # Debian's build leaves that out.
    (path := tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    subprocess.run([need_command("promtool"), "check", "config", path], check=True)


def start_pod(app, workload, index):
    pod = workload["template"]["spec"]
    port = any_port()
    (container,) = pod["containers"]
    folder = app.folder / f"pod-{len(app.processes)}"
    volumes = {volume["name"]: volume for volume in pod.get("volumes", [])}
    local = {"kafka:9092": app.bootstrap, "0.0.0.0": "127.0.0.1"}
    local[str(container["ports"][0]["containerPort"])] = port
    for mount in container["volumeMounts"]:
        (mounted := folder / mount["name"]).mkdir(parents=True)
        local[mount["mountPath"]] = mounted
        if source := volumes.get(mount["name"], {}).get("configMap"):
            for name, text in DATA[source["name"]].items():
                (mounted / name).write_text(text)
        if "secret" in volumes.get(mount["name"], {}):
            (mounted / "tokens").write_text("a-token")

    env = DATA[container["envFrom"][0]["configMapRef"]["name"]] | {"STREAM_PACE_APP": app.name}
    env |= {variable["name"]: str(index) for variable in container.get("env", [])}
    env["STREAM_PACE_MONITOR_PORT"] = env["STREAM_PACE_METRICS_PORT"] = "tcp://127.0.0.1:1"

    def localised(text):
        return re.sub("|".join(map(re.escape, local)), lambda match: str(local[match[0]]), text)

    command = [*COMMAND, *map(localised, container["args"])]
    env = {name: localised(value) for name, value in env.items()}
    app.processes.append(process := Process(command, folder / "log", port, env))
    probes = ("startupProbe", "readinessProbe", "livenessProbe")
    return process, [container[probe]["httpGet"]["path"] for probe in probes]


def test_the_containers_pass_their_probes_and_one_monitor_reports_the_market(app):
    pods = [start_pod(app, spec, index) for spec in WORKLOADS for index in range(spec["replicas"])]
    pods[0][0].wait_until_ready()
    app.send(make_items(50, "notifications"))
    for process, paths in pods:
        for path in paths:
            process.wait_for(lambda p=process, at=path: get(p.port, at)[0] == 200, f"{path} passes")
    monitors = [process for process, _ in pods[2:4]]

    def reported():
        return [r["items"] for m in monitors for r in json_lines(get(m.port, "/reports")[1])]

    monitors[0].wait_for(lambda: reported() == [50, 50], "both scopes are reported, once")
    read = [
        s.labels["partition"] for m in monitors for s in m.samples("monitor_partition_lag_offsets")
    ]
    assert sorted(read) == list("012345")
    for seq, (front, _) in enumerate(pods[4:], 51):
        item = {"values": {"like": 1}}
        assert post(front.port, item).status == 401
        assert (
            post(front.port, item, headers={"Authorization": "Bearer a-token"}).json["seq"] == seq
        )
    assert seq == 52
