"""Python's cycle collector, set up for a process that streams records."""

import gc

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def collect_rarely() -> None:
    """Call this once start-up is done.

    Records die by reference counting. Left as it is, the collector would keep walking them and
    every module's objects, which takes a sixth of a worker's time.
    """
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
