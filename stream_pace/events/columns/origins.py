"""Where many records first landed. Our header is recognised as ``copies`` writes it."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_pace.buffers.access import FAILED, after_word, constant, peek
from stream_pace.buffers.texts import NULL_SIZE, STARTS, Parts, Texts, row_of
from stream_pace.events.columns import syntax
from stream_pace.events.columns.headers import NO_HEADERS, list_headers
from stream_pace.events.columns.records import NO_TIME, Records
from stream_pace.events.forward import HEADER, read_origin
from stream_pace.numeric.compiled import compiled_checked, inlined_checked
from stream_pace.numeric.values import Bytes, Offsets

#: What comes before each part of the header's value.
BEFORE_PARTITION = b'{"topic_id":%s,"partition":'
BEFORE_OFFSET = b',"offset":'
BEFORE_TIME = b',"time_ms":'
BEFORE_FROM_PARTITION = b',"from_partition":'
BEFORE_FROM_OFFSET = b',"from_offset":'
BEFORE_MARKET = b',"market":'

_LATER_WORDS = BEFORE_OFFSET, BEFORE_TIME, BEFORE_FROM_PARTITION, BEFORE_FROM_OFFSET
_MARKET_WORD = constant(BEFORE_MARKET)
_HEADER = constant(HEADER.encode())
_PARTITION, _OFFSET, _TIME, _SENDER, _, _MARKET_START, _MARKET_SIZE, _ROWS = range(8)
_MAX_DIGITS = 18
_PARTITIONS = range(2**31)


@dataclass(frozen=True)
class Origins:
    """For a record that is not a forwarded copy, these are its own place and time."""

    is_copy: NDArray[np.bool_]
    partitions: Offsets
    offsets: Offsets
    times_ms: Offsets
    #: The partition that forwarded it last, or -1.
    senders: Offsets
    #: Null, unless a sender has settled which market the item belongs to.
    markets: Texts

    def take(self, rows: Offsets) -> "Origins":
        return Origins(*(column[rows] for column in vars(self).values()))


def read_origins(records: Records, topic_id: str, partition: int) -> Origins:
    count = len(records)
    own = Origins(
        is_copy=np.zeros(count, bool),
        partitions=np.full(count, partition),
        offsets=records.offsets.copy(),
        times_ms=np.where(records.times_ms == NO_TIME, 0, records.times_ms),
        senders=np.full(count, -1),
        markets=Texts.repeating(None, count),
    )
    if records.headers.sizes.max() == len(NO_HEADERS):
        return own
    headers = list_headers(records.headers)
    is_last = np.diff(headers.owners, append=count) > 0
    is_origin = is_last & is_ours(headers.names)
    return _with_copies(own, headers.owners[is_origin], headers.values[is_origin], topic_id)


def is_ours(names: Texts) -> NDArray[np.bool_]:
    matches = np.empty(len(names), bool)
    _match_names(names.parts, matches)
    return matches


def _with_copies(own: Origins, rows: Offsets, texts: Texts, topic_id: str) -> Origins:
    words = Texts.of([BEFORE_PARTITION % msgspec.json.encode(topic_id), *_LATER_WORDS])
    found = np.zeros((_ROWS, len(texts)), np.int64)
    is_copy = np.empty(len(texts), bool)
    _recognise_origins(texts.parts, words.parts, found, is_copy)
    settled = {}
    for at in (~is_copy).nonzero()[0].tolist():
        if origin := read_origin(texts.at(at), topic_id):
            is_copy[at] = True
            found[: _TIME + 1, at] = origin.partition, origin.offset, origin.time_ms
            found[_SENDER, at] = (
                origin.from_partition if origin.from_partition in _PARTITIONS else -1
            )
            settled[at] = origin.market.encode() if origin.market else None
    markets = Texts(texts.buffer, found[_MARKET_START], found[_MARKET_SIZE])
    markets = markets.patched(np.array(list(settled), np.int64), Texts.of(list(settled.values())))

    copies = rows[is_copy]
    own.is_copy[copies] = True
    own.partitions[copies] = found[_PARTITION, is_copy]
    own.offsets[copies] = found[_OFFSET, is_copy]
    own.times_ms[copies] = found[_TIME, is_copy]
    own.senders[copies] = found[_SENDER, is_copy]
    return replace(own, markets=own.markets.patched(copies, markets[is_copy]))


@compiled_checked
def _match_names(names: Parts, matches: NDArray[np.bool_]) -> None:
    for row in range(len(matches)):
        name = row_of(names, row)
        matches[row] = after_word(name, 0, _HEADER) == len(name)


@compiled_checked
def _recognise_origins(
    texts: Parts, words: Parts, found: Offsets, is_recognised: NDArray[np.bool_]
) -> None:
    for row in range(len(is_recognised)):
        text = row_of(texts, row)
        at = 0
        for word in range(len(words[STARTS])):
            at = after_word(text, at, row_of(words, word))
            at, found[word, row] = _count(text, at)
        found[_MARKET_SIZE, row] = NULL_SIZE
        name_start = after_word(text, at, _MARKET_WORD)
        if name_start != FAILED:
            at = syntax.after_plain_string(text, name_start)
            if at > name_start + 2:
                found[_MARKET_START, row] = texts[STARTS][row] + name_start + 1
                found[_MARKET_SIZE, row] = at - name_start - 2
        is_recognised[row] = peek(text, at) == syntax.CLOSE and at + 1 == len(text)


@inlined_checked
def _count(text: Bytes, at: int) -> tuple[int, int]:
    end, count = syntax.integer(text, at)
    is_usual = peek(text, at) != syntax.MINUS and end - at <= _MAX_DIGITS
    return end if is_usual else FAILED, count
