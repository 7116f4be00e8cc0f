"""Many items' ``values`` at once, from JSON into the arrays that compiled loops take."""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec import Raw

from stream_pace.errors import Rejected
from stream_pace.events import scanner
from stream_pace.events.item import normalise_values
from stream_pace.numeric.values import Bids, Indices, Offsets, faulty_positions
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
        self._ignores_unknown = np.array([m.unknown_agents == "ignore" for m in markets], bool)
        self._max_agent_count = max((len(market.agents) for market in markets), default=0)
        spellings = [
            (spelling[1:-1], number, agent)
            for number, market in enumerate(markets)
            for agent, name in enumerate(market.names)
            for spelling in _spellings(name)
        ]
        self._names = _as_array(b"".join([spelling for spelling, _, _ in spellings]))
        rows = [(0, len(spelling), number, agent) for spelling, number, agent in spellings]
        self._table = table = np.array(rows, np.int64).reshape(-1, 4)
        ends = np.cumsum(table[:, scanner.END])
        table[:, scanner.START], table[:, scanner.END] = ends - table[:, scanner.END], ends
        self._slots = scanner.index_names(self._names, table)

    def read(self, written: Sequence[Raw], markets: Offsets) -> Values:
        texts, rejected = list(written), {}

        def normalise(position: int) -> None:
            try:
                values = normalise_values(texts[position], self._markets[markets[position]])
                texts[position] = Raw(_encode(values))
            except Rejected as error:
                rejected[position] = error

        states, starts, agents, numbers, cleaned = self._scan(texts, markets)
        set_aside = np.flatnonzero(states == scanner.SET_ASIDE).tolist()
        for position in set_aside:
            normalise(position)
        if len(rejected) < len(set_aside):
            states, starts, agents, numbers, cleaned = self._scan(texts, markets)

        decoded = _decode_numbers(numbers.data)
        values = np.frombuffer(bytearray(struct.pack(f"{len(decoded)}d", *decoded)))
        if len(faults := faulty_positions(values)):
            for position in np.unique(np.searchsorted(starts, faults, "right") - 1).tolist():
                normalise(position)  # Which says what is wrong.
        if len(cleaned):
            positions = np.flatnonzero(states == scanner.CLEANED).tolist()
            for position, text in zip(
                positions, map(Raw, cleaned.tobytes().split(b"\n")), strict=False
            ):
                texts[position] = text
        return Values((starts, agents, values), texts, rejected)

    def _scan(
        self, texts: list[Raw], markets: Offsets
    ) -> tuple[scanner.Bytes, Offsets, Indices, scanner.Bytes, scanner.Bytes]:
        return scanner.scan_values(
            text=_as_array(b"".join(texts)),
            ends=np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts))),
            markets=markets,
            ignores_unknown=self._ignores_unknown,
            names=self._names,
            table=self._table,
            slots=self._slots,
            max_agent_count=self._max_agent_count,
            max_names=MAX_AGENTS,
        )


def _spellings(name: str) -> tuple[bytes, ...]:
    """As JSON encoders write a name: in UTF-8, or with escapes for what is not ASCII."""
    return (_encode(name),) if name.isascii() else (_encode(name), json.dumps(name).encode())


def _as_array(content: bytes) -> scanner.Bytes:
    return np.frombuffer(content, np.uint8)
