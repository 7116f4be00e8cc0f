"""A market's home: the partition on which its items are decided."""

import struct
from functools import lru_cache

_SEED = 0x9747B28C
_FACTOR = 0x5BD1E995
_MASK = 0xFFFFFFFF


@lru_cache(maxsize=16_384)
def home(market: str, homes: int) -> int:
    """The partition that Java's default partitioner would choose for the market's name."""
    return (_murmur2(market.encode()) & 0x7FFFFFFF) % homes


def _murmur2(key: bytes) -> int:
    """MurmurHash2 with Kafka's seed. Importing a client library's would bring in its I/O."""
    whole = len(key) // 4 * 4
    code = _SEED ^ len(key)
    for (word,) in struct.iter_unpack("<I", key[:whole]):
        word = word * _FACTOR & _MASK
        code = (code * _FACTOR ^ (word ^ word >> 24) * _FACTOR) & _MASK
    if tail := key[whole:]:
        code = (code ^ int.from_bytes(tail, "little")) * _FACTOR & _MASK
    code = (code ^ code >> 13) * _FACTOR & _MASK
    return code ^ code >> 15
