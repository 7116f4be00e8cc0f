"""Refusing an Avro record that would cost far more to read than its size suggests.

Under most schemas every part takes a byte at least, so fastavro soon runs out of input. Under
others a few bytes can claim a billion nulls, a number of a million digits, gigabytes of field
names, or nesting that would overflow the stack. Only records of those schemas are walked through
here before they are read.
"""

import math
from collections.abc import Mapping
from typing import Any

from stream_pace.errors import Rejected
from stream_pace.events.items.item import MAX_DEPTH, MAX_ITEM_BYTES, too_deep
from stream_pace.events.reject import Reason

_MAX_DECIMAL_BYTES = 64
#: How many parts a record may have: so many for each of its bytes, and so many more.
_PARTS_PER_BYTE = 4
_SPARE_PARTS = 70_000
#: A name is repeated in the JSON wherever it is used, and counts as a part per so many characters.
_LONG_NAME = 64
_CHARACTERS_PER_PART = 16
_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_RECORDS = ("record", "error")


class Limits:
    def __init__(self, schema: Any, named: Mapping[str, Any]) -> None:
        self._schema = schema
        self._named = named
        self._depths: dict[str, float] = {}
        self.are_needed = self._depth(schema) > MAX_DEPTH

    def check(self, content: bytes) -> None:
        _Walk(content, self._named).skip(self._schema, 1)

    def _depth(self, schema: Any) -> float:
        """How deep a value can nest. It is infinite if a value can be costly in any other way."""
        if isinstance(schema, list):
            return max((self._depth(each) for each in schema if each != "null"), default=0)
        schema, kind = _resolved(schema, self._named)
        names = schema.get("symbols") or [field["name"] for field in schema.get("fields", ())]
        if any(len(name) > _LONG_NAME for name in names):
            return math.inf
        if kind in _RECORDS:
            name = schema["name"]
            if name not in self._depths:
                self._depths[name] = math.inf  # Which is what a record within itself finds.
                depths = [self._depth(field["type"]) for field in schema["fields"]]
                self._depths[name] = 1 + max(depths, default=math.inf)
            return self._depths[name]
        if kind in ("array", "map"):
            return 1 + self._depth(schema["items" if kind == "array" else "values"])
        is_free = kind == "null" or (kind == "fixed" and schema["size"] <= 0)
        return math.inf if is_free or schema.get("logicalType") == "decimal" else 0


class _Walk:
    def __init__(self, content: bytes, named: Mapping[str, Any]) -> None:
        self._content = content
        self._named = named
        self._at = 0
        self._parts_left = min(_PARTS_PER_BYTE * len(content) + _SPARE_PARTS, MAX_ITEM_BYTES)

    def skip(self, schema: Any, depth: int) -> None:
        self._spend(1)
        if isinstance(schema, list):
            self.skip(schema[self._number()], depth)
            return
        schema, kind = _resolved(schema, self._named)
        if kind in (*_RECORDS, "array", "map") and depth > MAX_DEPTH:
            raise too_deep()
        if kind in _RECORDS:
            for field in schema["fields"]:
                self._spend(len(field["name"]) // _CHARACTERS_PER_PART)
                self.skip(field["type"], depth + 1)
        elif kind in ("array", "map"):
            while count := self._number():
                if count < 0:  # The block's size in bytes follows.
                    self._number()
                self._spend(abs(count))
                for _ in range(abs(count)):
                    if kind == "map":
                        self._advance(self._number())
                    self.skip(schema["items" if kind == "array" else "values"], depth + 1)
        elif kind in ("bytes", "string", "fixed"):
            size = schema["size"] if kind == "fixed" else self._number()
            if schema.get("logicalType") == "decimal" and size > _MAX_DECIMAL_BYTES:
                raise Rejected(
                    Reason.TOO_LARGE,
                    f"A decimal claims {size:,} bytes. The limit is {_MAX_DECIMAL_BYTES}.",
                )
            self._advance(size)
        elif kind == "enum":
            self._spend(len(schema["symbols"][self._number()]) // _CHARACTERS_PER_PART)
        elif kind in _SIZES:
            self._advance(_SIZES[kind])
        else:
            self._number()

    def _spend(self, parts: int) -> None:
        self._parts_left -= parts
        if self._parts_left < 0:
            raise Rejected(
                Reason.TOO_LARGE,
                f"The record claims far more parts than its {len(self._content):,} bytes can hold. "
                "Check its serialiser.",
            )

    def _advance(self, size: int) -> None:
        self._at += size
        if size < 0 or self._at > len(self._content):
            raise EOFError

    def _number(self) -> int:
        number = 0
        for shift in range(0, 64, 7):
            self._advance(1)
            byte = self._content[self._at - 1]
            number |= (byte & 0x7F) << shift
            if byte < 0x80 and number < 2**64:
                return (number >> 1) ^ -(number & 1)
        raise ValueError("a number is too long")


def _resolved(schema: Any, named: Mapping[str, Any]) -> tuple[Any, str]:
    """A schema that is no union, as a table, and its kind."""
    if isinstance(schema, str):
        schema = named.get(schema) or {"type": schema}
    return schema, schema["type"]
