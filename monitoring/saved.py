"""The monitor's state folder: one file, replaced whole, holding offsets and trackers together.

``progress.npz`` is a NumPy archive with no pickles. Its ``manifest`` is JSON, and the arrays of
the n-th market have names that start with ``n.``.
"""

import os
import shutil
import zipfile
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from filelock import FileLock, Timeout

from stream_pace.errors import ConfigError, StateError
from stream_pace.fairness.balance import missed_turns
from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.margins import implied_utilities
from stream_pace.fairness.tracker import Tracker
from stream_pace.numeric.sparse import checked_rows
from stream_pace.numeric.values import Matrix
from stream_pace.pacing.definition import NEWEST_FORMAT, define
from stream_pace.pacing.slots import flattened

#: The newest format. A file has the oldest that can hold its markets.
FORMAT = NEWEST_FORMAT
_SUMS = ("totals", "wins", "won_value", "spent")
_DAMAGE = ValueError, KeyError, IndexError, TypeError, EOFError, zipfile.BadZipFile


@dataclass(frozen=True)
class Saved:
    topic_id: str
    offsets: dict[int, int]
    trackers: dict[str, Tracker]
    #: By ``sequence_name``: the epoch and seq of the last decision that was read.
    last_seqs: dict[str, tuple[int, int]] = field(default_factory=dict)
    #: The markets that were left in the file. A save copies them as they are.
    unloaded: frozenset[str] = frozenset()


class StateFolder:
    def __init__(self, folder: Path, app: str) -> None:
        self._path = folder / "progress.npz"
        self._app = app
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(folder / "lock")
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise ConfigError(f"Another monitor is using {folder}. Give each its own.") from None

    def save(self, saved: Saved) -> None:
        partial = self._path.with_suffix(".partial")
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                self._write(saved, archive)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._path)

    def load(self, recent_items: int, markets: Container[str] | None = None) -> Saved | None:
        """Read these markets into memory, or by default all."""
        if not self._path.exists():
            return None
        with self._opened() as (manifest, arrays):
            trackers = {
                market["market"]: _unpack(market, f"{number}.", arrays, recent_items)
                for number, market in enumerate(manifest["markets"])
                if markets is None or market["market"] in markets
            }
            stored = frozenset(market["market"] for market in manifest["markets"])
            return Saved(
                topic_id=manifest["topic_id"],
                offsets={int(partition): at for partition, at in manifest["offsets"].items()},
                trackers=trackers,
                last_seqs=manifest.get("last_seqs", {}),
                unloaded=stored.difference(trackers),
            )

    def _write(self, saved: Saved, archive: zipfile.ZipFile) -> None:
        markets = self._copy(saved.unloaded.difference(saved.trackers), archive)
        formats = [define(**market["definition"]).format for market in markets]
        formats += [tracker.definition.format for tracker in saved.trackers.values()]
        arrays: dict[str, Any] = {}
        for tracker in saved.trackers.values():
            markets.append(_pack(tracker, f"{len(markets)}.", arrays))
        manifest = {
            "format": max(formats, default=1),
            "app": self._app,
            "topic_id": saved.topic_id,
            "offsets": saved.offsets,
            "markets": markets,
            "last_seqs": saved.last_seqs,
        }
        arrays["manifest"] = np.frombuffer(msgspec.json.encode(manifest), np.uint8)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)

    def _copy(self, names: frozenset[str], archive: zipfile.ZipFile) -> list[dict[str, Any]]:
        """Make these the archive's first markets, by way of a small buffer."""
        if not names:
            return []
        with self._opened() as (manifest, arrays):
            kept = [n for n, market in enumerate(manifest["markets"]) if market["market"] in names]
            new_numbers = {str(old): new for new, old in enumerate(kept)}
            for name in arrays.zip.namelist():
                old, _, rest = name.partition(".")
                if old in new_numbers:
                    with (
                        arrays.zip.open(name) as source,
                        archive.open(f"{new_numbers[old]}.{rest}", "w", force_zip64=True) as entry,
                    ):
                        shutil.copyfileobj(source, entry)
            return [manifest["markets"][number] for number in kept]

    @contextmanager
    def _opened(self) -> Iterator[tuple[dict[str, Any], Any]]:
        """The manifest, and the arrays, each of which is read when it is asked for."""
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                manifest = msgspec.json.decode(arrays["manifest"].tobytes())
                if manifest["format"] > FORMAT:
                    raise StateError(
                        f"{self._path} has format {manifest['format']}, and this release reads "
                        f"up to format {FORMAT}. It is left as it is. Upgrade stream-pace."
                    )
                if manifest["app"] == self._app:
                    yield manifest, arrays
                    return
        except _DAMAGE as error:
            raise StateError(
                f"{self._path} is damaged ({type(error).__name__}). It is left as it is. "
                "Move it away to start again from what the topic still holds."
            ) from None
        raise ConfigError(f"{self._path} is of the app {manifest['app']}. Give each its own.")


def _pack(tracker: Tracker, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    definition = tracker.definition
    ledger = tracker.ledger
    pool = tracker.pool
    window = tracker.window
    pool.merge()
    named = {name: getattr(ledger, name) for name in _SUMS}
    named |= {
        "counts": pool.counts,
        "winners": flattened(window.winners),
        "prices": flattened(window.prices),
        "bids": ledger.bids,
        "missed": tracker.missed,
    }
    if definition.min_value is not None:
        named["floor_counts"] = tracker.floor_counts
    # "coveted" is the name that format 1 stores the cross utilities under.
    matrices = {"pool": pool.vectors, "window": window.values, "coveted": ledger.cross_utilities}
    for name, matrix in matrices.items():
        if matrix is not None:
            named[f"{name}.starts"] = matrix.indptr
            named[f"{name}.agents"] = matrix.indices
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
        **({"home_seqs": tracker.home_seqs} if definition.spread else {}),
    }


def _unpack(market: dict[str, Any], prefix: str, arrays: Any, recent_items: int) -> Tracker:
    definition = define(**market["definition"])

    def matrix(name: str) -> Matrix:
        return checked_rows(
            starts=arrays[f"{prefix}{name}.starts"],
            agents=arrays[f"{prefix}{name}.agents"],
            values=arrays[f"{prefix}{name}.values"],
            width=len(definition.agents),
        )

    tracker = Tracker(market["market"], definition, recent_items, market["seed"])
    ledger = tracker.ledger
    pool = tracker.pool
    tracker.first_seq = market["first_seq"]
    tracker.last_seq = market["last_seq"]
    tracker.home_seqs = {int(home): seq for home, seq in market.get("home_seqs", {}).items()}
    ledger.items = market["items"]
    ledger.unallocated = market["unallocated"]
    for name in _SUMS:
        setattr(ledger, name, arrays[prefix + name])
    ledger.cross_utilities = matrix("coveted") if f"{prefix}coveted.starts" in arrays else None
    pool.rate = market["rate"]
    pool.draws = market["draws"]
    pool.vectors = matrix("pool")
    pool.counts = arrays[prefix + "counts"]
    window = Decided(
        values=matrix("window"),
        winners=arrays[prefix + "winners"].reshape(-1, definition.slots),
        prices=arrays[prefix + "prices"].reshape(-1, definition.slots),
    )
    tracker.window = window.last(recent_items)
    has_bids = prefix + "bids" in arrays
    if has_bids:
        ledger.bids = arrays[prefix + "bids"]
        tracker.missed = arrays[prefix + "missed"]
    if definition.min_value is not None:
        tracker.floor_counts[:] = arrays[prefix + "floor_counts"]
    _check_shapes(tracker, window)
    if not has_bids:  # Release 0.1.0 kept neither. Bids are exact unless the pool is a sample.
        counts = np.repeat(pool.counts, np.diff(pool.vectors.indptr)) / pool.rate
        ledger.bids += (
            np.bincount(pool.vectors.indices, counts, len(ledger.bids)).round().astype(int)
        )
        tracker.missed = missed_turns(tracker.missed, window, definition)
    first_seq = tracker.last_seq - len(window) + 1
    tracker.implied = implied_utilities(tracker.implied, window, definition, first_seq)
    return tracker


def _check_shapes(tracker: Tracker, window: Decided) -> None:
    """Compiled loops trust all this."""
    ledger = tracker.ledger
    pool = tracker.pool
    width = len(tracker.definition.agents)
    by_agent = [tracker.missed, ledger.bids, *(getattr(ledger, name) for name in _SUMS)]
    by_item = window.values.shape[0], tracker.definition.slots
    is_sound = (
        all(array.shape == (width,) for array in by_agent)
        and pool.counts.shape == (pool.vectors.shape[0],)
        and window.winners.shape == window.prices.shape == by_item
        and ((window.winners >= -1) & (window.winners < width)).all()
        and (ledger.cross_utilities is None or ledger.cross_utilities.shape[0] == width)
    )
    if not is_sound:
        raise ValueError("The arrays do not agree.")
