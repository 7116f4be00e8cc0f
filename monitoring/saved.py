"""The monitor's state folder: one file, replaced whole, holding offsets and trackers together.

``progress.npz`` is a NumPy archive with no pickles. Its ``manifest`` is JSON, and the arrays of
the n-th market have names that start with ``n.``.
"""

import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from filelock import FileLock, Timeout

from stream_pace.errors import ConfigError, StateError
from stream_pace.fairness.balance import missed_turns
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.tracker import Tracker
from stream_pace.numeric.sparse import from_parts
from stream_pace.numeric.values import Matrix
from stream_pace.pacing.definition import define

#: The newest format. A file has the oldest that can hold its markets.
FORMAT = 3
_SUMS = ("totals", "wins", "won_value", "spent")


@dataclass(frozen=True)
class Saved:
    topic_id: str
    offsets: dict[int, int]
    trackers: dict[str, Tracker]
    #: By market: the epoch and seq of the last decision that was read.
    last_seqs: dict[str, tuple[int, int]] = field(default_factory=dict)


class StateFolder:
    def __init__(self, folder: Path, app: str) -> None:
        self._path, self._app = folder / "progress.npz", app
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(folder / "lock")
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise ConfigError(f"Another monitor is using {folder}. Give each its own.") from None

    def save(self, saved: Saved) -> None:
        arrays: dict[str, Any] = {}
        markets = [_pack(t, f"{n}.", arrays) for n, t in enumerate(saved.trackers.values())]
        manifest = {
            "format": max((t.definition.format for t in saved.trackers.values()), default=1),
            "app": self._app,
            "topic_id": saved.topic_id,
            "offsets": saved.offsets,
            "markets": markets,
            "last_seqs": saved.last_seqs,
        }
        arrays["manifest"] = np.frombuffer(msgspec.json.encode(manifest), np.uint8)
        partial = self._path.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._path)

    def load(self, recent_items: int) -> Saved | None:
        if not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                manifest = msgspec.json.decode(arrays["manifest"].tobytes())
                if manifest["format"] > FORMAT:
                    raise StateError(
                        f"{self._path} has format {manifest['format']}, and this release reads "
                        f"up to format {FORMAT}. It is left as it is. Upgrade stream-pace."
                    )
                trackers = {
                    market["market"]: _unpack(market, f"{number}.", arrays, recent_items)
                    for number, market in enumerate(manifest["markets"])
                }
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise StateError(
                f"{self._path} is damaged ({type(error).__name__}). It is left as it is. "
                "Move it away to start again from what the topic still holds."
            ) from None
        if manifest["app"] != self._app:
            raise ConfigError(f"{self._path} is of the app {manifest['app']}. Give each its own.")
        offsets = {int(partition): offset for partition, offset in manifest["offsets"].items()}
        return Saved(manifest["topic_id"], offsets, trackers, manifest.get("last_seqs", {}))


def _pack(tracker: Tracker, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    definition, ledger, pool, window = (
        tracker.definition,
        tracker.ledger,
        tracker.pool,
        tracker.window,
    )
    pool.merge()
    named = {name: getattr(ledger, name) for name in _SUMS}
    named |= {"counts": pool.counts, "winners": window.winners, "prices": window.prices}
    named |= {"bids": ledger.bids, "missed": tracker.missed}
    # "coveted" is the name that format 1 stores the cross utilities under.
    matrices = {"pool": pool.vectors, "window": window.values, "coveted": ledger.cross_utilities}
    for name, matrix in matrices.items():
        if matrix is not None:
            named[f"{name}.starts"], named[f"{name}.agents"] = matrix.indptr, matrix.indices
            named[f"{name}.values"] = matrix.data
    arrays |= {prefix + name: array for name, array in named.items()}
    return {
        "market": tracker.market,
        "definition": definition.as_keys(),
        "first_seq": tracker.first_seq,
        "last_seq": tracker.last_seq,
        "items": ledger.items,
        "unallocated": ledger.unallocated,
        "seed": pool.seed,
        "rate": pool.rate,
        "draws": pool.draws,
    }


def _unpack(market: dict[str, Any], prefix: str, arrays: Any, recent_items: int) -> Tracker:
    definition = define(**market["definition"])

    def matrix(name: str) -> Matrix:
        starts, agents, values = (
            arrays[f"{prefix}{name}.{part}"] for part in ("starts", "agents", "values")
        )
        loaded = from_parts(starts, agents, values, len(definition.agents))
        loaded.check_format()  # Compiled loops trust these indices.
        return loaded

    tracker = Tracker(market["market"], definition, recent_items, market["seed"])
    ledger, pool = tracker.ledger, tracker.pool
    tracker.first_seq, tracker.last_seq = market["first_seq"], market["last_seq"]
    ledger.items, ledger.unallocated = market["items"], market["unallocated"]
    for name in _SUMS:
        setattr(ledger, name, arrays[prefix + name])
    ledger.cross_utilities = matrix("coveted") if f"{prefix}coveted.starts" in arrays else None
    pool.rate, pool.draws = market["rate"], market["draws"]
    pool.vectors, pool.counts = matrix("pool"), arrays[prefix + "counts"]
    window = Decided(matrix("window"), arrays[prefix + "winners"], arrays[prefix + "prices"])
    tracker.window = window.last(recent_items)
    if prefix + "bids" in arrays:
        ledger.bids, tracker.missed = arrays[prefix + "bids"], arrays[prefix + "missed"]
    else:  # Release 0.1.0 kept neither. Bids are exact unless the pool is a sample.
        counts = np.repeat(pool.counts, np.diff(pool.vectors.indptr)) / pool.rate
        ledger.bids += (
            np.bincount(pool.vectors.indices, counts, len(ledger.bids)).round().astype(int)
        )
        tracker.missed = missed_turns(tracker.missed, window, definition.weights)
    return tracker
