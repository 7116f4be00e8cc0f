"""Many items' ``values`` at once, from JSON into the arrays that compiled loops take."""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec import Raw

from stream_pace.errors import Rejected
from stream_pace.events.items import scanner
from stream_pace.events.items.item import normalise_values
from stream_pace.numeric.values import MAX_VALUE, Bids, Bytes, Offsets, faulty_positions, lengths
from stream_pace.pacing.definition import MAX_AGENTS, Definition

_decode_numbers = msgspec.json.Decoder(list[float]).decode
_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class Values:
    #: These may hold zeros, and be in any order. Those of a rejected item mean nothing.
    bids: Bids
    #: Each item's values as its decision has them: plain numbers, of the market's own agents.
    texts: list[Raw]
    #: By the item's position.
    rejected: dict[int, Rejected]


class BidReader:
    """Reads the values of items in any of these markets, which it knows by their positions."""

    def __init__(self, markets: Sequence[Definition]) -> None:
        self._markets = markets
        self._max_values = np.array([market.max_value or MAX_VALUE for market in markets])
        self._least_max_value = float(self._max_values.min(initial=MAX_VALUE))
        spellings = [
            (spelling[1:-1], number, agent)
            for number, market in enumerate(markets)
            for agent, name in enumerate(market.names)
            for spelling in _spellings(name)
        ]
        text = _as_array(b"".join([spelling for spelling, _, _ in spellings]))
        rows = [(0, len(spelling), number, agent) for spelling, number, agent in spellings]
        table = np.array(rows, np.int64).reshape(-1, 4)
        ends = np.cumsum(table[:, scanner.END])
        table[:, scanner.START] = ends - table[:, scanner.END]
        table[:, scanner.END] = ends
        self._names = scanner.Names(
            text=text,
            table=table,
            slots=scanner.index_names(text, table),
            ignores_unknown=np.array([m.unknown_agents == "ignore" for m in markets], bool),
            max_agent_count=max((len(market.agents) for market in markets), default=0),
        )

    def read(self, written: Sequence[Raw], markets: Offsets) -> Values:
        texts = list(written)
        rejected = {}

        def normalise(position: int) -> None:
            try:
                values = normalise_values(texts[position], self._markets[markets[position]])
                texts[position] = Raw(_encode(values))
            except Rejected as error:
                rejected[position] = error.detached()

        scan = self._scan(texts, markets)
        set_aside = np.flatnonzero(scan.states == scanner.SET_ASIDE).tolist()
        for position in set_aside:
            normalise(position)
        if len(rejected) < len(set_aside):
            scan = self._scan(texts, markets)

        values = scan.values
        if numbers := _decode_numbers(scan.numbers.data):
            values[np.isnan(values)] = np.frombuffer(
                struct.Struct(f"{len(numbers)}d").pack(*numbers)
            )
        suspects = faulty_positions(values, self._least_max_value)
        if len(suspects):
            items = np.searchsorted(scan.starts, suspects, "right") - 1
            found = values[suspects]
            is_sound = (found >= 0) & (found <= self._max_values[markets[items]])
            for position in np.unique(items[~is_sound]).tolist():
                normalise(position)  # Which says what is wrong.
        return Values((scan.starts, scan.agents, values), _with_cleaned(texts, scan), rejected)

    def cleaned(self, written: Sequence[Raw], markets: Offsets) -> list[Raw]:
        """Only the ``texts`` of ``read``, with those that would be set aside left as they are."""
        return _with_cleaned(list(written), self._scan(written, markets))

    def _scan(self, texts: Sequence[Raw], markets: Offsets) -> scanner.Scan:
        ends = np.cumsum(lengths(texts))
        return scanner.scan_values(
            _as_array(b"".join(texts)), ends, markets, self._names, MAX_AGENTS
        )


def _with_cleaned(texts: list[Raw], scan: scanner.Scan) -> list[Raw]:
    positions = np.flatnonzero(scan.states == scanner.CLEANED).tolist()
    lines = scan.cleaned.tobytes().split(b"\n")
    for position, text in zip(positions, map(Raw, lines), strict=False):
        texts[position] = text
    return texts


def _spellings(name: str) -> tuple[bytes, ...]:
    """As JSON encoders write a name: in UTF-8, or with escapes for what is not ASCII."""
    return (_encode(name),) if name.isascii() else (_encode(name), json.dumps(name).encode())


def _as_array(content: bytes) -> Bytes:
    return np.frombuffer(content, np.uint8)
