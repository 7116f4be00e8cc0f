"""PACE for the Python peers, as someone would write it in an afternoon. Weights are equal."""

from datetime import datetime

AGENTS = 10


def decide(state, market, id, ts, values, meta, partition, offset):
    """Updates ``state``, which is ``{"items": count, "utility": {agent: total}}``."""
    items = state["items"]
    utility = state["utility"]
    winner = None
    best = -1.0
    for agent, value in values.items():
        if value:
            so_far = utility.get(agent)
            score = value if items == 0 else value / so_far if so_far else float("inf")
            if score > best:
                winner = agent
                best = score
    value = values.get(winner, 0.0)
    price = None
    if winner is not None:
        if best != float("inf"):
            price = best * items / AGENTS if items else value
        utility[winner] = utility.get(winner, 0.0) + value
    state["items"] = items + 1
    return {
        "market": market,
        "epoch": 1,
        "seq": items + 1,
        "id": id,
        "ts": datetime.fromisoformat(ts).timestamp(),
        "winner": winner,
        "value": value,
        "price": price,
        "partition": partition,
        "offset": offset,
        "values": values,
        "meta": meta,
    }
