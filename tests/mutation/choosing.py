"""A pytest plugin that runs just the listed tests, in the list's order."""

import os
from pathlib import Path


def pytest_collection_modifyitems(items):
    by_id = {item.nodeid: item for item in items}
    chosen = Path(os.environ["CHOSEN_PATH"]).read_text().splitlines()
    items[:] = [by_id[id] for id in chosen if id in by_id]
