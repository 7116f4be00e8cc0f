"""PACE with each agent in a process of its own. The auctioneer never sees a value or a utility.

Run it with a policy's name, such as ``adaptive``. The default is ``pace``.
"""

import random
import sys
from multiprocessing import Pipe, Process

from stream_pace import Market, auction

WEIGHTS = {"like": 1, "comment": 1, "digest": 2}
ITEMS = 1_000


def private_values(name):
    chance = random.Random(name)
    return [chance.choice([0, chance.random()]) for _ in range(ITEMS)]


def agent(name, policy, auctioneer):
    pacer = Market(WEIGHTS, policy).pacer(name)
    for value in private_values(name):
        auctioneer.send(value > 0)
        tick = auctioneer.recv()
        auctioneer.send(pacer.bid(value, tick))
        pacer.settle(value, tick, won=auctioneer.recv())


def main(policy="pace"):
    # Under adaptive, the clock keeps track of who is active. Under pace, it only counts items.
    clock = Market(WEIGHTS, policy).clock()
    links = []
    for name in WEIGHTS:
        ours, theirs = Pipe()
        Process(target=agent, args=(name, policy, theirs)).start()
        links.append(ours)

    winners = []
    for _ in range(ITEMS):
        tick = clock.tick([link.recv() for link in links])
        for link in links:
            link.send(tick)
        winner = auction([link.recv() for link in links])
        for position, link in enumerate(links):
            link.send(position == winner)
        winners.append(-1 if winner is None else winner)

    values = list(zip(*map(private_values, WEIGHTS), strict=True))
    central = Market(WEIGHTS, policy).allocate_batch(values)
    print(f"{sum(central == winners)} of {ITEMS} winners are the same as Market's, under {policy}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
