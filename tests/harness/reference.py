"""Both forms of PACE in plain Python, and items to feed them. None of it comes from the product."""

import math
import random
from types import SimpleNamespace

AGENTS = {"like": 1, "comment": 1, "digest": 2}
#: Settings that suit those agents.
POLICIES = {
    "pace": {},
    "seeded": {"seed_utility": 2.0},
    "set-aside": {"total_values": {"like": 300, "comment": 400, "digest": 350}},
    "constrained": {"slack": 0.5},
    "greedy": {},
    "proportional": {},
    "adaptive": {"half_life_items": 60},
}
GENRES = ("Drama", "Comedy", "Thriller", "Action", "Romance")
GENRES += ("Adventure", "Crime", "Sci-Fi", "Horror", "Fantasy")


def floored(values, min_value):
    floors = min_value if isinstance(min_value, dict) else dict.fromkeys(values, min_value or 0)
    return {agent: value for agent, value in values.items() if value >= floors.get(agent, 0)}


def pace_rows(weights, all_values, positions, seed=None):
    """For each item, the agents with the highest bids. With a ``seed``, the policy is seeded."""
    utility = dict.fromkeys(weights, 0.0)
    rows = []
    for values in all_values:
        bids = {}
        for agent, weight in weights.items():
            if value := values.get(agent):
                below = utility[agent] + (seed or 0)
                is_first = not rows and seed is None
                bids[agent] = value if is_first else weight * value / below if below else math.inf
        rows.append(highest(bids, len(positions)))
        for winner, worth in zip(rows[-1], positions, strict=False):
            utility[winner] += worth * values[winner]
    return rows


def highest(bids, slots):
    row = []
    while bids and len(row) < slots:
        row.append(max(bids, key=bids.get))  # The first of any that tie.
        del bids[row[-1]]
    return row


def pace_winners(weights, all_values):
    return [row[0] if row else None for row in pace_rows(weights, all_values, [1])]


class Adaptive:
    """The rule as docs/algorithm.md states it, in its letters."""

    def __init__(self, weights, half_life_items=None, least_bids=64):
        """Release 0.2.0's rule has ``least_bids=0``."""
        self.least_bids = least_bids
        self.given_half_life = half_life_items
        self.agents = {}
        self.c = self.t = self.sweeps = 0
        self.change(weights)

    def change(self, weights):
        self.agents = {
            name: self.agents[name]
            if name in self.agents and self.agents[name].w == w
            else SimpleNamespace(w=w, U=0, W=0, N=0, f=0, s=0, active=False, seen=False, restarts=0)
            for name, w in weights.items()
        }
        self.G = math.ceil((self.given_half_life or 3000 * max(len(weights), 10)) / 30)
        self.sum_active()

    def sum_active(self):
        self.A = 0.0
        for a in self.agents.values():
            self.A += a.w if a.active else 0

    def restart(self, a):
        a.U = a.W = a.N = 0
        a.s = self.c
        a.restarts = a.restarts + 1

    def winner(self, values):
        return next(iter(self.row(values, [1])), None)

    def row(self, values, positions):
        if self.t and self.t % self.G == 0:
            self.sweeps += 1
            d = 0.5 if self.sweeps % 30 == 0 else 1
            for a in self.agents.values():
                a.active = a.seen
                a.seen = False
                if a.active:
                    a.s = (a.s - self.c) * d
                    a.U = a.U * d
                    a.W = a.W * d
                    a.N = a.N * d
            self.sum_active()
            self.c = 0
        self.t += 1
        bidders = []
        for name, a in self.agents.items():
            if v := values.get(name):
                a.seen = True
                if not a.active:
                    a.active = True
                    self.A = self.A + a.w
                    self.restart(a)
                if a.N > 0:
                    m = a.W / a.N
                    v = min(v, 20 * m)
                    a.f += (v - a.f) * max(1 / 1024, 1 / (a.N + 1))
                    if self.least_bids <= a.N and (a.f > 1.5 * m or 1.5 * a.f < m):
                        self.restart(a)
                if a.N == 0:
                    a.f = v
                a.W = a.W + v
                a.N = a.N + 1
                bidders.append((name, a, v))
        if self.A > 0:
            self.c += 1 / self.A
        bids = {name: a.w * (self.c - a.s) * v / a.U if a.U else math.inf for name, a, v in bidders}
        row = highest(bids, len(positions))
        for name, a, v in bidders:
            a.U += positions[row.index(name)] * v if name in row else 0
        return row

    def winners(self, items):
        return [self.winner(item["values"]) for item in items]


def make_rough_items(count, agents, market="m", start=0):
    """Agents fall silent, change scale and spike, and each item lists them in its own order."""
    chance = random.Random(f"rough-{market}-{start}")
    scales = dict.fromkeys(agents, 1)
    items = make_items(count, market, agents, start)
    for item in items:
        if chance.random() < 0.02:
            scales[chance.choice(list(agents))] = chance.choice([0, 0, 0.1, 1, 1, 10])
        listed = chance.sample(list(item["values"].items()), len(item["values"]))
        item["values"] = {
            agent: value * scales[agent] * (1e6 if chance.random() < 0.003 else 1)
            for agent, value in listed
        }
    return items


def make_items(count, market="m", agents=AGENTS, start=0):
    """Values come from few levels, so that there are ties, and are often absent."""
    chance = random.Random(f"{market}-{start}")
    return [
        {
            "market": market,
            "id": f"{market}-{number}",
            "values": {a: chance.randint(1, 20) / 20 for a in agents if chance.random() < 0.7},
        }
        for number in range(start, start + count)
    ]


def assert_decided_once(decisions, items, weights=AGENTS, in_order=True):
    """One market's decisions are of just these items, with the winners that PACE gives."""
    ids = [d["id"] for d in decisions]
    wanted = [item["id"] for item in items]
    assert ids == wanted if in_order else sorted(ids) == sorted(wanted)
    assert [d["seq"] for d in decisions] == list(range(1, len(items) + 1))
    values = {item["id"]: item["values"] for item in items}
    assert [d["winner"] for d in decisions] == pace_winners(weights, [values[id] for id in ids])


ROW_AGENTS = AGENTS | {"follow": 1, "news": 0.5, "video": 3}


def expected_rows(policy, items, slots=1, positions=None, min_value=None):
    """The winners in a market of ``ROW_AGENTS``, with the settings in ``POLICIES``."""
    all_values = [floored(item["values"], min_value) for item in items]
    positions = positions or [1] * slots
    if policy == "adaptive":
        rule = Adaptive(ROW_AGENTS, **POLICIES[policy])
        return [rule.row(values, positions) for values in all_values]
    return pace_rows(ROW_AGENTS, all_values, positions, POLICIES[policy].get("seed_utility"))
