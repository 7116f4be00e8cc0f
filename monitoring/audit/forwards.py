"""Matching forwarded copies with the records that they were made from, across partitions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .findings import Break

_BLOCK = 2**22
#: Stays what it is, whatever is counted before or after.
_EXCUSED = -128


class Forwards:
    """One byte per offset, in sparse scratch files: copies found, minus copies expected."""

    def __init__(self, folder: Path, spans: Mapping[int, range]) -> None:
        self._spans = spans
        self._balances = {
            partition: np.memmap(folder / str(partition), np.int8, "w+", shape=len(span))
            for partition, span in spans.items()
            if span
        }

    def expected(self, partition: int, offset: int) -> None:
        self._count(partition, offset, -1)

    def found(self, partition: int, offset: int) -> None:
        self._count(partition, offset, 1)

    def excused(self, partition: int, offset: int) -> None:
        """Nothing is known of this item's outcome, so it may have a copy or not."""
        self._balances[partition][offset - self._spans[partition].start] = _EXCUSED

    def settle(self, may_be_unseen: bool) -> int:
        """Returns how many copies are missing, if some may lie outside what could be read."""
        missing = 0
        for partition, balances in self._balances.items():
            for start in range(0, len(balances), _BLOCK):
                block = np.array(balances[start : start + _BLOCK])
                block[block == _EXCUSED] = 0
                missing += int(np.count_nonzero(block < 0))
                wrong = np.flatnonzero(block > 0 if may_be_unseen else block)
                if len(wrong):
                    at = int(wrong[0])
                    offset = self._spans[partition][start + at]
                    fault = "has no outcome" if block[at] < 0 else "has more than one outcome"
                    raise Break(f"partition {partition}: the item at offset {offset} {fault}")
        return missing

    def _count(self, partition: int, offset: int, change: int) -> None:
        span = self._spans.get(partition, range(0))
        if offset in span:
            balances = self._balances[partition]
            at = offset - span.start
            if balances[at] != _EXCUSED:
                balances[at] = min(int(balances[at]) + change, 100)
