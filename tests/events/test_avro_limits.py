"""The walk through a costly schema's record, against fastavro's writer, and each limit's edge."""

import fastavro
import pytest

from stream_pace import Rejected
from stream_pace.events.items.avro_limits import Limits
from tests.events.test_avro import DECIMAL, MAP, NESTED, NOTHING, written
from tests.harness.registry import avro_record

NULLS = {"type": "array", "items": "null"}


def limits(schema):
    named = {}
    return Limits(fastavro.parse_schema(schema, named), named)


def array_of(items, levels=1):
    return {"type": "array", "items": array_of(items, levels - 1) if levels > 1 else items}


def enum(symbol):
    return {"type": "enum", "name": "E", "symbols": ["first", symbol]}


def fixed(size):
    return {"type": "fixed", "name": "F", "size": size}


@pytest.mark.parametrize(
    ("cheap", "costly"),
    [
        (array_of(["null", "int"]), NULLS),
        (MAP, {"type": "map", "values": "null"}),
        (fixed(1), fixed(0)),
        ("bytes", DECIMAL),
        (["null"], ["null", DECIMAL]),
        (enum("x" * 64), enum("x" * 65)),
        (avro_record("R", **{"x" * 64: "int"}), avro_record("R", **{"x" * 65: "int"})),
        (avro_record("R", a=avro_record("S", b="int"), c="S"), NESTED),
        (avro_record("R", a="int"), NOTHING),
        (array_of("int", 64), array_of("int", 65)),
        (array_of(["null"], 64), array_of(MAP, 64)),
        (avro_record("R", a=array_of("int", 63)), avro_record("R", a=array_of("int", 64))),
    ],
)
def test_only_a_schema_that_can_be_costly_needs_the_walk(cheap, costly):
    assert (limits(cheap).are_needed, limits(costly).are_needed) == (False, True)


@pytest.mark.parametrize(
    ("kind", "datum"),
    [
        ("null", None),
        ("boolean", True),
        ("float", 1.1),
        ("double", 1.1),
        ("long", -(2**63)),
        ("int", 64),
        ("string", "é" * 100),
        ("bytes", b""),
        (fixed(3), b"\xff" * 3),
        (enum("second"), "second"),
        (["null", "string"], "text"),
        (MAP, {"a": 1.1, "bc": 2.2}),
        (array_of("string", 2), [["a"], [], ["b", "c"]]),
        (NESTED, {"next": {"next": None}}),
    ],
)
def test_the_walk_takes_exactly_the_bytes_that_were_written(kind, datum):
    schema = avro_record("R", part=kind, last=fixed(1) | {"name": "Last"})
    content = written(schema, {"part": datum, "last": b"\xff"})
    limits(schema).check(content)
    with pytest.raises(EOFError):
        limits(schema).check(content[:-1])


def test_a_block_may_state_its_size():
    content = written("long", -1) + written("long", 8) + b"\xff" * 8 + b"\0"
    limits(array_of("double")).check(content)
    with pytest.raises(EOFError):
        limits(array_of("double")).check(content[:-1])


def nulls(count):
    return written("long", count) + b"\0"


def chain(links):
    return b"\x02" * links + b"\0"


@pytest.mark.parametrize(
    ("schema", "last_accepted", "first_refused"),
    [
        # Four bytes may have 70,016 parts. The array is one, and each of its items counts twice.
        (NULLS, nulls(35_007), nulls(35_008)),
        (NESTED, chain(63), chain(64)),
        (DECIMAL, written("bytes", bytes(64)), written("bytes", bytes(65))),
        (array_of("int", 65), b"\x02" * 63 + bytes(64), b"\x02" * 64 + bytes(65)),
    ],
)
def test_each_limit_is_where_it_is_said_to_be(schema, last_accepted, first_refused):
    limits(schema).check(last_accepted)
    with pytest.raises(Rejected):
        limits(schema).check(first_refused)


@pytest.mark.parametrize("content", [b"\xff" * 9 + b"\x02", b"\x80" * 10 + b"\0"])
def test_a_number_of_more_than_64_bits_is_refused(content):
    with pytest.raises(ValueError, match="too long"):
        limits("long").check(content)


def test_a_negative_size_is_refused():
    with pytest.raises(EOFError):
        limits("string").check(written("long", -1))
