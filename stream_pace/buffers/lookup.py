"""Finding texts among others, with an open-addressing hash table."""

from typing import Any

import numpy as np

from stream_pace.buffers.access import FAILED, WORD_BYTES, after_bytes, first_word
from stream_pace.buffers.texts import Texts
from stream_pace.numeric.compiled import compiled_checked, inlined_checked
from stream_pace.numeric.values import Bytes, Offsets

ABSENT = -1
#: It differs between processes, so that nobody can choose texts that collide. No result shows it.
_SEED = hash("stream-pace")
_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_SLOTS = 2
_HALF = np.uint64(32)


class Index:
    """Texts, each in a numbered group. Texts of different groups never match."""

    def __init__(self, texts: Texts, groups: Offsets) -> None:
        slots = np.full(1 << (3 * len(texts)).bit_length(), ABSENT)
        #: As ``find`` takes it.
        self.table = texts.parts, groups, slots, _SEED
        #: For each row, the first that is equal to it.
        self.firsts = np.empty(len(texts), np.int64)
        _enter_all(self.table, self.firsts)


def distinct(texts: Texts) -> tuple[Offsets, Offsets]:
    """The row in which each distinct text first comes, and for each row its number among those."""
    firsts = Index(texts, np.zeros(len(texts), np.int64)).firsts
    is_first = firsts == np.arange(len(texts))
    return is_first.nonzero()[0], (is_first.cumsum() - 1)[firsts]


@inlined_checked
def find(table: Any, text: Bytes, start: int, size: int, group: int) -> int:
    """The first row that has this part of the text in this group, or ``ABSENT``."""
    return int(table[_SLOTS][_slot_of(table, text, start, size, group)])


@inlined_checked
def after_row(table: Any, row: int, text: Bytes, at: int, group: int) -> int:
    """The position after a row's text, if the row is in this group and its text comes next."""
    (buffer, starts, sizes), groups, _, _ = table
    known = np.uint64(row)
    if known >= np.uint64(len(groups)) or groups[known] != group:
        return FAILED
    end = after_bytes(text, at, sizes[known])
    is_next = end != FAILED and _are_equal(text, at, buffer, starts[known], sizes[known])
    return end if is_next else FAILED


@inlined_checked
def _slot_of(table: Any, text: Bytes, start: int, size: int, group: int) -> np.uint64:
    (buffer, starts, sizes), groups, slots, seed = table
    mask = np.uint64(len(slots) - 1)
    slot = _hash(text, start, size, seed + group) & mask
    while slots[slot] != ABSENT:
        row = np.uint64(slots[slot])
        is_alike = groups[row] == group and sizes[row] == size
        if is_alike and _are_equal(text, start, buffer, starts[row], size):
            break
        slot = (slot + np.uint64(1)) & mask
    return slot


@inlined_checked
def _hash(text: Bytes, start: int, size: int, seed: int) -> np.uint64:
    code = np.uint64(seed) * _FACTOR
    for step in range(0, size, WORD_BYTES):
        code = (code ^ (code >> _HALF) ^ first_word(text, start + step, size - step)) * _FACTOR
    return ((code ^ (code >> _HALF)) * _FACTOR) >> _HALF


@inlined_checked
def _are_equal(first: Bytes, start: int, second: Bytes, other_start: int, size: int) -> bool:
    differences = np.uint64(0)
    for step in range(0, size, WORD_BYTES):
        ours = first_word(first, start + step, size - step)
        differences |= ours ^ first_word(second, other_start + step, size - step)
    return bool(differences == 0)


@compiled_checked
def _enter_all(table: Any, firsts: Offsets) -> None:
    (buffer, starts, sizes), groups, slots, _ = table
    for row in range(len(firsts)):
        slot = _slot_of(table, buffer, starts[row], sizes[row], groups[row])
        if slots[slot] == ABSENT:
            slots[slot] = row
        firsts[row] = slots[slot]
