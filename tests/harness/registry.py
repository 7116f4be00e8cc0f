"""Apicurio, a real schema registry, and confluent-kafka's own serialisers."""

import json
import subprocess
import tarfile

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from stream_pace.host.cache import cached
from stream_pace.host.processes import LOOPBACK, any_port
from stream_pace.local.jars import java
from tests.harness.commands import Process, get
from tests.harness.needs import need_command, need_kafka

_APP = "apicurio-registry-app"
_VERSION = "2.3.1.Final"
_RUNNER = f"{_APP}-{_VERSION}-runner.jar"
API = "/apis/ccompat/v6"


def avro_record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def _download(folder):
    folder.mkdir()
    artifact = f"-Dartifact=io.apicurio:{_APP}:{_VERSION}:tar.gz:all"
    command = [need_command("mvn"), "-B", "-q", "dependency:copy", artifact, "-DoutputDirectory=."]
    subprocess.run(command, cwd=folder, check=True)
    (archive,) = folder.glob("*.tar.gz")
    with tarfile.open(archive) as packed:
        packed.extractall(folder, filter="data")
    archive.unlink()


class Apicurio:
    def __init__(self, folder):
        self.port = any_port()
        self._folder = folder
        self.url = f"http://{LOOPBACK}:{self.port}{API}"
        self.client = SchemaRegistryClient({"url": self.url})

    def __enter__(self):
        need_kafka()
        jars = cached(f"apicurio-{_VERSION}", _download, lambda entry: (entry / _RUNNER).exists())
        options = f"-Dquarkus.http.host={LOOPBACK}", f"-Dquarkus.http.port={self.port}"
        command = [java(), "-XX:TieredStopAtLevel=1", *options, "-jar", jars / _RUNNER]
        self._process = Process(command, self._folder / "apicurio.log", cwd=self._folder)
        try:
            self._process.wait_for(lambda: get(self.port, f"{API}/subjects")[0] == 200, "it is up")
        except BaseException:
            self._process.kill()
            raise
        return self

    def __exit__(self, *_):
        self._process.kill()

    def avro(self, schema, topic="items"):
        """A function from an item to its bytes. The schema is registered at its first call."""
        text = json.dumps(schema) if isinstance(schema, dict) else schema
        return _for_topic(AvroSerializer(self.client, text), topic)

    def json_schema(self, topic="json-items"):
        schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Item"}
        schema |= {"type": "object", "required": ["values"]}
        return _for_topic(JSONSerializer(json.dumps(schema), self.client), topic)


def _for_topic(serialiser, topic):
    context = SerializationContext(topic, MessageField.VALUE)
    return lambda item: serialiser(item, context)
