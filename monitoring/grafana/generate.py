"""``make dashboards``: writes the dashboards' JSON beside this file, or to the given folder."""

import sys
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from .fairness import fairness
from .pipeline import pipeline

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("dashboards")
    for make in (fairness, pipeline):
        board = make().build()
        for link in board.links or ():
            vars(link)["placement"] = None  # The SDK's default would hide the link in a menu.
        text = JSONEncoder(sort_keys=True, indent=1).encode(board)
        (folder / f"{make.__name__}.json").write_text(text + "\n")
