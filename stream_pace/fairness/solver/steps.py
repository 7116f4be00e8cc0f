"""The compiled parts of one interior-point step. ``interior`` has the equations.

``Bids``, ``Items`` and ``Agents`` hold the point, and each ``*_step`` the direction of a column.
The columns of the caps are empty with one slot, where no agent can have too much of an item.
"""

from typing import Any, NamedTuple, TypeAlias

from stream_pace.numeric.compiled import compiled_without_allocation, inlined
from stream_pace.numeric.values import Floats, Positions


class Bids(NamedTuple):
    item: Positions
    agent: Positions
    value: Floats
    amount: Floats
    amount_step: Floats
    slack: Floats
    slack_step: Floats
    #: Amount times slack at the start. The path keeps these products in proportion.
    weight: Floats
    #: How much the amount moves with the slack.
    response: Floats


class Caps(NamedTuple):
    #: How much more of the item the agent could take, and what it would pay to take yet more.
    room: Floats
    surplus: Floats
    surplus_step: Floats
    weight: Floats


class Items(NamedTuple):
    #: Over all of its slots.
    supply: Floats
    price: Floats
    price_step: Floats
    diagonal: Floats


class Agents(NamedTuple):
    share: Floats
    #: Multiplier times utility at the start, less the share. The path shrinks it with the products.
    excess: Floats
    settled: Floats
    multiplier: Floats
    multiplier_step: Floats
    utility: Floats
    utility_step: Floats
    diagonal: Floats


#: The four as plain tuples, which numba takes in a third of the time.
Point: TypeAlias = tuple[tuple[Any, ...], ...]


@inlined
def _named(point: Point) -> tuple[Bids, Caps, Items, Agents]:
    return Bids(*point[0]), Caps(*point[1]), Items(*point[2]), Agents(*point[3])


@compiled_without_allocation
def linearise(point: Point, coupling: Floats) -> None:
    """Fill in the matrix of Newton's equations: two diagonals, and a coupling per bid."""
    bids, caps, items, agents = _named(point)
    for item in range(len(items.diagonal)):
        items.diagonal[item] = 0.0
    for agent in range(len(agents.diagonal)):
        agents.diagonal[agent] = agents.utility[agent] / agents.multiplier[agent]
    for bid in range(len(coupling)):
        bids.response[bid] = bids.amount[bid] / bids.slack[bid]
    for bid in range(len(caps.room)):
        bids.response[bid] = 1 / (1 / bids.response[bid] + caps.surplus[bid] / caps.room[bid])
    for bid in range(len(coupling)):
        coupling[bid] = bids.response[bid] * bids.value[bid]
        items.diagonal[bids.item[bid]] += bids.response[bid]
        agents.diagonal[bids.agent[bid]] += coupling[bid] * bids.value[bid]


@compiled_without_allocation
def aim(point: Point, level: float, trust: float) -> None:
    """Put the right-hand sides in the steps of the prices and the multipliers.

    The aim is the point of the path at ``level``. The last direction's second-order terms are
    allowed for, times ``trust``. The other steps get the parts that are known before the solve.
    """
    bids, caps, items, agents = _named(point)
    for item in range(len(items.supply)):
        items.price_step[item] = -items.supply[item]
    for agent in range(len(agents.share)):
        curve = trust * agents.multiplier_step[agent] * agents.utility_step[agent]
        budget = agents.share[agent] + level * agents.excess[agent]
        wanted = (budget - curve) / agents.multiplier[agent]
        agents.multiplier_step[agent] = wanted - agents.settled[agent]
        agents.utility_step[agent] = wanted - agents.utility[agent]
    for bid in range(len(caps.room)):
        curve = trust * bids.amount_step[bid] * caps.surplus_step[bid]
        wanted = (level * caps.weight[bid] + curve) / caps.room[bid]
        caps.surplus_step[bid] = wanted - caps.surplus[bid]
    for bid in range(len(bids.amount)):
        curve = trust * bids.amount_step[bid] * bids.slack_step[bid]
        pull = (level * bids.weight[bid] - curve) / bids.amount[bid] - bids.slack[bid]
        pull -= caps.surplus_step[bid] if len(caps.room) else 0.0
        bids.amount_step[bid] = bids.response[bid] * pull
        amount = bids.amount[bid] + bids.amount_step[bid]
        items.price_step[bids.item[bid]] += amount
        agents.multiplier_step[bids.agent[bid]] -= amount * bids.value[bid]


@compiled_without_allocation
def complete(point: Point) -> tuple[float, float, float]:
    """Finish the direction, given the steps of the prices and the multipliers.

    Returns how far the allocation and the prices can each go before something reaches 0, and the
    sum of the products there.
    """
    bids, caps, items, agents = _named(point)
    primal = 1.0
    dual = 1.0
    for agent in range(len(agents.share)):
        change = agents.multiplier_step[agent] / agents.multiplier[agent]
        agents.utility_step[agent] -= change * agents.utility[agent]
        primal = max(primal, -agents.utility_step[agent] / agents.utility[agent])
        dual = max(dual, -change)
    for bid in range(len(bids.amount)):
        raised = bids.value[bid] * agents.multiplier_step[bids.agent[bid]]
        bids.slack_step[bid] = items.price_step[bids.item[bid]] - raised
        bids.amount_step[bid] -= bids.response[bid] * bids.slack_step[bid]
        if len(caps.room):
            taken = bids.amount_step[bid] / caps.room[bid]
            caps.surplus_step[bid] += caps.surplus[bid] * taken
            bids.slack_step[bid] += caps.surplus_step[bid]
            primal = max(primal, taken)
            dual = max(dual, -caps.surplus_step[bid] / caps.surplus[bid])
        primal = max(primal, -bids.amount_step[bid] / bids.amount[bid])
        dual = max(dual, -bids.slack_step[bid] / bids.slack[bid])
    primal = 1 / primal
    dual = 1 / dual
    products = 0.0
    for bid in range(len(bids.amount)):
        amount = bids.amount[bid] + primal * bids.amount_step[bid]
        products += amount * (bids.slack[bid] + dual * bids.slack_step[bid])
    for bid in range(len(caps.room)):
        room = caps.room[bid] - primal * bids.amount_step[bid]
        products += room * (caps.surplus[bid] + dual * caps.surplus_step[bid])
    return primal, dual, products


@compiled_without_allocation
def advance(point: Point, primal: float, dual: float) -> float:
    """Take the step. Returns the sum of the products."""
    bids, caps, items, agents = _named(point)
    products = 0.0
    for item in range(len(items.price)):
        items.price[item] += dual * items.price_step[item]
    for agent in range(len(agents.share)):
        agents.multiplier[agent] += dual * agents.multiplier_step[agent]
        agents.utility[agent] += primal * agents.utility_step[agent]
    for bid in range(len(bids.amount)):
        bids.amount[bid] += primal * bids.amount_step[bid]
        bids.slack[bid] += dual * bids.slack_step[bid]
        products += bids.amount[bid] * bids.slack[bid]
    for bid in range(len(caps.room)):
        caps.room[bid] -= primal * bids.amount_step[bid]
        caps.surplus[bid] += dual * caps.surplus_step[bid]
        products += caps.room[bid] * caps.surplus[bid]
    return products
