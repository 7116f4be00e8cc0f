"""The cycle collector and the allocator, set up for a process that streams records."""

import contextlib
import ctypes
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
#: glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_MALLOC_OPTIONS = {-1: 64 * 2**20, -3: 32 * 2**20}


def collect_rarely() -> None:
    """Call this once start-up is done.

    Records die by reference counting. Left as it is, the collector would keep walking them and
    every module's objects, which takes a sixth of a worker's time.
    """
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def keep_freed_buffers() -> None:
    """glibc would give each fetch's and commit's buffers back, and fault their pages in again."""
    with contextlib.suppress(AttributeError, OSError):  # Another C library.
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
