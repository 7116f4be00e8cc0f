"""Flat JSON records, as pandas and databases export them. They are a table with named cells."""

import contextlib
import json
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from stream_pace.numeric.values import Offsets

from ..faults import BadRow, BadRows
from ..limits import check_size
from .table import Column, TypedTable, as_text, is_numeric

_decode = msgspec.json.Decoder(dict[str, Any]).decode


def matches(first_texts: Sequence[bytes]) -> bool:
    """Whether the first objects have no ``values``, as items would."""
    records = []
    for text in first_texts[:20]:
        with contextlib.suppress(BadRow):
            records.append(_record(text))
    return any(records) and not any("values" in record for record in records)


def read(
    name: str, unit: str, blocks: Iterable[tuple[Offsets, list[bytes]]], skip_bad_rows: bool
) -> TypedTable:
    chunks: dict[str, list[Any]] = {}
    numbers: list[int] = []
    bad_rows = BadRows(name, skip_bad_rows, unit)
    for block_numbers, texts in blocks:
        records = []
        count = len(numbers)
        for number, text in zip(block_numbers.tolist(), texts, strict=True):
            try:
                records.append(_record(text))
                numbers.append(number)
            except BadRow as error:
                bad_rows.meet(number, error)
        for key in dict.fromkeys(chain.from_iterable(records)):
            chunks.setdefault(key, [pa.nulls(count)])
        check_size(name, len(numbers), len(chunks))
        for key, column in chunks.items():
            column.append(as_array([record.get(key) for record in records]))
    bad_rows.report()
    table = TypedTable(name, list(chunks), list(map(_one_type, chunks.values())), np.array(numbers))
    table.unit = unit
    return table


def as_array(cells: list[Any]) -> Any:
    """Numbers or text if all cells are so, and otherwise each as text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float} or kinds == {str}:
        with contextlib.suppress(OverflowError, pa.ArrowInvalid):
            return pa.array(cells)
    return pa.array(
        [c if c is None or isinstance(c, str) else json.dumps(c) for c in cells], pa.string()
    )


def _record(text: bytes) -> dict[str, Any]:
    try:
        return _decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        # Python writes NaN for a missing cell.
        with contextlib.suppress(ValueError, RecursionError):
            record = json.loads(text)
            if isinstance(record, dict):
                return record
        raise BadRow(f"It is not a JSON object: {error}.") from None


def _one_type(chunks: list[Any]) -> Column:
    typed = [chunk for chunk in chunks if not pa.types.is_null(chunk.type)]
    kinds = {chunk.type for chunk in typed}
    if len(kinds) > 1 and not all(map(is_numeric, typed)):
        return pa.chunked_array(
            [as_text(pa.chunked_array([c])).cast(pa.string()).combine_chunks() for c in chunks]
        )
    kind = kinds.pop() if len(kinds) == 1 else pa.float64()
    return pa.chunked_array([chunk.cast(kind, safe=False) for chunk in chunks], kind)
