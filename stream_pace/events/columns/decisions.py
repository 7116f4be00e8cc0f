"""Writing many decisions as JSON, from one column per field."""

from dataclasses import dataclass

import numpy as np

from stream_pace.buffers.numbers import float_texts, json_texts, whole_texts
from stream_pace.buffers.texts import Texts, joined, joined_runs
from stream_pace.numeric.values import Bids, Floats, Offsets
from stream_pace.pacing.floor_kernel import has_bidder
from stream_pace.pacing.market import Market
from stream_pace.pacing.slots import Wins

NULL = b"null"


@dataclass(frozen=True, kw_only=True)
class Decisions:
    """One row for each. Texts are JSON, and a float that is NaN is written as null."""

    markets: Texts
    epochs: Texts
    seqs: Offsets
    ids: Texts
    times: Floats
    winners: Texts
    won_values: Floats
    prices: Floats
    partitions: Texts
    offsets: Texts
    values: Texts
    #: A null row is written as null.
    metas: Texts
    #: These fields are left out of a decision whose row is null, and of all if they are None.
    shares: Texts | None = None
    home_offsets: Texts | None = None
    ranked: Texts | None = None
    homes: Texts | None = None

    def encode(self, end: bytes = b"") -> Texts:
        lacks_meta = self.metas.is_null
        nulls = Texts.repeating(NULL, len(lacks_meta))
        optional = {
            b',"meta":': nulls.only(lacks_meta) if lacks_meta.any() else None,
            b',"shares":': self.shares,
            b',"home_offset":': self.home_offsets,
            b',"winners":': self.ranked,
            b',"home":': self.homes,
        }
        return joined(
            (b'{"market":', self.markets),
            (b',"epoch":', self.epochs),
            (b',"seq":', whole_texts(self.seqs)),
            (b',"id":', self.ids),
            (b',"ts":', float_texts(self.times)),
            (b',"winner":', self.winners),
            (b',"value":', float_texts(self.won_values)),
            (b',"price":', float_texts(self.prices)),
            (b',"partition":', self.partitions),
            (b',"offset":', self.offsets),
            (b',"values":', self.values),
            (b',"meta":', self.metas),
            *[(name, column) for name, column in optional.items() if column is not None],
            b"}" + end,
        )


@dataclass(frozen=True)
class SlotWins:
    """The slots that were won, item by item, from the highest bid down."""

    #: For each item, how many.
    counts: Offsets
    agents: Offsets
    values: Floats
    prices: Floats

    @classmethod
    def of(cls, wins: Wins, first_agent: int) -> "SlotWins":
        """The agents are numbered from ``first_agent`` on."""
        is_won = wins.winners >= 0
        agents = wins.winners[is_won] + first_agent
        return cls(is_won.sum(axis=1), agents, wins.values[is_won], wins.prices[is_won])

    @classmethod
    def concatenated(cls, parts: list["SlotWins"]) -> "SlotWins":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def encode(self, names: Texts) -> Texts:
        """Each item's ``winners``. ``names`` are the agents' in JSON."""
        entries = joined(
            (b',{"agent":', names[self.agents]),
            (b',"value":', float_texts(self.values)),
            (b',"price":', float_texts(self.prices)),
            b"}",
        )
        runs = joined_runs(entries, self.counts)
        without_first_comma = Texts(runs.buffer, runs.starts + 1, np.maximum(runs.sizes - 1, 0))
        return joined((b"[", without_first_comma), b"]")


def share_texts(market: Market, bids: Bids, wins: Wins) -> Texts:
    """Under a policy that splits items, each item's ``shares``. It is null if nobody values it."""
    winners, numbers = np.unique(wins.winners[:, 0], return_inverse=True)
    names = market.definition.names
    splits = [market.split(names[winner] if winner >= 0 else None) for winner in winners.tolist()]
    return json_texts(splits)[numbers].only(has_bidder(market.definition, bids))
