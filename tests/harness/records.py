"""Records that must be rejected, and a partition processor with a dictionary for a state topic."""

import json
from dataclasses import dataclass, field

from kafka.record import MemoryRecords

from stream_pace.events.columns.records import Outputs, Records
from stream_pace.events.records import Chunk
from stream_pace.events.state.records import Progress
from stream_pace.events.state.snapshot import assemble
from stream_pace.kafka.connection import TOPICS
from stream_pace.kafka.wire.batches.packing import pack_outputs
from stream_pace.pacing.definition import define
from stream_pace.processing.batch import PartitionContext
from stream_pace.processing.processor import Processor

GOOD = b'{"market": "m", "values": {"like": 1}'
#: By name: the value, the reason, and words of the message. The market is "m", with AGENTS.
BAD = {
    "tombstone": (None, "tombstone", "no value"),
    "empty": (b"", "not_json", "not JSON"),
    "text": (b"like=0.5", "not_json", "not JSON"),
    "cut short": (GOOD, "not_json", "column 38"),
    "two in one": (GOOD + b"}{}", "not_json", "Extra data"),
    "latin-1": (GOOD + b', "meta": "caf\xe9"}', "not_utf8", "Byte 51"),
    "utf-16": ((GOOD + b"}").decode().encode("utf-16"), "not_utf8", "as UTF-8"),
    "registry framing": (b"\0\0\0\0\x07" + GOOD + b"}", "binary_format", "registry.url"),
    "encoded twice": (json.dumps((GOOD + b"}").decode()).encode(), "not_an_item", "twice"),
    "values encoded thrice": (rb'{"market": "m", "values": "\"{}\""}', "not_an_item", "twice"),
    "payload encoded twice": (b'{"schema": null, "payload": "{}"}', "not_an_item", "twice"),
    "empty envelope": (b'{"schema": null, "payload": null}', "not_an_item", '"values"'),
    "bad item in an envelope": (b'{"data": %s, "id": [1]}}' % GOOD, "bad_id", "integer"),
    "endless envelopes": (b'{"data":' * 99 + GOOD + b"}" * 100, "too_deep", "64 levels"),
    "avro": (b"Obj\x01\x04\x14avro.codec", "binary_format", "Avro"),
    "protobuf": (b"\x08\x96\x01\x12\x04like", "binary_format", "Protobuf"),
    "array": (b"[1]", "not_an_item", '"values"'),
    "no values": (b'{"market": "m", "value": {}}', "not_an_item", '"values"'),
    "listed values": (b'{"market": "m", "values": [1]}', "not_an_item", "not an object"),
    "NaN": (b'{"market": "m", "values": {"like": NaN}}', "bad_value", "NaN"),
    "Infinity": (b'{"market": "m", "values": {"like": Infinity}}', "bad_value", "finite"),
    "quoted NaN": (b'{"market": "m", "values": {"like": "NaN"}}', "bad_value", "not a number"),
    "negative": (b'{"market": "m", "values": {"like": -0.3}}', "bad_value", "-0.3 is negative"),
    "boolean": (b'{"market": "m", "values": {"like": true}}', "bad_value", "boolean"),
    "oversized": (b'{"market": "m", "values": {"like": 1e101}}', "bad_value", "at most 1e100"),
    "past floats": (b'{"market": "m", "values": {"like": 1e999}}', "bad_value", "at most 1e100"),
    "unknown market": (b'{"market": "M", "values": {}}', "unknown_market", 'Did you mean "m"'),
    "numeric market": (b'{"market": 1, "values": {}}', "unknown_market", "in quotes"),
    "unknown agent": (b'{"market": "m", "values": {"lik": 1}}', "unknown_agent", 'mean "like"'),
    "ts in words": (GOOD + b', "ts": "yesterday"}', "bad_ts", "RFC 3339"),
    "ts past any unit": (GOOD + b', "ts": 1e30}', "bad_ts", "RFC 3339"),
    "listed id": (GOOD + b', "id": [1]}', "bad_id", "integer, or a string"),
    "long id": (GOOD + b', "id": "%s"}' % (b"x" * 257), "bad_id", "256"),
    "deep": (GOOD + b', "meta": %s%s}' % (b"[" * 64, b"]" * 64), "too_deep", "64 levels"),
    "bottomless": (GOOD + b', "meta": ' + b"[" * 200_000, "too_deep", "64 levels"),
    "large": (GOOD + b', "meta": "%s"}' % (b"x" * 1_000_000), "too_large", "1,000,000"),
}


@dataclass
class Record:
    offset: int
    value: bytes | None
    key: bytes | None = None
    timestamp: int = 5_000
    headers: list = field(default_factory=list)


class Partition:
    def __init__(self, markets, number=0, homes=1, max_bytes=2**20 + 12, topic_ids=("i", "s")):
        self.place = PartitionContext("app.items", number, homes, dict.fromkeys(TOPICS, max_bytes))
        self.state = {}
        self._topic_ids = topic_ids
        self.restart(markets)

    def restart(self, markets):
        stored = assemble(self.state)
        progress = stored.progress or Progress(0, *self._topic_ids)
        self.processor = Processor(self.place, progress, stored, defined(markets))

    def feed(self, *values, **options):
        """Decide these as the log's next records, and commit."""
        self.apply(*values, **options)
        return self.commit()

    def apply(self, *values, slice_records=10**6, find_schema=None, **fields):
        start = self.processor.next_offset
        contents = (json.dumps(v).encode() if isinstance(v, dict) else v for v in values)
        records = [Record(start + at, value, **fields) for at, value in enumerate(contents)]
        chunk = Chunk(self.place.partition, start, start + len(records), Records.of(records))
        while self.processor.follows(chunk):
            if (missing := self.processor.apply(chunk, slice_records, find_schema)) is not None:
                return missing
        return None

    def commit(self):
        writes = self.processor.drain()
        for key, value, _ in writes.state:
            self.state[key] = value
            if value is None:
                del self.state[key]
        return writes


def defined(markets):
    return {name: define(**table) for name, table in markets.items()}


def decided(writes):
    return [json.loads(decision, parse_constant=_refuse) for decision in writes.decisions]


def decision_keys(writes):
    return [key for output in writes.decisions.parts for key in output.keys]


def forwarded(writes, partition):
    """The key, value and headers of each copy, as they go on the wire."""
    batches = pack_outputs(writes.forwards.get(partition, Outputs()), 2**20)
    read = (MemoryRecords(bytes(batch.seal(1, 0, 0))).next_batch() for batch in batches)
    return [(record.key, record.value, record.headers) for batch in read for record in batch]


def reasons(writes):
    return [dict(headers)["reason"].decode() for _, _, headers in writes.rejects]


def _refuse(constant):
    raise AssertionError(f"a decision holds {constant}")
