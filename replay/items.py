"""A source's arrivals as items, ready to publish."""

import math
from collections.abc import Iterator
from itertools import chain, count, islice, repeat
from typing import Any

import msgspec
import numpy as np
from msgspec import Raw
from numpy.typing import NDArray

from .arrivals import arrive
from .options import Arrivals
from .sources.source import Source

_BLOCK_ITEMS = 2_048
_BLOCK_VALUES = 100_000
_encode = msgspec.json.Encoder().encode


class SourceItem(msgspec.Struct, omit_defaults=True, gc=False, kw_only=True):
    market: str
    id: str | int
    ts: float | None = None
    values: Raw
    meta: Raw | None = None


def source_items(source: Source, arrivals: Arrivals, skip: int = 0) -> Iterator[SourceItem]:
    return chain.from_iterable(source_blocks(source, arrivals, skip))


def source_blocks(source: Source, arrivals: Arrivals, skip: int = 0) -> Iterator[list[SourceItem]]:
    """Ids are the source's own in time order. Others are made up, the same on every run."""
    is_temporal = arrivals.order == "temporal"
    prefix = "item-" if is_temporal else f"{arrivals.order}-{arrivals.seed}-"
    particulars = source.markets, source.ids if is_temporal else None, source.metas
    # So that a block of a wide market takes no more memory than one of a narrow market.
    step = max(_BLOCK_VALUES * source.vectors.shape[0] // max(source.vectors.nnz, 1), 1)
    step = min(step, _BLOCK_ITEMS)
    number = 0
    for arrived in arrive(source, arrivals):
        for start in range(min(max(skip - number, 0), len(arrived)), len(arrived), step):
            events = arrived[start : start + step]
            rows = source.rows[events]
            times = repeat(math.nan) if source.times is None else source.times[events].tolist()
            columns = [repeat(None) if c is None else c[rows].tolist() for c in particulars]
            yield [
                SourceItem(
                    market=market or source.market,
                    id=f"{prefix}{n}" if own is None else own,
                    ts=None if math.isnan(time) else time,
                    values=values,
                    meta=meta,
                )
                for market, own, meta, values, time, n in zip(
                    *columns, _encoded_values(source, rows), times, count(number + start + 1)
                )
            ]
        number += len(arrived)


def _encoded_values(source: Source, rows: NDArray[np.integer[Any]]) -> Iterator[Raw]:
    """Each row's values as JSON. A row that comes several times is encoded once."""
    distinct, positions = np.unique(rows, return_inverse=True)
    vectors = source.vectors[distinct]
    names = map(source.agents.__getitem__, vectors.indices.tolist())
    pairs = zip(names, vectors.data.tolist(), strict=True)
    sizes = np.diff(vectors.indptr).tolist()
    encoded = [Raw(_encode(dict(islice(pairs, size)))) for size in sizes]
    return map(encoded.__getitem__, positions.tolist())
