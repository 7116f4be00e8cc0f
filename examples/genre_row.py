"""A row of three genres for each MovieLens visit: PACE against showing the three highest values.

python examples/genre_row.py "$(stream-pace fetch movielens)"
"""

import sys

import numpy as np

from stream_pace import Market, evaluate
from stream_pace.replay import read_source

SLOTS = 3


def main(path):
    visits = read_source(path)
    values = visits.values(np.arange(len(visits))).toarray()
    genres = dict.fromkeys(visits.agents, 1)
    rules = {
        "PACE": Market(genres, slots=SLOTS).allocate_batch(values),
        "the three highest values": np.argsort(-values, axis=1, kind="stable")[:, :SLOTS],
    }
    print("| rule | worst regret | mean regret | mean value shown | least shown genre |")
    print("|---|---|---|---|---|")
    for rule, rows in rules.items():
        report = evaluate(values, rows, genres)
        shown = sum(agent.utility for agent in report.agents.values()) / (SLOTS * report.items)
        genre, least = min(report.agents.items(), key=lambda pair: pair[1].items)
        print(
            f"| {rule} | {report.max_relative_regret:.1%} | {report.mean_relative_regret:.1%} "
            f"| {shown:.3f} | {genre}, in {least.items / report.items:.1%} of rows |"
        )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
