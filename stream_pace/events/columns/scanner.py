"""Recognising the usual ``values``, for ``bids``.

    values = "{" [entry ("," entry)*] "}"
    entry  = string ":" ("null" | number | quote number quote)

Each name must be one of the market's agents, named once, or one that the market ignores.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_pace.buffers.access import FAILED, after_word, constant, copy, peek, put, put_byte
from stream_pace.buffers.lookup import ABSENT, Index, after_row, find
from stream_pace.buffers.texts import NULL_SIZE, Parts, Texts, row_of
from stream_pace.events.columns import syntax
from stream_pace.events.columns.syntax import after_mark
from stream_pace.numeric.compiled import compiled, compiled_checked, inlined_checked
from stream_pace.numeric.values import Bytes, Floats, Indices, Offsets
from stream_pace.pacing.definition import MAX_AGENTS

#: An item's values are fit for a decision as they are; or need cleaning; or are not recognised.
AS_WRITTEN, TO_CLEAN, DECLINED = range(3)
#: The columns of a table of where each bid is written, within its item's values.
NAME_START, NAME_END, NUMBER_START, NUMBER_END = range(4)
#: The shortest entry, with its comma.
_ENTRY_BYTES = len('"":0,')
_AS_A_FLOAT = constant(b".0")


class Names(NamedTuple):
    """The agents of several markets."""

    #: Each spelling of each name in JSON, grouped by market, and the agent that it stands for.
    spellings: Index
    agents: Offsets
    #: By market.
    ignores_unknown: NDArray[np.bool_]
    max_agent_count: int


class Scan(NamedTuple):
    #: For each item, its state and where its bids start.
    states: Bytes
    starts: Offsets
    #: For each bid. A value that is NaN has yet to be parsed.
    agents: Indices
    values: Floats
    spans: Indices


def scan_values(texts: Texts, markets: Offsets, names: Names) -> Scan:
    most = int(texts.lengths.sum()) // _ENTRY_BYTES + 1
    states = np.empty(len(texts), np.uint8)
    starts = np.zeros(len(texts) + 1, np.int64)
    agents = np.empty(most, np.int32)
    values = np.empty(most)
    spans = np.empty((most, 4), np.int32)
    last_named_by = np.full(names.max_agent_count, -1)
    # numba takes plain tuples in far less time.
    known = names.spellings.table, names.agents, names.ignores_unknown, last_named_by
    _recognise_values(texts.parts, markets, known, states, starts, (agents, values, spans))
    count = starts[-1]
    return Scan(states, starts, agents[:count], values[:count], spans[:count])


def number_texts(texts: Texts, scan: Scan, is_wanted: NDArray[np.bool_]) -> Texts:
    """How some of the bids' values are written."""
    firsts = scan.spans[:, NUMBER_START].astype(np.int64)
    starts = np.repeat(texts.starts, np.diff(scan.starts)) + firsts
    return Texts(texts.buffer, starts, scan.spans[:, NUMBER_END] - firsts)[is_wanted]


def cleaned(texts: Texts, scan: Scan) -> Texts:
    """With no nulls, quoted numbers or ignored agents. Other items stay as they are."""
    if not (scan.states == TO_CLEAN).any():
        return texts
    buffer = np.empty(texts.lengths.sum() + len(_AS_A_FLOAT) * len(scan.agents), np.uint8)
    bounds = np.zeros(len(texts) + 1, np.int64)
    _write_values(texts.parts, scan.states, scan.starts, scan.spans, buffer, bounds)
    return Texts(buffer, bounds[:-1], bounds[1:] - bounds[:-1])


@compiled_checked
def _recognise_values(
    texts: Parts, markets: Offsets, known: Any, states: Bytes, starts: Offsets, bids: Any
) -> None:
    for item in range(len(states)):
        text = row_of(texts, item)
        state, end = _entries(text, item, markets[item], known, bids, starts[item])
        states[item] = state
        starts[item + 1] = starts[item] if state == DECLINED else end


@inlined_checked
def _entries(text: Bytes, item: int, market: int, known: Any, bids: Any, bid: int) -> Any:
    """Add one item's bids from ``bid`` on. Returns its state, and where its bids end."""
    spellings, agents_spelled, ignores_unknown, last_named_by = known
    state = AS_WRITTEN
    at = after_mark(text, 0, syntax.OPEN)
    if after_mark(text, at, syntax.CLOSE) == len(text):
        return state, bid
    row = ABSENT
    for _ in range(MAX_AGENTS):
        name_end, row, has_escapes = _name(text, at, spellings, market, row + 1)
        end, start, size, value = _bid(text, after_mark(text, name_end, syntax.COLON))
        if end == FAILED:
            break
        if row == ABSENT:
            # With escapes, it may be another spelling of a name that is known.
            if has_escapes or not ignores_unknown[market]:
                break
        elif last_named_by[np.uint64(agents_spelled[np.uint64(row)])] == item:
            break
        else:
            agent = agents_spelled[np.uint64(row)]
            last_named_by[np.uint64(agent)] = item
            if size != NULL_SIZE:
                _keep(bids, np.uint64(bid), agent, value, (at, name_end, start, start + size))
                bid += 1
        if row == ABSENT or end != start + size:
            state = TO_CLEAN
        at = after_mark(text, end, syntax.COMMA)
        if at == FAILED and after_mark(text, end, syntax.CLOSE) == len(text):
            return state, bid
    return DECLINED, bid


@inlined_checked
def _name(text: Bytes, at: int, spellings: Any, market: int, likely: int) -> tuple[int, int, bool]:
    """The position after a name, its row among the spellings, and whether it has escapes.

    Most producers list agents in the market's order, so the ``likely`` row is tried first.
    """
    end = after_row(spellings, likely, text, at, market)
    if end != FAILED:
        return end, likely, False
    end, has_escapes = syntax.string(text, at)
    row = ABSENT if end == FAILED else find(spellings, text, at, end - at, market)
    return end, row, has_escapes


@inlined_checked
def _bid(text: Bytes, at: int) -> tuple[int, int, int, float]:
    """The position after an entry's value, and its number's start, size and value."""
    if peek(text, at) == syntax.NULL[0]:
        return after_word(text, at, syntax.NULL), at, NULL_SIZE, 0.0
    is_quoted = peek(text, at) == syntax.QUOTE
    start = at + 1 if is_quoted else at
    end, value = syntax.number(text, start)
    if is_quoted:
        return end + 1 if peek(text, end) == syntax.QUOTE else FAILED, start, end - start, value
    return end, start, end - start, value


@inlined_checked
def _keep(bids: Any, bid: np.uint64, agent: int, value: float, span: Any) -> None:
    agents, values, spans = bids
    agents[bid] = agent
    values[bid] = value
    (
        spans[bid, NAME_START],
        spans[bid, NAME_END],
        spans[bid, NUMBER_START],
        spans[bid, NUMBER_END],
    ) = span


@compiled_checked
def _write_values(
    texts: Parts, states: Bytes, starts: Offsets, spans: Indices, to: Bytes, bounds: Offsets
) -> None:
    at = 0
    for item in range(len(states)):
        text = row_of(texts, item)
        if states[item] == TO_CLEAN:
            at = put_byte(syntax.OPEN, to, at)
            for bid in range(starts[item], starts[item + 1]):
                if bid > starts[item]:
                    at = put_byte(syntax.COMMA, to, at)
                at = _put_entry(text, spans, np.uint64(bid), to, at)
            at = put_byte(syntax.CLOSE, to, at)
        else:
            at = put(text, to, at)
        bounds[item + 1] = at


@inlined_checked
def _put_entry(text: Bytes, spans: Indices, bid: np.uint64, to: Bytes, at: int) -> int:
    start = spans[bid, NAME_START]
    number_start = spans[bid, NUMBER_START]
    end = spans[bid, NUMBER_END]
    if number_start > spans[bid, NAME_END] + 1:  # There is more than a colon between the two.
        at = copy(text, start, spans[bid, NAME_END] - start, to, at)
        at = put_byte(syntax.COLON, to, at)
        start = number_start
    at = copy(text, start, end - start, to, at)
    if syntax.integer(text, number_start)[0] == end:  # For readers that go by the spelling.
        at = put(_AS_A_FLOAT, to, at)
    return at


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
            bids = bids + np.uint64(1)
        new_starts[position + 1] = bids
    return new_starts, new_agents[:bids], new_values[:bids]
