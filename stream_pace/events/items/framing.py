"""Confluent's framing: a zero byte, a schema's id, and then the item as Avro or as JSON."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from stream_pace.errors import Rejected
from stream_pace.events.items.producers import EIGHT_BYTE_ID
from stream_pace.events.reject import Reason

HEAD_BYTES = 5
#: Turns a whole framed value into an item's JSON, or raises ``Rejected``.
Schema: TypeAlias = Callable[[bytes], bytes]

#: The one field of a record that holds a union or a name. No Avro field can have this name.
BARE = "<item>"

_UTF_16 = re.compile(rb"\0[{[\s]\0")


@dataclass(frozen=True)
class Unreadable:
    """In the place of a schema, for items that cannot be read."""

    reason: Reason
    message: str

    def __call__(self, content: bytes) -> bytes:
        raise Rejected(self.reason, self.message)


@dataclass(frozen=True, eq=False)
class Avro:
    """An Avro schema, with what a compiled loop needs in order to read its records too."""

    as_json: Schema
    #: As fastavro has parsed it, or None if each record's cost must be checked first.
    layout: Any
    named: Mapping[str, Any]
    #: If ``ts`` is a timestamp, its counts per second.
    ts_per_second: int | None

    def __call__(self, content: bytes) -> bytes:
        return self.as_json(content)


def unframed(content: bytes) -> bytes:
    """The schema of items that are JSON already."""
    return content[HEAD_BYTES:]


def schema_id(content: bytes | None) -> int | None:
    """The id in a value's framing, or None if it has no framing. It may be negative."""
    if not content or content[0] or len(content) < HEAD_BYTES:
        return None
    # A registry would need over 150 million schemas to give out an id that starts like UTF-16.
    if content[1] and _UTF_16.match(content):
        return None
    return int.from_bytes(content[1:HEAD_BYTES], signed=True)


def no_such_schema(id: int) -> Schema:
    remedy = "Check that the producer uses the same registry as schema.registry.url."
    return Unreadable(
        Reason.UNKNOWN_SCHEMA,
        f"The schema registry has no schema with the id {id}, or lacks one that it refers to. "
        f"{remedy if id else EIGHT_BYTE_ID}",
    )


def schemas_for(
    contents: Iterable[bytes | None], find: Callable[[int], Schema | None]
) -> tuple[list[Schema | None], int | None]:
    """Each value's schema, or None if it is not framed.

    The list stops short at a value whose schema ``find`` does not know, and then its id is given.
    """
    ids = list(map(schema_id, contents))
    found: dict[int | None, Schema | None] = {None: None}
    for id in dict.fromkeys(ids):
        if id is not None:
            found[id] = no_such_schema(id) if id < 0 else find(id)
            if found[id] is None:
                return _each(found, ids[: ids.index(id)]), id
    return _each(found, ids), None


def _each(found: Mapping[int | None, Schema | None], ids: list[int | None]) -> list[Schema | None]:
    return list(map(found.__getitem__, ids))
