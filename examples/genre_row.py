"""A row of five genres for each MovieLens visit, in which the j-th place is worth 1 / j.

python examples/genre_row.py "$(stream-pace fetch movielens)"
"""

import sys

import numpy as np

from stream_pace import Market, evaluate
from stream_pace.replay import read_source

POSITIONS = [1 / place for place in range(1, 6)]
SLOTS = len(POSITIONS)


def main(path):
    visits = read_source(path)
    values = visits.values(np.arange(len(visits))).toarray()
    genres = dict.fromkeys(visits.agents, 1)
    rules = {
        "PACE with positions": Market(genres, positions=POSITIONS).allocate_batch(values),
        "PACE with equal slots": Market(genres, slots=SLOTS).allocate_batch(values),
        "the five highest values": np.argsort(-values, axis=1, kind="stable")[:, :SLOTS],
    }
    print("| rule | worst regret | mean regret | mean value shown | worst-off genre |")
    print("|---|---|---|---|---|")
    for rule, rows in rules.items():
        report = evaluate(values, rows, genres, positions=POSITIONS)
        utility = sum(agent.utility for agent in report.agents.values())
        shown = utility / (sum(POSITIONS) * report.items)
        genre = max(report.agents, key=lambda name: report.agents[name].relative_regret)
        print(
            f"| {rule} | {report.max_relative_regret:.1%} | {report.mean_relative_regret:.1%} "
            f"| {shown:.3f} | {genre} |"
        )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
