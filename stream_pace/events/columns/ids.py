"""Many items' ids, as ``dedupe_items`` compares them."""

import numpy as np

from stream_pace.buffers.numbers import json_objects
from stream_pace.buffers.texts import Parts, Texts, row_of
from stream_pace.events.homes import id_key, partition_of
from stream_pace.numeric.compiled import compiled_checked, inlined_checked
from stream_pace.numeric.values import Offsets

_partition_of = inlined_checked(partition_of)


def id_partitions(ids: Texts, partitions: int) -> Offsets:
    """Where a producer that keys by id puts each. ``ids`` are JSON, and none is null."""
    keys = Texts.of([id_key(id) for id in json_objects(ids)])
    found = np.empty(len(keys), np.int64)
    _hash_keys(keys.parts, partitions, found)
    return found


@compiled_checked
def _hash_keys(keys: Parts, partitions: int, found: Offsets) -> None:
    for row in range(len(found)):
        found[row] = _partition_of(row_of(keys, row), partitions)
