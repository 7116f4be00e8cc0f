"""No change to the source may leave old machine code in use."""

import os
import shutil
import subprocess
import sys
from types import ModuleType

import pytest

from stream_pace.numeric.fingerprint import fingerprint
from tests.harness.needs import ROOT

RULES = """
from typing import NamedTuple
import numpy as np
from stream_pace.numeric.compiled import compiled, compiled_without_allocation
LIMIT, BY_ATTRIBUTE, IN_COMPREHENSION, UNUSED = 20, 30, 40, 50
TABLE = np.arange(2_000.0)
class Rule(NamedTuple):
    form: int = 0
    part: int = 1
class Passed(NamedTuple):
    left: int
    right: int
USUAL = Rule(part=6)
def inner(x, step=7):
    return min(x, LIMIT) * step + TABLE[x] + Rule().form + USUAL.part
@compiled
def called(x):
    return x - 8 if x in {11, 12} else called(x - 1)
def outer(x):
    return inner(x) + called(x)
"""
KERNEL = """
def loop(x, passed: rules.Passed | None):
    return outer(x) + rules.BY_ATTRIBUTE + sum([rules.IN_COMPREHENSION for _ in range(x)])
"""


def fingerprint_with(text):
    rules = ModuleType("stream_pace.rules")
    exec(text, vars(rules))
    kernel = {"__name__": "stream_pace.kernel", "rules": rules, "outer": rules.outer}
    exec(KERNEL, kernel)
    return fingerprint(kernel["loop"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("inner(x) + called", "inner(x) - called"),
        ("min(x, LIMIT)", "max(x, LIMIT)"),
        ("= 20,", "= 21,"),
        ("= 20,", "= 20.0,"),
        (" 30,", " 31,"),
        (" 40,", " 41,"),
        ("step=7", "step=9"),
        ("x - 8", "x - 9"),
        ("{11, 12}", "{11, 13}"),
        ("@compiled\n", "@compiled_without_allocation\n"),
        ("2_000.0)", "2_000.0); TABLE[1_000] = 0"),
        ("form: int = 0", "form: int = 2"),
        ("part=6", "part=5"),
        ("left: int\n    right: int", "right: int\n    left: int"),
    ],
)
def test_whatever_a_loop_is_built_from_changes_its_fingerprint(old, new):
    assert fingerprint_with(RULES.replace(old, new)) != fingerprint_with(RULES)


def test_what_a_loop_does_not_use_leaves_its_fingerprint_alone():
    assert fingerprint_with("\n\n" + RULES.replace(" 50", " 51")) == fingerprint_with(RULES)


EVERY_LOOP = """
import importlib, pkgutil, stream_pace.replay.sources.layouts.wide, sys
from stream_pace.numeric.fingerprint import fingerprint
for found in pkgutil.walk_packages(stream_pace.__path__, "stream_pace."):
    if "compiled" in open(found.module_finder.find_spec(found.name).origin).read():
        importlib.import_module(found.name)
for name in sorted(name for name in sys.modules if name.startswith("stream_pace.")):
    for key, value in vars(sys.modules[name]).items():
        if hasattr(value, "py_func"):
            print(name, key, fingerprint(value).hex())
"""


@pytest.mark.slow
def test_every_loop_has_the_same_fingerprint_in_every_process():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", EVERY_LOOP], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
    assert len(first.splitlines()) > 20


PRICES = """
import pathlib, sys
import numpy as np
from stream_pace import Market
for old, new in zip(sys.argv[1::2], sys.argv[2::2]):  # As an upgrade would, under this process.
    path = pathlib.Path("stream_pace/pacing/rules.py")
    path.write_text(path.read_text().replace(old, new))
batched, single = Market(["a"]), Market(["a"])
batched.allocate_batch(np.ones((3, 1)))
for _ in range(3):
    single.allocate({"a": 1})
print(*(market.save()["agents"]["a"]["spent"] for market in (batched, single)))
"""


@pytest.mark.slow
def test_the_kernel_follows_a_change_to_a_function_that_it_inlines(tmp_path):
    leave_out = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "stream_pace", tmp_path / "stream_pace", ignore=leave_out)

    def spent(*change):
        command = [sys.executable, "-B", "-c", PRICES, *change]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert spent("beta = share *", "beta = 2 * share *") == ["3.0", "3.0"]
    assert list(tmp_path.rglob("*.nbc")) or "NUMBA_CACHE_DIR" in os.environ
    assert spent() == ["5.0", "5.0"]
