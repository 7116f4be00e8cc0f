"""A market's home: the partition on which its items are decided, unless it is spread."""

from functools import lru_cache
from typing import Any

_SEED = 0x9747B28C
_FACTOR = 0x5BD1E995
_MASK = 0xFFFFFFFF


@lru_cache(maxsize=16_384)
def home(market: str, homes: int) -> int:
    return partition_of(market.encode(), homes)


def id_key(id: object) -> bytes:
    """The key that places an item of a spread market with ``dedupe_items``."""
    return str(id).encode()


def partition_of(key: Any, partitions: int) -> int:
    """The partition that Java's default partitioner would choose for a key's bytes.

    It is MurmurHash2 with Kafka's seed, written so that a compiled loop can call it too.
    """
    code = _SEED ^ len(key)
    for start in range(0, len(key), 4):
        size = min(len(key) - start, 4)
        word = 0
        for step in range(size):
            word |= int(key[start + step]) << 8 * step
        if size == 4:
            word = word * _FACTOR & _MASK
            code = (code * _FACTOR ^ (word ^ word >> 24) * _FACTOR) & _MASK
        else:
            code = (code ^ word) * _FACTOR & _MASK
    code = (code ^ code >> 13) * _FACTOR & _MASK
    return ((code ^ code >> 15) & 0x7FFFFFFF) % partitions
