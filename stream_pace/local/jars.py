"""Java, and Apache Kafka's jars, which Maven fetches once into the cache folder."""

import logging
import os
import re
import shutil
import subprocess
import zlib
from pathlib import Path

from stream_pace.errors import ClusterError
from stream_pace.host.cache import cache_folder, cached

log = logging.getLogger(__name__)

KAFKA_VERSION = "4.3.1"
_CHECKSUMS = "checksums.txt"
_MIN_JAVA = 17
_MAVEN_TIMEOUT_SECONDS = 900


def java() -> str | None:
    """A Java that is new enough for Kafka 4, from JAVA_HOME or the PATH."""
    home = os.environ.get("JAVA_HOME")
    for found in (home and shutil.which("java", path=Path(home, "bin")), shutil.which("java")):
        if found:
            said = subprocess.run([found, "-version"], capture_output=True, text=True, timeout=60)
            version = re.search(r'version "(\d+)', said.stderr)
            if version and int(version[1]) >= _MIN_JAVA:
                return found
    return None


def missing_tool(version: str = KAFKA_VERSION) -> str | None:
    """What this machine lacks to run a broker, if anything."""
    if java() is None:
        return f"Java {_MIN_JAVA} or later"
    if shutil.which("mvn") is None and not _is_whole(cache_folder() / f"kafka-{version}"):
        return "Maven"
    return None


def kafka_jars(version: str = KAFKA_VERSION) -> Path:
    if tool := missing_tool(version):
        raise ClusterError(
            f"A local broker needs {tool}, which was not found. On Debian: "
            "apt-get install default-jre-headless maven."
        )
    return cached(f"kafka-{version}", lambda folder: _download(folder, version), _is_whole)


def _checksums(folder: Path) -> bytes:
    lines = (f"{zlib.crc32(jar.read_bytes())} {jar.name}\n" for jar in sorted(folder.glob("*.jar")))
    return "".join(lines).encode()


def _is_whole(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUMS).read_bytes() == _checksums(folder) != b""
    except OSError:
        return False


def _download(folder: Path, version: str) -> None:
    log.info("Fetching Apache Kafka %s with Maven. This happens once.", version)
    pom = shutil.copy(Path(__file__).with_name("pom.xml"), folder.parent)
    command = ["mvn", "-B", "-q", "-f", str(pom), "dependency:copy-dependencies"]
    command += [f"-Dkafka.version={version}", f"-DoutputDirectory={folder}"]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_MAVEN_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise ClusterError("Maven took too long to fetch Apache Kafka. Try again.") from None
    if done.returncode != 0:
        said = (done.stdout + done.stderr).decode(errors="replace").strip()
        raise ClusterError(f"Maven could not fetch Apache Kafka:\n{said[:1_500]}")
    (folder / _CHECKSUMS).write_bytes(_checksums(folder))
