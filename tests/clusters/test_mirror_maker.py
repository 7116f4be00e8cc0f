"""A planned move with Apache Kafka's own MirrorMaker 2, set up as the manual says."""

import re
import subprocess
from pathlib import Path

import pytest

from stream_pace.host.cache import cached
from stream_pace.kafka.connection import TOPICS
from stream_pace.local import jars
from tests.harness.brokers import start
from tests.harness.commands import Process, json_lines
from tests.harness.needs import ROOT, need_command
from tests.harness.reference import AGENTS, assert_decided_once, make_items

pytestmark = pytest.mark.clusters

#: For clusters of one broker, and to be quick.
FOR_THE_TEST = """
replication.factor = 1
checkpoints.topic.replication.factor = 1
heartbeats.topic.replication.factor = 1
offset-syncs.topic.replication.factor = 1
offset.storage.replication.factor = 1
status.storage.replication.factor = 1
config.storage.replication.factor = 1
offset.storage.partitions = 1
status.storage.partitions = 1
emit.heartbeats.enabled = false
plugin.discovery = service_load
"""


def download(folder):
    pom = (
        Path(jars.__file__).with_name("pom.xml").read_text().replace("kafka_2.13", "connect-mirror")
    )
    folder.mkdir()
    (folder / "pom.xml").write_text(pom)
    options = f"-Dkafka.version={jars.KAFKA_VERSION}", "-DoutputDirectory=."
    command = [need_command("mvn"), "-B", "-q", "dependency:copy-dependencies", *options]
    subprocess.run(command, cwd=folder, check=True)


def mirror_maker(old, new, folder):
    manual = (ROOT / "docs" / "moving.md").read_text()
    (settings,) = re.findall(r"```properties\n(.*?)```", manual, re.S)
    settings = settings.replace("old-1:9092", old.bootstrap).replace("new-1:9092", new.bootstrap)
    (folder / "mm2.properties").write_text(
        settings.replace("notifications", old.name) + FOR_THE_TEST
    )
    name = f"connect-mirror-{jars.KAFKA_VERSION}"
    path = cached(name, download, lambda entry: (entry / f"{name}.jar").exists())
    command = [jars.java(), "-XX:TieredStopAtLevel=1", "-cp", f"{path}/*"]
    command += ["org.apache.kafka.connect.mirror.MirrorMaker", folder / "mm2.properties"]
    old.processes.append(Process([*command, "--clusters", "new"], folder / "mm2.log"))
    return old.processes[-1]


@pytest.mark.timeout(600)
def test_a_planned_move_decides_every_item_once(own_broker, new_app, tmp_path):
    first = own_broker()
    second = own_broker()
    start(first, second)
    old = new_app(first.address).create({"m": {"agents": AGENTS}}, partitions=2)
    new = new_app(second.address, name=old.name)
    items = make_items(3_000)
    old.send([*items[:1_000], b"bad"])
    old.worker(fault="acks").exit_code()  # It leaves an aborted transaction in the logs.
    worker = old.worker()
    old.wait_until_caught_up()
    worker.stop()
    old.send(items[1_000:2_000])

    mirror = mirror_maker(old, new, tmp_path)

    def is_copied():
        if len(new.admin.list_topics(timeout=30).topics.keys() & {*map(old.topic, TOPICS)}) < 4:
            return False
        return all(len([*new.stream(s)]) == len([*old.stream(s)]) for s in TOPICS)

    mirror.wait_for(is_copied, "the mirror has caught up", timeout_seconds=240)
    mirror.kill()
    refused = new.worker("--accept-data-loss")
    assert (refused.exit_code(), "Run stream-pace move" in refused.log) == (1, True)

    assert new.run("move", "--from", old.bootstrap).stdout.count("goes on from offset") == 2
    first.stop(grace_seconds=0)
    new.worker()
    new.send(items[2_000:])
    new.wait_until_caught_up()
    assert_decided_once(new.decisions(), items, in_order=False)
    assert (len(new.rejects()), new.status().rejected) == (1, {"not_json": 1})
    findings = new.verify()
    assert (findings["decisions"], findings["winners_checked"]) == (2_000, 2_000)
    (report,) = json_lines(new.run("monitor", "--once", "--json").stdout)
    assert (report["items"], report["complete"]) == (3_000, True)
