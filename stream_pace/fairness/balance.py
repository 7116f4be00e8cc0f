"""Who is winning a market's latest items: starved agents, and agents that flood it.

Regret over a long history hides both. An agent's *turn* at an item is its weight over the total
weight of that item's bidders: what it would get if each item were split among its bidders. With
several slots it is that many times as large, and at most 1. With positions, a slot counts by its
worth, as a part of the first's.

When like items come in runs, PACE gives each run to a few agents, by narrow margins, and makes it
up to the others later. So uneven wins count only if the margins are wide, or if they go on and on.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_pace.fairness.ledger import Decided, Ledger
from stream_pace.fairness.margins import measure_margins
from stream_pace.fairness.pool import Pool
from stream_pace.numeric.compiled import compiled
from stream_pace.numeric.values import Floats, Indices, Offsets, parts
from stream_pace.pacing.definition import Definition
from stream_pace.pacing.positions import layers

#: Enough for an agent's part to be good to about 7%.
_LATEST_ITEMS_PER_AGENT = 200
_LEAST_LATEST_ITEMS = 2_000
#: Chance alone does not cost an agent this many items, or bring it this many.
_SURE_ITEMS = 100
_FLOOD_TIMES_DUE = 3
_FLOOD_TIMES_HINDSIGHT = 1.25
_TURNS_PER_WIN = 10
_STARVED_TIMES_HINDSIGHT = 0.5
#: On MovieLens in time order, an agent that wins nothing for a while still bids 0.78 of the winning
#: bid, one that wins most items bids at most 1.17 times the next, and none falls 600 turns behind.
_FAR_SHORT = 0.7
_FAR_AHEAD = 1.25
_ENDLESS_TURNS = 2_000
#: An agent is catching up if its multiplier is this many times its own average.
_CATCHING_UP = 1.1


@dataclass(frozen=True)
class Balance:
    """Each array has one entry per agent."""

    #: How many of the latest items the parts are taken over.
    items: int
    #: Of those items' slots that anyone could fill. NaN if there are none.
    parts: Floats
    is_starved: NDArray[np.bool_]
    is_flooding: NDArray[np.bool_]


def missed_turns(earlier: Floats, decided: Decided, definition: Definition) -> Floats:
    """How far each agent is behind on contested items, given how far it was before these.

    Its turns add to this, and each win takes away ``_TURNS_PER_WIN``. So it grows only while the
    agent wins less than a tenth of its turns.
    """
    missed = earlier.copy()
    starts, bidders, _ = parts(decided.values)
    turns = _turns(decided, definition, only_contested=True)
    _add_turns(missed, starts, bidders, turns, decided.winners, _slot_parts(definition))
    return missed


@compiled
def _add_turns(
    missed: Floats,
    starts: Offsets,
    bidders: Indices,
    turns: Floats,
    winners: Offsets,
    worths: Floats,
) -> None:
    items, slots = winners.shape
    for item in range(items):
        # Even a starved agent wins what nobody else wants.
        count = starts[item + 1] - starts[item]
        sure = worths[count - 1] if 0 < count <= slots else 0.0
        if winners[item, 0] >= 0 and count > 0 and sure < 1:
            for bid in range(starts[item], starts[item + 1]):
                behind = missed[bidders[bid]] + turns[bid]
                missed[bidders[bid]] = min(behind, _ENDLESS_TURNS + _SURE_ITEMS)
            for slot, winner in enumerate(winners[item]):
                if winner >= 0:
                    made_up = _TURNS_PER_WIN * (worths[slot] - sure)
                    missed[winner] = max(missed[winner] - made_up, 0)


def measure_balance(whole: Ledger, window: Decided, missed: Floats, multipliers: Floats) -> Balance:
    """``whole`` has every item. ``multipliers`` are the present ones, and 0 where unknown."""
    definition = whole.definition
    width = len(definition.agents)
    latest = window.last(max(_LATEST_ITEMS_PER_AGENT * width, _LEAST_LATEST_ITEMS))
    ledger = Ledger(definition, with_envy=False)
    ledger.add(latest)
    valued = ledger.items - ledger.unallocated
    worths = _slot_parts(definition)
    items, slots = np.nonzero(latest.winners >= 0)
    amounts = ledger.amounts - np.bincount(latest.winners[items, slots], 1 - worths[slots], width)
    filled_slots = np.minimum(np.diff(latest.values.indptr), definition.slots)
    filled = float(np.append(0, worths.cumsum())[filled_slots].sum())
    turns = np.bincount(latest.values.indices, _turns(latest, definition), width)
    due = np.maximum(np.minimum(definition.shares * filled, valued), turns)
    leaves_others_under_half = filled - amounts < (filled - due) / 2
    is_flooding = (amounts >= due + _SURE_ITEMS) & (
        (amounts > _FLOOD_TIMES_DUE * due) | leaves_others_under_half
    )
    is_starved = (missed >= _SURE_ITEMS) & (ledger.bids > 0)
    if (is_starved | is_flooding).any():
        margins = measure_margins(latest, multipliers, definition.worths)
        is_far_short = margins.losing < _FAR_SHORT
        is_starved &= is_far_short | (missed >= _ENDLESS_TURNS)
        # Agents that lose narrowly without end are held down by whoever takes the items.
        if not (is_starved & ~is_far_short).any():
            is_flooding &= (margins.winning > _FAR_AHEAD) | _is_catching_up(ledger, whole)
    if (is_starved | is_flooding).any():
        # Counts of items can mislead. An agent may rightly take only the few that it values most,
        # or the many that the others value little.
        utilities, fair = _against_hindsight(definition, _without_best_wins(latest, is_starved))
        is_starved &= utilities < _STARVED_TIMES_HINDSIGHT * fair
        is_flooding &= utilities > _FLOOD_TIMES_HINDSIGHT * fair
    return Balance(
        items=len(latest),
        parts=amounts / filled if filled else np.full(width, np.nan),
        is_starved=is_starved,
        is_flooding=is_flooding,
    )


def _is_catching_up(latest: Ledger, whole: Ledger) -> NDArray[np.bool_]:
    """After a silence, an agent whose values are low may flood a market by narrow margins."""
    if whole.definition.bound_policy.FORGETS:
        return np.zeros(len(whole.spent), bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        return latest.spent / latest.won_value > _CATCHING_UP * whole.spent / whole.won_value


def _slot_parts(definition: Definition) -> Floats:
    return np.asarray(definition.worths / definition.worths[0])


def _turns(decided: Decided, definition: Definition, only_contested: bool = False) -> Floats:
    """For each bid, its agent's turn at its item, or at what not every bidder can have of that."""
    counts = np.diff(decided.values.indptr)
    items = np.repeat(np.arange(len(decided)), counts)
    bidding = definition.weights[decided.values.indices]
    together = np.bincount(items, bidding)[items]
    turns = np.zeros(len(items))
    for slots, worth in layers(_slot_parts(definition)):
        worths = worth * (counts > slots)[items] if only_contested else worth
        turns += worths * np.minimum(slots * bidding / together, 1)
    return turns


def _without_best_wins(decided: Decided, is_chosen: NDArray[np.bool_]) -> Decided:
    """One enormous value can starve its winner, and would make it look well off."""
    is_kept = np.ones(len(decided), bool)
    items, slots = np.nonzero((decided.winners >= 0) & is_chosen[decided.winners])
    if len(items):
        winners = decided.winners[items, slots]
        best_first = np.argsort(-decided.values[items, winners])
        is_kept[items[best_first][np.unique(winners[best_first], return_index=True)[1]]] = False
    return Decided(decided.values[is_kept], decided.winners[is_kept], decided.prices[is_kept])


def _against_hindsight(definition: Definition, decided: Decided) -> tuple[Floats, Floats]:
    """The agents' utilities from these items, and those that hindsight would give."""
    ledger = Ledger(definition, with_envy=False)
    pool = Pool(definition)
    ledger.add(decided)
    pool.add(decided.values)
    return ledger.utilities, pool.estimate(ledger.totals, None).utilities
