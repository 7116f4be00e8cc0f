"""Deciding made-up items before any real one, so that none of those waits for the compiler."""

import json
from collections.abc import Mapping

from stream_pace.events.columns.records import Outputs
from stream_pace.events.forward import HEADER
from stream_pace.events.homes import home
from stream_pace.events.items.formats import schema_of
from stream_pace.events.records import Chunk, Outgoing
from stream_pace.events.state.records import Progress
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.kafka.connection import TOPICS
from stream_pace.kafka.wire.batches.building import pack
from stream_pace.kafka.wire.batches.columns import RecordColumns
from stream_pace.kafka.wire.batches.packing import pack_outputs
from stream_pace.kafka.wire.batches.unpacker import Unpacker
from stream_pace.pacing.definition import Definition
from stream_pace.processing.batch import PartitionContext
from stream_pace.processing.processor import Processor

_ROOM_BYTES = 2**30
_HOMES = 1_000
_FORWARDED_ITEM = b'{"market": "elsewhere", "values": {}}'
_AVRO_SCHEMA = {
    "type": "record",
    "name": "Item",
    "fields": [{"name": "values", "type": {"type": "map", "values": "double"}}],
}
_AVRO_ITEM = b"\0\0\0\0\1\0"


def compile_loops(markets: Mapping[str, Definition], has_registry: bool = False) -> None:
    kinds = {_kind(market): market for market in markets.values()}
    for market in kinds.values():
        item = {"market": "market", "values": {market.names[0]: None}, "ts": 0}
        records: list[Outgoing] = [(None, json.dumps(item).encode(), [(HEADER, b"")])]
        records.append((None, json.dumps(item | {"id": 1}).encode(), []))
        records.append((None, _FORWARDED_ITEM, []))
        if has_registry:
            records.append((b"market", _AVRO_ITEM, []))
        list(pack_outputs(_decided(market, records, has_registry), _ROOM_BYTES))


def _kind(market: Definition) -> object:
    """Markets of one kind use the same loops."""
    features = market.slots > 1, market.positions, market.min_value, market.dedupe_items
    return market.policy, market.spread, *map(bool, features)


def _decided(market: Definition, records: list[Outgoing], has_registry: bool) -> Outputs:
    (batch,) = pack(records, _ROOM_BYTES, is_transactional=False)
    unpacker = Unpacker(bytes(batch.seal(-1, -1, -1)), 0, [], RecordColumns)
    chunk = Chunk(0, 0, len(records), unpacker.take(_ROOM_BYTES)[0])
    max_bytes = dict.fromkeys(TOPICS, _ROOM_BYTES)
    context = PartitionContext("items", home("market", _HOMES), _HOMES, max_bytes)
    processor = Processor(context, Progress(0, "", ""), Snapshot(), {"market": market})
    schemas = {1: schema_of(1, "AVRO", [json.dumps(_AVRO_SCHEMA)])} if has_registry else {}
    while processor.follows(chunk):
        processor.apply(chunk, find_schema=schemas.get)
    return processor.drain().decisions
