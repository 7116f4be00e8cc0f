"""A broker that starts in a fraction of the usual time, since the tests start dozens.

Java maps Kafka's classes from an archive, and storage that has been formatted once is copied.
"""

import hashlib
import shutil
import subprocess

from stream_pace.host.cache import cached
from stream_pace.host.processes import any_port
from stream_pace.local.broker import LocalBroker
from stream_pace.local.jars import KAFKA_VERSION, kafka_jars

_OPTIONS = ["-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote", "-XX:-UsePerfData"]


def quick_options(version=KAFKA_VERSION):
    if version != KAFKA_VERSION:
        return _OPTIONS
    # Java passes over an archive that does not match its own version or the jars.
    return [*_OPTIONS, f"-XX:SharedArchiveFile={_class_archive()}"]


class QuickBroker(LocalBroker):
    def __init__(self, *arguments, **named):
        super().__init__(*arguments, quick_start=True, **named)
        self._java_options += quick_options(self._version)

    def _format(self, command, properties, log):
        node = self._properties()
        kind = self._version, node["node.id"], node["process.roles"], self._format_options
        format = super()._format

        def fill(entry):
            format(command, properties, log)
            shutil.copytree(node["log.dirs"], entry)

        name = f"formatted-{hashlib.sha256(repr(kind).encode()).hexdigest()[:16]}"
        formatted = cached(name, fill, lambda entry: (entry / "meta.properties").exists())
        shutil.copytree(formatted, node["log.dirs"], dirs_exist_ok=True)


def _class_archive():
    def fill(archive):
        broker = LocalBroker(archive.parent / "kafka", any_port(), quick_start=True)
        classes = archive.parent / "classes"
        command = broker.java_command()
        broker._java_options.append(f"-XX:DumpLoadedClassList={classes}")
        with broker:
            pass
        dump = ["-Xshare:dump", f"-XX:SharedClassListFile={classes}"]
        subprocess.run(
            [*command, *dump, f"-XX:SharedArchiveFile={archive}"], check=True, capture_output=True
        )

    kafka_jars()  # The cache has one lock, so nothing can be fetched while this entry is filled.
    return cached(f"kafka-{KAFKA_VERSION}.jsa", fill, lambda entry: entry.exists())
