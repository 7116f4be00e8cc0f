"""Compiled loops that find the names and numbers in items' ``values``, for ``bids``.

The text has been through a JSON decoder, so its syntax is known to be right. These loops convert
no number and reject nothing: whatever is out of the ordinary, they set aside.
"""

import numpy as np
from numpy.typing import NDArray

from stream_pace.numeric.compiled import compiled, inlined
from stream_pace.numeric.values import Indices, Offsets

Bytes = NDArray[np.uint8]

#: An item's values are fit for a decision as they are; or have a cleaned text; or need more.
AS_WRITTEN, CLEANED, SET_ASIDE = range(3)
#: The columns of a table of names.
START, END, MARKET, AGENT = range(4)

_QUOTE, _BACKSLASH, _COLON, _COMMA, _SPACE, _NEWLINE = b'"\\:, \n'
_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST = b"{}[]"
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _LOWER_E, _UPPER_E, _LOWER_N = b"-+.09eEn"
#: Within these, a number is surely within the range of floats, so the list of all can be decoded.
_MAX_NUMBER_BYTES, _MAX_EXPONENT = 64, 199
#: Positions are unsigned, so that numba adds no test for a negative index.
_ONE = np.uint64(1)
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _string_end(text: Bytes, at: np.uint64, end: np.uint64) -> tuple[np.uint64, np.uint64, bool]:
    """Where the string's closing quote is, a hash of what comes before, and if it has escapes."""
    code, has_escapes = np.uint64(0), False
    while at < end and text[at] != _QUOTE:
        if text[at] == _BACKSLASH:
            at, has_escapes = at + _ONE, True
        code = code * np.uint64(33) + np.uint64(text[min(at, end - _ONE)])
        at += _ONE
    return min(at, end), code, has_escapes


@inlined
def _first_slot(code: np.uint64, market: int, slots: Indices) -> np.uint64:
    mixed = (code + (np.uint64(market) << np.uint64(32)) + np.uint64(market)) * _HASH_FACTOR
    return (mixed >> np.uint64(32)) & np.uint64(len(slots) - 1)


@inlined
def _digits_end(text: Bytes, at: np.uint64, end: np.uint64) -> np.uint64:
    while at < end and _ZERO <= text[at] <= _NINE:
        at += _ONE
    return at


@inlined
def _number_end(text: Bytes, start: np.uint64, end: np.uint64) -> tuple[np.uint64, bool]:
    """Where a JSON number of moderate size ends, or else ``start``; and whether it is whole."""
    first = start + np.uint64(start < end and text[start] == _MINUS)
    at = whole_end = _digits_end(text, first, end)
    is_number = at > first and (text[first] != _ZERO or at == first + _ONE)
    if at < end and text[at] == _POINT:
        at = _digits_end(text, at + _ONE, end)
        is_number &= at > whole_end + _ONE
    if at + _ONE < end and (text[at] == _LOWER_E or text[at] == _UPPER_E):
        sign = text[at + _ONE]
        first = at + _ONE + np.uint64(sign == _MINUS) + np.uint64(sign == _PLUS)
        at, exponent = _digits_end(text, first, end), 0
        for digit in range(first, min(at, first + np.uint64(4))):
            exponent = 10 * exponent + int(text[digit]) - _ZERO
        is_number &= first < at <= first + np.uint64(3)
        is_number &= sign == _MINUS or exponent <= _MAX_EXPONENT
    is_number &= at - start <= _MAX_NUMBER_BYTES
    return at if is_number else start, bool(at == whole_end)


@inlined
def _token_start(text: Bytes, at: np.uint64, end: np.uint64) -> np.uint64:
    while at < end and (text[at] <= _SPACE or text[at] == _COMMA or text[at] == _COLON):
        at += _ONE
    return at


@inlined
def _copy(text: Bytes, start: np.uint64, end: np.uint64, to: Bytes, at: np.uint64) -> np.uint64:
    while start < end:
        to[at] = text[start]
        start, at = start + _ONE, at + _ONE
    return at


@compiled
def index_names(names: Bytes, table: Offsets) -> Indices:
    """An open-addressing hash table of the table's rows, by market and name."""
    size = 4
    while size < 3 * len(table):
        size *= 2
    slots = np.full(size, -1, np.int32)
    for row in range(len(table)):
        code = _string_end(names, np.uint64(table[row, START]), np.uint64(table[row, END]))[1]
        slot = _first_slot(code, table[row, MARKET], slots)
        while slots[slot] >= 0:
            slot = (slot + _ONE) & np.uint64(size - 1)
        slots[slot] = row
    return slots


@compiled
def scan_values(
    text: Bytes,
    ends: Offsets,
    markets: Offsets,
    ignores_unknown: NDArray[np.bool_],
    names: Bytes,
    table: Offsets,
    slots: Indices,
    max_agent_count: int,
    max_names: int,
) -> tuple[Bytes, Offsets, Indices, Bytes, Bytes]:
    """Item ``i`` is ``text`` up to ``ends[i]``, and is of market ``markets[i]``.

    Returns each item's state; where its bids start; their agents; their numbers, as a JSON list;
    and a line for each ``CLEANED`` item, with no nulls, quoted numbers or ignored agents.
    """
    states, starts = np.empty(len(ends), np.uint8), np.zeros(len(ends) + 1, np.int64)
    agents = np.empty(len(text) // 4 + 1, np.int32)
    numbers, cleaned = np.empty(len(text) + 2, np.uint8), np.empty(2 * len(text) + 4, np.uint8)
    last_named_by = np.full(max_agent_count, -1, np.int32)
    numbers[0], numbers_end, cleaned_end, end, bids = (
        _OPEN_LIST,
        _ONE,
        np.uint64(0),
        np.uint64(0),
        0,
    )
    for item in range(len(ends)):
        at, end, market = end, np.uint64(ends[item]), markets[item]
        numbers_start, cleaned_start, name_count = numbers_end, cleaned_end, 0
        at = _token_start(text, at, end)
        state = AS_WRITTEN if at < end and text[at] == _OPEN else SET_ASIDE
        at = _token_start(text, at + _ONE, end)
        cleaned[cleaned_end] = _OPEN
        cleaned_end += _ONE
        while state != SET_ASIDE and at < end and text[at] == _QUOTE:
            name_start = at + _ONE
            name_end, code, has_escapes = _string_end(text, name_start, end)
            agent, slot = -1, _first_slot(code, market, slots)
            while agent < 0 and slots[slot] >= 0:
                row = np.uint64(slots[slot])
                known, ours = np.uint64(table[row, START]), name_start
                if (
                    table[row, MARKET] == market
                    and np.uint64(table[row, END]) - known == name_end - ours
                ):
                    while ours < name_end and text[ours] == names[known]:
                        known, ours = known + _ONE, ours + _ONE
                    agent = table[row, AGENT] if ours == name_end else -1
                slot = (slot + _ONE) & np.uint64(len(slots) - 1)

            at = _token_start(text, name_end + _ONE, end)
            is_null, is_quoted = at < end and text[at] == _LOWER_N, at < end and text[at] == _QUOTE
            number_start = at + np.uint64(is_quoted)
            number_end, is_whole = _number_end(text, number_start, end)
            is_number = number_end > number_start and (
                not is_quoted or (number_end < end and text[number_end] == _QUOTE)
            )
            at = at + np.uint64(4) if is_null else number_end + np.uint64(is_quoted)
            at, name_count = _token_start(text, at, end), name_count + 1

            if not (is_null or is_number) or name_count > max_names:
                state = SET_ASIDE
            elif agent < 0:
                # With escapes, it may be another spelling of a name that is known.
                state = CLEANED if ignores_unknown[market] and not has_escapes else SET_ASIDE
            elif last_named_by[agent] == item:
                state = SET_ASIDE
            else:
                last_named_by[agent] = item
                state = CLEANED if is_null or is_quoted else state
                if is_number:
                    agents[bids], bids = agent, bids + 1
                    numbers_end = _copy(text, number_start, number_end, numbers, numbers_end)
                    numbers[numbers_end], numbers_end = _COMMA, numbers_end + _ONE
                    cleaned_end = _copy(
                        text, name_start - _ONE, name_end + _ONE, cleaned, cleaned_end
                    )
                    cleaned[cleaned_end] = _COLON
                    cleaned_end = _copy(text, number_start, number_end, cleaned, cleaned_end + _ONE)
                    if is_whole:  # As a float is written, for readers that go by the spelling.
                        cleaned[cleaned_end], cleaned[cleaned_end + _ONE] = _POINT, _ZERO
                        cleaned_end += np.uint64(2)
                    cleaned[cleaned_end], cleaned_end = _COMMA, cleaned_end + _ONE

        if state == SET_ASIDE:
            bids, numbers_end = starts[item], numbers_start
        if state == CLEANED:
            cleaned_end -= np.uint64(bids > starts[item])  # The last comma.
            cleaned[cleaned_end], cleaned[cleaned_end + _ONE] = _CLOSE, _NEWLINE
            cleaned_end += np.uint64(2)
        else:
            cleaned_end = cleaned_start
        states[item], starts[item + 1] = state, bids
    numbers_end -= np.uint64(bids > 0)
    numbers[numbers_end] = _CLOSE_LIST
    return states, starts, agents[:bids], numbers[: numbers_end + _ONE], cleaned[:cleaned_end]


@compiled
def take_items(
    starts: Offsets, agents: Indices, values: NDArray[np.float64], chosen: Offsets
) -> tuple[Offsets, Indices, NDArray[np.float64]]:
    """The bids of some of the items, each at most once, in the order given."""
    new_starts = np.zeros(len(chosen) + 1, np.int64)
    new_agents, new_values, bids = np.empty_like(agents), np.empty_like(values), np.uint64(0)
    for position, item in enumerate(chosen):
        for at in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
            new_agents[bids], new_values[bids], bids = agents[at], values[at], bids + _ONE
        new_starts[position + 1] = bids
    return new_starts, new_agents[:bids], new_values[:bids]
