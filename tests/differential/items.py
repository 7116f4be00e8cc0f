"""The processor beside a loop that gives each record to the plain parser and to ``allocate``."""

import json
from collections import Counter, deque

import msgspec

from stream_pace import Market, Rejected
from stream_pace.events.forward import origin_of
from stream_pace.events.items.formats import schema_of
from stream_pace.events.items.framing import no_such_schema, schema_id
from stream_pace.events.items.item import normalise_values, parse_item
from stream_pace.events.items.times import seconds_of
from stream_pace.events.records import Chunk
from tests.differential import inputs
from tests.harness.records import Partition, Record, defined

TOPIC_ID = "i"
AGENTS = dict.fromkeys(inputs.AGENTS, 1)
MARKETS = {
    "m": {"agents": AGENTS},
    "row": {"agents": {"a": 1, "like": 2}, "unknown_agents": "ignore", "slots": 2},
    "é": {"agents": AGENTS, "dedupe_items": 3, "max_value": 1e6},
}
#: The plain parser does not word these.
WITHOUT_MESSAGE = "unknown_market", "duplicate"
ROUND_RECORDS = 2_000


class Decision(msgspec.Struct, forbid_unknown_fields=True):
    market: str
    epoch: int
    seq: int
    id: str | int
    ts: float
    winner: str | None
    value: float
    price: float | None
    partition: int
    offset: int
    values: dict[str, float]
    meta: msgspec.Raw
    home_offset: int | None = None
    winners: list[dict] | None = None


def compare_json(chance):
    contents = [inputs.json_item(chance, list(MARKETS)) for _ in range(ROUND_RECORDS // 4)]
    return _compare(chance, contents, find_schema=None)


def compare_avro(chance):
    """Framed JSON and plain JSON are mixed in."""
    schemas = {9: schema_of(9, "JSON", [])}
    contents = [
        head + inputs.json_item(chance, list(MARKETS)) for head in [b"", b"\0\0\0\0\x09"] * 5
    ]
    for id in range(1, 6):
        items = inputs.AvroItems(chance, id, list(MARKETS))
        schemas[id] = schema_of(id, "AVRO", [json.dumps(items.schema)])
        contents += [items.record() for _ in range(ROUND_RECORDS // 25)]
    return _compare(chance, contents, lambda id: schemas.get(id) or no_such_schema(id))


def _compare(chance, contents, find_schema):
    records = [_record(chance, offset, chance.choice(contents)) for offset in range(ROUND_RECORDS)]
    return compare_records(chance, records, find_schema)


def compare_records(chance, records, find_schema=None):
    """Returns how many inputs had each outcome."""
    partition = Partition(MARKETS, topic_ids=(TOPIC_ID, "s"))
    chunk = Chunk(0, 0, len(records), records)
    while partition.processor.follows(chunk):
        partition.processor.apply(chunk, chance.choice([700, ROUND_RECORDS]), find_schema)
    writes = partition.commit()
    decisions = iter(writes.decisions)
    rejects = iter(writes.rejects)
    plain = Plain(find_schema)
    outcomes = Counter()
    for record in records:
        try:
            expected = plain.decide(record)
        except Rejected as error:
            _, value, headers = next(rejects)
            facts = dict(headers)
            assert (value, facts["reason"].decode()) == (record.value, error.reason), record
            if error.reason not in WITHOUT_MESSAGE:
                assert facts["message"] == str(error).encode(errors="replace"), record
            outcomes[str(error.reason)] += 1
        else:
            assert msgspec.json.decode(next(decisions), type=Decision) == expected, record
            outcomes["decided"] += 1
    assert next(decisions, None) is next(rejects, None) is None
    return outcomes


def _record(chance, offset, content):
    return Record(
        offset=offset,
        value=inputs.damaged(chance, content) if chance.random() < 0.7 else content,
        key=chance.choice([b"m", b"m", b"m", b"row", "é".encode(), b"\xff", b"", None]),
        timestamp=chance.choice([1_700_000_000_001, None]),
        headers=inputs.origin_headers(chance, TOPIC_ID) if chance.random() < 0.1 else [],
    )


class Plain:
    def __init__(self, find_schema):
        self._find_schema = find_schema
        self._markets = {name: Market.from_definition(d) for name, d in defined(MARKETS).items()}
        self._ids = deque(maxlen=MARKETS["é"]["dedupe_items"])

    def decide(self, record):
        id = schema_id(record.value) if self._find_schema else None
        item = parse_item(record.value, None if id is None else self._find_schema(id))
        origin = origin_of(record, TOPIC_ID)
        name = item.market
        if name is None:
            name = (origin and origin.market) or (record.key or b"").decode(errors="replace")
        if name not in self._markets:
            raise Rejected("unknown_market", "")
        market = self._markets[name]
        values = normalise_values(item.values, market.definition)
        sent_ms = origin.time_ms if origin else record.timestamp or 0
        ts = sent_ms / 1_000 if item.ts is None else seconds_of(item.ts)
        if market.definition.dedupe_items:
            self._remember(item.id)
        partition, offset = (origin.partition, origin.offset) if origin else (0, record.offset)
        decision = market.allocate(values)
        return Decision(
            market=name,
            epoch=1,
            seq=decision.seq,
            id=f"{partition}-{offset}" if item.id is None else item.id,
            ts=ts,
            winner=decision.winner,
            value=decision.value,
            price=decision.price,
            partition=partition,
            offset=offset,
            values=values,
            meta=item.meta,
            home_offset=record.offset if origin else None,
            winners=list(map(dict, decision.winners)) if market.definition.slots > 1 else None,
        )

    def _remember(self, id):
        if id is not None and str(id) in self._ids:
            raise Rejected("duplicate", "")
        self._ids.append(None if id is None else str(id))
