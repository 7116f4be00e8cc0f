"""The user's cache folder. An entry is filled all at once, and filled again if it is damaged."""

import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs
from filelock import FileLock

log = logging.getLogger(__name__)

_LOCK_TIMEOUT_SECONDS = 1_800


def cache_folder() -> Path:
    chosen = os.environ.get("STREAM_PACE_CACHE_DIR")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("stream-pace")


def cached(name: str, fill: Callable[[Path], None], is_whole: Callable[[Path], bool]) -> Path:
    """The cache entry ``name``. Unless it is whole, ``fill`` makes it at a scratch path."""
    entry = cache_folder() / name
    if not is_whole(entry):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.parent / ".lock", timeout=_LOCK_TIMEOUT_SECONDS):
            if not is_whole(entry):
                with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
                    if is_there := os.path.lexists(entry):
                        log.warning("%s fails its check, and is being replaced.", entry)
                    fill(Path(scratch, name))
                    if is_there:
                        entry.rename(Path(scratch, "damaged"))
                    Path(scratch, name).rename(entry)
    return entry
