"""The recipe in contributing.md: one declaration, and nothing else, adds a market's setting."""

import re
import subprocess
import sys

import pytest

from tests.harness.needs import ROOT

RECIPE = (ROOT / "docs" / "contributing.md").read_text()
DECLARATION = re.search(r"### A market setting.*?```python\n(.*?)```", RECIPE, re.S)[1]
LAST_FIELD = "    #: Whether the epoch was opened before"
WITH_EDITED_SOURCE = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location("stream_pace.pacing.definition", sys.argv[1])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])

import json, pathlib
from docs.tools.settings_table import table
from stream_pace import ConfigError, Market
from stream_pace.events.state.changes import compare_all
from stream_pace.events.state.snapshot import assemble
from stream_pace.fairness.tracker import Tracker
from stream_pace.markets_file import format_markets, parse_markets
from stream_pace.monitoring.saved import Saved, StateFolder
from tests.harness.records import Partition

def file(*lines):
    return parse_markets("\\n".join(["[markets.m]", "agents = {a = 1, b = 2}", *lines]), "f")

def stored(**keys):
    markets = {"m": {"agents": {"a": 1, "b": 2}, **keys}}
    partition = Partition(markets)
    partition.feed({"values": {"a": 1}})
    partition.restart(markets)
    return partition.state
"""
BY_AGENT = """\
    quotas: Any = setting(
        default=None, example="", check=total_per_agent, format=7, description=""
    )
"""


@pytest.fixture
def run(tmp_path):
    def printed(program, declaration=DECLARATION):
        source = (ROOT / "stream_pace" / "pacing" / "definition.py").read_text()
        edited = source.replace(LAST_FIELD, declaration + LAST_FIELD)
        edited = edited.replace("    whole_number,\n", "    whole_number, total_per_agent,\n")
        (tmp_path / "definition.py").write_text(edited)
        command = [sys.executable, "-c", WITH_EDITED_SOURCE + program, tmp_path / "definition.py"]
        return subprocess.check_output(command, cwd=ROOT, text=True).splitlines()

    return printed


def test_it_is_validated_stored_restored_and_shown(run):
    said = run("""
for attempt in (lambda: file("patience = -1"), lambda: Market(["a"], patiense=1)):
    try:
        attempt()
    except ConfigError as error:
        print(error)
print(Market(["a"], patience=3))
print("patience = 3" in format_markets(file("patience = 3")), "patience" in format_markets(file()))

print(json.loads(stored()[b"definition/1/m"]).keys() & {"patience"})
state = stored(patience=3)
head = json.loads(state[b"definition/1/m"])
print(head["patience"], head["format"])
running = assemble(state).markets["m"].definition
print(running.patience)
print(compare_all(file("patience = 4"), {"m": running})[0].describe().splitlines()[1])

folder = StateFolder(pathlib.Path(sys.argv[1]).parent, "app")
folder.save(Saved("id", {0: 1}, {"m": Tracker("m", running)}))
print(folder.load(10).trackers["m"].definition.patience)
print(*[line for line in table().splitlines() if "patience" in line])
""")
    assert said == [
        "f: markets.m.patience is -1. Use a whole number, 0 to 1,000.",
        'patiense is not a setting of a market. Did you mean "patience"?',
        "<Market {'a': 1}, policy='pace', patience=3, after 0 items>",
        "True False",
        "set()",
        "3 7",
        "3",
        "  patience: 3 -> 4",
        "3",
        "| `patience` | any | `0` | How many items an agent may lose in a row. |",
    ]


def test_one_with_a_number_per_agent_is_stored_in_the_agents_pages(run):
    program = """
state = stored(quotas={"b": 5, "a": 4})
print(b"quotas" in state[b"definition/1/m"], json.loads(state[b"agents/1/0/m"])["settings"])
print(assemble(state).markets["m"].definition.quotas)
"""
    assert run(program, BY_AGENT) == ["False {'quotas': [4.0, 5.0]}", "{'a': 4.0, 'b': 5.0}"]
