"""Compiled loops that find the names and numbers in items' ``values``, for ``bids``.

The text has been through a JSON decoder, so its syntax is known to be right. These loops
reject nothing: whatever is out of the ordinary, they set aside.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_pace.numeric.compiled import compiled, compiled_without_allocation, inlined
from stream_pace.numeric.values import Bytes, Floats, Indices, Offsets

#: An item's values are fit for a decision as they are; or have a cleaned text; or need more.
AS_WRITTEN, CLEANED, SET_ASIDE = range(3)
#: The columns of a table of names.
START, END, MARKET, AGENT = range(4)

_QUOTE, _BACKSLASH, _COLON, _COMMA, _SPACE, _NEWLINE = b'"\\:, \n'
_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST = b"{}[]"
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _LOWER_E, _UPPER_E, _LOWER_N = b"-+.09eEn"
#: Within these, a number is surely within the range of floats, so the list of all can be decoded.
_MAX_NUMBER_BYTES = 64
_MAX_EXPONENT = 199
_SHORT_BYTES = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_SHORT_BYTES)])
#: Positions are unsigned, so that numba adds no test for a negative index.
_ONE = np.uint64(1)
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _string_end(text: Bytes, at: np.uint64, end: np.uint64) -> tuple[np.uint64, np.uint64, bool]:
    """Where the string's closing quote is, a hash of what comes before, and if it has escapes."""
    code = np.uint64(0)
    has_escapes = False
    while at < end and text[at] != _QUOTE:
        if text[at] == _BACKSLASH:
            at = at + _ONE
            has_escapes = True
        code = code * np.uint64(33) + np.uint64(text[min(at, end - _ONE)])
        at += _ONE
    return min(at, end), code, has_escapes


@inlined
def _first_slot(code: np.uint64, market: int, slots: Indices) -> np.uint64:
    mixed = (code + (np.uint64(market) << np.uint64(32)) + np.uint64(market)) * _HASH_FACTOR
    return (mixed >> np.uint64(32)) & np.uint64(len(slots) - 1)


@inlined
def _digits(text: Bytes, at: np.uint64, end: np.uint64, before: float) -> tuple[np.uint64, float]:
    """Where a run of digits ends, and their value if they follow the digits of ``before``."""
    while at < end and _ZERO <= text[at] <= _NINE:
        before = 10 * before + (int(text[at]) - _ZERO)
        at += _ONE
    return at, before


@inlined
def _number(text: Bytes, start: np.uint64, end: np.uint64) -> tuple[np.uint64, bool, float]:
    """Where a JSON number of moderate size ends, or else ``start``; if it is whole; its value.

    The value is NaN unless it is a short decimal. For one of those, the digits and the power of
    ten are both exact as floats, so one division rounds correctly (Clinger, 1990).
    """
    first = start + np.uint64(start < end and text[start] == _MINUS)
    whole_end, digits = _digits(text, first, end, 0.0)
    at = whole_end
    decimals = np.uint64(0)
    is_number = at > first and (text[first] != _ZERO or at == first + _ONE)
    if at < end and text[at] == _POINT:
        at, digits = _digits(text, at + _ONE, end, digits)
        decimals = at - whole_end - _ONE
        is_number &= decimals > 0
    is_short = first == start and at - start <= _SHORT_BYTES
    value = digits / _POWERS_OF_TEN[decimals] if is_short else np.nan
    if at + _ONE < end and (text[at] == _LOWER_E or text[at] == _UPPER_E):
        sign = text[at + _ONE]
        value = np.nan
        first = at + _ONE + np.uint64(sign == _MINUS) + np.uint64(sign == _PLUS)
        at, exponent = _digits(text, first, end, 0.0)
        is_number &= at > first and exponent <= (999 if sign == _MINUS else _MAX_EXPONENT)
    is_number &= at - start <= _MAX_NUMBER_BYTES
    return at if is_number else start, bool(at == whole_end), value


@inlined
def _token_start(text: Bytes, at: np.uint64, end: np.uint64) -> np.uint64:
    while at < end and (text[at] <= _SPACE or text[at] == _COMMA or text[at] == _COLON):
        at += _ONE
    return at


@inlined
def _copy(text: Bytes, start: np.uint64, end: np.uint64, to: Bytes, at: np.uint64) -> np.uint64:
    while start < end:
        to[at] = text[start]
        start = start + _ONE
        at = at + _ONE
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


class Names(NamedTuple):
    """The agents of several markets, as ``scan_values`` looks them up."""

    text: Bytes
    table: Offsets
    slots: Indices
    #: By market.
    ignores_unknown: NDArray[np.bool_]
    max_agent_count: int


class Scan(NamedTuple):
    #: For each item, its state and where its bids start.
    states: Bytes
    starts: Offsets
    #: For each bid, its agent and its value. Where that is NaN, it is in the JSON list.
    agents: Indices
    values: Floats
    numbers: Bytes
    #: A line for each ``CLEANED`` item, with no nulls, quoted numbers or ignored agents.
    cleaned: Bytes


def scan_values(text: Bytes, ends: Offsets, markets: Offsets, names: Names, max_names: int) -> Scan:
    """Item ``i`` is ``text`` up to ``ends[i]``, and is of market ``markets[i]``."""
    scan = Scan(
        states=np.empty(len(ends), np.uint8),
        starts=np.zeros(len(ends) + 1, np.int64),
        agents=np.empty(len(text) // 4 + 1, np.int32),
        values=np.empty(len(text) // 4 + 1),
        numbers=np.empty(len(text) + 2, np.uint8),
        cleaned=np.empty(2 * len(text) + 4, np.uint8),
    )
    last_named_by = np.full(names.max_agent_count, -1, np.int32)
    # numba takes plain tuples in far less time.
    numbers_end, cleaned_end = _scan(
        text, ends, markets, names[:4], max_names, last_named_by, scan[:]
    )
    return scan._replace(
        agents=scan.agents[: scan.starts[-1]],
        values=scan.values[: scan.starts[-1]],
        numbers=scan.numbers[:numbers_end],
        cleaned=scan.cleaned[:cleaned_end],
    )


@inlined
def _find_agent(
    text: Bytes, start: np.uint64, end: np.uint64, slot: np.uint64, market: int, names: Any
) -> int:
    spellings, table, slots, _ = names
    while slots[slot] >= 0:
        row = np.uint64(slots[slot])
        known = np.uint64(table[row, START])
        ours = start
        if table[row, MARKET] == market and np.uint64(table[row, END]) - known == end - start:
            while ours < end and text[ours] == spellings[known]:
                known = known + _ONE
                ours = ours + _ONE
            if ours == end:
                return int(table[row, AGENT])
        slot = (slot + _ONE) & np.uint64(len(slots) - 1)
    return -1


@compiled_without_allocation
def _scan(
    text: Bytes,
    ends: Offsets,
    markets: Offsets,
    names: Any,
    max_names: int,
    last_named_by: Indices,
    scan: Any,
) -> tuple[np.uint64, np.uint64]:
    states, starts, agents, values, numbers, cleaned = scan
    _, _, slots, ignores_unknown = names
    numbers[0] = _OPEN_LIST
    numbers_end = _ONE
    cleaned_end = np.uint64(0)
    end = np.uint64(0)
    bids = 0
    for item in range(len(ends)):
        at = end
        end = np.uint64(ends[item])
        market = markets[item]
        numbers_start = numbers_end
        cleaned_start = cleaned_end
        name_count = 0
        at = _token_start(text, at, end)
        state = AS_WRITTEN if at < end and text[at] == _OPEN else SET_ASIDE
        at = _token_start(text, at + _ONE, end)
        cleaned[cleaned_end] = _OPEN
        cleaned_end += _ONE
        while state != SET_ASIDE and at < end and text[at] == _QUOTE:
            name_start = at + _ONE
            name_end, code, has_escapes = _string_end(text, name_start, end)
            agent = _find_agent(
                text, name_start, name_end, _first_slot(code, market, slots), market, names
            )

            at = _token_start(text, name_end + _ONE, end)
            is_null = at < end and text[at] == _LOWER_N
            is_quoted = at < end and text[at] == _QUOTE
            number_start = at + np.uint64(is_quoted)
            number_end, is_whole, value = _number(text, number_start, end)
            is_number = number_end > number_start and (
                not is_quoted or (number_end < end and text[number_end] == _QUOTE)
            )
            at = at + np.uint64(4) if is_null else number_end + np.uint64(is_quoted)
            at = _token_start(text, at, end)
            name_count = name_count + 1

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
                    agents[bids] = agent
                    values[bids] = value
                    bids = bids + 1
                    if np.isnan(value):
                        numbers_end = _copy(text, number_start, number_end, numbers, numbers_end)
                        numbers[numbers_end] = _COMMA
                        numbers_end = numbers_end + _ONE
                    cleaned_end = _copy(
                        text, name_start - _ONE, name_end + _ONE, cleaned, cleaned_end
                    )
                    cleaned[cleaned_end] = _COLON
                    cleaned_end = _copy(text, number_start, number_end, cleaned, cleaned_end + _ONE)
                    if is_whole:  # As a float is written, for readers that go by the spelling.
                        cleaned[cleaned_end] = _POINT
                        cleaned[cleaned_end + _ONE] = _ZERO
                        cleaned_end += np.uint64(2)
                    cleaned[cleaned_end] = _COMMA
                    cleaned_end = cleaned_end + _ONE

        if state == SET_ASIDE:
            bids = starts[item]
            numbers_end = numbers_start
        if state == CLEANED:
            cleaned_end -= np.uint64(bids > starts[item])  # The last comma.
            cleaned[cleaned_end] = _CLOSE
            cleaned[cleaned_end + _ONE] = _NEWLINE
            cleaned_end += np.uint64(2)
        else:
            cleaned_end = cleaned_start
        states[item] = state
        starts[item + 1] = bids
    numbers_end -= np.uint64(numbers_end > _ONE)
    numbers[numbers_end] = _CLOSE_LIST
    return numbers_end + _ONE, cleaned_end


@compiled
def take_items(
    starts: Offsets, agents: Indices, values: Floats, chosen: Offsets
) -> tuple[Offsets, Indices, Floats]:
    """The bids of some of the items, each at most once, in the order given."""
    new_starts = np.zeros(len(chosen) + 1, np.int64)
    new_agents = np.empty_like(agents)
    new_values = np.empty_like(values)
    bids = np.uint64(0)
    for position, item in enumerate(chosen):
        for at in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
            new_agents[bids] = agents[at]
            new_values[bids] = values[at]
            bids = bids + _ONE
        new_starts[position + 1] = bids
    return new_starts, new_agents[:bids], new_values[:bids]
