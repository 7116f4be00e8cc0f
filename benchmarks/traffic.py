"""The items that the benchmarks send: ideal ones, and the kinds that people really send."""

import uuid
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import msgspec
import numpy as np

from tests.harness.registry import avro_record

_BLOCK_ITEMS = 50_000


@dataclass(frozen=True)
class Traffic:
    """The default is ideal: keyed, with a market field, an integer id and a numeric time."""

    has_null: bool = False
    has_key: bool = True
    is_keyed_by_id: bool = False
    #: An RFC 3339 time, a UUID for an id, and a small meta.
    has_text: bool = False
    has_market: bool = True
    is_quoted: bool = False
    #: The type of ``values`` in Avro. With none, items are JSON.
    avro_values: object = None
    #: Whether the worker is told of a schema registry.
    has_registry: bool = False
    bad_every: int = 0
    dedupe_items: int = 0
    policy: str = "pace"
    #: Other settings of the market.
    settings: dict = field(default_factory=dict)
    partitions: int = 1
    markets: int = 1
    agents: int = 10

    def market_table(self):
        agents = {f"a{agent}": 1 for agent in range(self.agents)}
        table = {"agents": agents, "policy": self.policy, "dedupe_items": self.dedupe_items}
        table |= self.settings
        return {f"m{market}": table for market in range(self.markets)}

    def items(self, count, registry=None):
        """Keys and values. Ten agents bid on each item, and no two items have the same values."""
        chance = np.random.default_rng(0)
        names = np.array([f"a{a}" for a in range(self.agents)])
        tenth = self.agents // 10
        encode = self._serialiser(registry)
        for start in range(0, count, _BLOCK_ITEMS):
            size = min(_BLOCK_ITEMS, count - start)
            values = (chance.integers(1, 10_000, (size, 10)) / 10_000).tolist()
            bidders = names[
                np.arange(10) * tenth + chance.integers(tenth, size=(size, 10))
            ].tolist()
            markets = chance.integers(self.markets, size=size).tolist()
            for number, (market, who, row) in enumerate(
                zip(markets, bidders, values, strict=True), start
            ):
                item = self._item(number, f"m{market}", who, row)
                key = str(item["id"]) if self.is_keyed_by_id else f"m{market}"
                yield key if self.has_key else None, encode(item)

    def _serialiser(self, registry):
        if self.avro_values is None:
            return msgspec.json.encode
        fields = {"market": "string", "values": self.avro_values}
        fields["id"] = {"type": "string", "logicalType": "uuid"}
        fields["ts"] = {"type": "long", "logicalType": "timestamp-millis"}
        fields["meta"] = avro_record("Meta", user="int", surface="string")
        return registry.avro(avro_record("Item", **fields))

    def _item(self, number, market, bidders, values):
        if self.has_null:
            values[number % 10] = None
        if self.bad_every and number % self.bad_every == self.bad_every - 1:
            values[0] = -1
        item = {"market": market} if self.has_market else {}
        item |= {"id": number, "ts": 1.7e9 + number / 8}
        item["values"] = dict(
            zip(bidders, map(str, values) if self.is_quoted else values, strict=True)
        )
        if self.has_text:
            item["id"] = uuid.UUID(int=(number + 1) * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)
            item["ts"] = datetime.fromtimestamp(item["ts"], UTC)
            item["meta"] = {"user": number % 9_973, "surface": "home"}
        return item


IDEAL = Traffic()
EVERYDAY = Traffic(has_null=True, has_text=True)
KINDS = {
    "ideal": IDEAL,
    "one value is null": Traffic(has_null=True),
    "no key, on 6 partitions, so mostly forwarded": Traffic(has_key=False, partitions=6),
    "RFC 3339 ts, UUID id and a small meta": Traffic(has_text=True),
    "no market field, keyed by market": Traffic(has_market=False),
    "0.2% bad records": Traffic(bad_every=500),
    "dedupe_items = 100,000": Traffic(dedupe_items=100_000),
    "quoted numbers": Traffic(is_quoted=True),
    "everyday: text ts, UUID id, meta and a null": EVERYDAY,
    "everyday, with a registry set": replace(EVERYDAY, has_registry=True),
    "everyday, as Avro with values in a record": replace(
        EVERYDAY,
        has_registry=True,
        avro_values=avro_record("Values", **{f"a{n}": ["null", "double"] for n in range(10)}),
    ),
    "everyday, as Avro with values in a map": replace(
        EVERYDAY, has_registry=True, avro_values={"type": "map", "values": ["null", "double"]}
    ),
    'policy = "adaptive"': Traffic(policy="adaptive"),
    "slots = 3": Traffic(settings={"slots": 3}),
    "positions = [1, 0.6, 0.3]": Traffic(settings={"positions": [1, 0.6, 0.3]}),
    "min_value = 0.05": Traffic(settings={"min_value": 0.05}),
    "spread = true, with no key, on 6 partitions": Traffic(
        has_key=False, partitions=6, settings={"spread": True}
    ),
    "spread = true and dedupe_items, keyed by id": Traffic(
        is_keyed_by_id=True, dedupe_items=100_000, partitions=6, settings={"spread": True}
    ),
    "1 market of 10,000 agents": Traffic(agents=10_000),
    "1,000 markets of 10 agents": Traffic(markets=1_000),
}
