"""Three ways to send fewer notifications, on made-up values: a floor, a reserve price and a cap."""

import numpy as np

from stream_pace import Market, evaluate, solve_hindsight

TEAMS = ["like", "comment", "digest", "promotion"]
#: How often each team has something good to send. Its other values are junk.
GOOD_PARTS = [0.3, 0.2, 0.1, 0]
JUNK_BELOW = 0.05
CHANCES = 200_000
CHANCES_PER_WINDOW = 8


def made_up_values():
    random = np.random.default_rng(0)
    shape = CHANCES, len(TEAMS)
    is_good = random.random(shape) < GOOD_PARTS
    return np.where(is_good, random.uniform(0.2, 1, shape), random.uniform(0, JUNK_BELOW, shape))


def with_reserve(values, **settings):
    """Nobody values every item at 1, and has 70% of the weight. What it wins is not sent."""
    weights = dict.fromkeys(TEAMS, 30 / len(TEAMS)) | {"nobody": 70}
    winners = Market(weights, **settings).allocate_batch(np.c_[values, np.ones(len(values))])
    return np.where(winners < len(TEAMS), winners, -1)


def print_junk(values):
    rules = {
        "PACE": Market(TEAMS).allocate_batch(values),
        "a reserve price": with_reserve(values),
        "`min_value`": Market(TEAMS, min_value=JUNK_BELOW).allocate_batch(values),
        "both": with_reserve(values, min_value=JUNK_BELOW),
    }
    print("| rule | chances used | junk among those |")
    print("|---|---|---|")
    for rule, winners in rules.items():
        is_sent = winners >= 0
        is_junk = values[is_sent, winners[is_sent]] < JUNK_BELOW
        print(f"| {rule} | {is_sent.mean():.1%} | {is_junk.mean():.1%} |")


def print_cap(values):
    """A user has several chances in a window, and may get one notification."""
    windows = values.reshape(-1, CHANCES_PER_WINDOW, len(TEAMS))
    best = windows.max(axis=1)
    optimum = np.exp(np.log(solve_hindsight(best).utilities).mean())
    rules = {
        "one item per user and window, with each agent's highest value": best,
        "each chance as it comes, until the user is at the cap": windows[:, 0],
    }
    print("| rule | Nash welfare, against the best under the cap |")
    print("|---|---|")
    for rule, items in rules.items():
        report = evaluate(items, Market(TEAMS).allocate_batch(items))
        print(f"| {rule} | {report.nash_welfare / optimum:.1%} |")


if __name__ == "__main__":
    print_junk(made_up_values())
    print()
    print_cap(made_up_values())
