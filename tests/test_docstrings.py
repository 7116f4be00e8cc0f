"""Every example in a docstring runs, and every public name has a full docstring."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import stream_pace
from docs.tools.public import MEMBERS, SECTIONS
from stream_pace import monitoring, replay


def all_examples():
    packages = stream_pace, replay, monitoring
    names = [package.__name__ for package in packages]
    for package in packages:
        names += [
            each.name for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        ]
    for name in sorted(set(names)):
        if ".grafana" not in name:
            found = doctest.DocTestFinder().find(importlib.import_module(name))
            yield from (test for test in found if test.examples)


EXAMPLES = list(all_examples())
ON_KAFKA = [test for test in EXAMPLES if any("Client(" in each.source for each in test.examples)]
PUBLIC = {entry.__name__: entry for entries in SECTIONS.values() for entry in entries}
METHODS = {
    f"{owner}.{name}": getattr(PUBLIC[owner], name)
    for owner, names in MEMBERS.items()
    for name in names
}


def failures(test):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    return runner.run(test).failed


@pytest.mark.parametrize(
    "test", [test for test in EXAMPLES if test not in ON_KAFKA], ids=lambda test: test.name
)
def test_an_example_gives_what_it_shows(test):
    assert not failures(test)


def test_the_clients_examples_give_what_they_show(app, monkeypatch):
    app.create({"notifications": {"agents": {"like": 1, "digest": 1}}}).worker().wait_until_ready()
    monkeypatch.setenv("STREAM_PACE_BOOTSTRAP", app.bootstrap)
    monkeypatch.setenv("STREAM_PACE_APP", app.name)
    assert len(ON_KAFKA) > 10
    assert not [test.name for test in ON_KAFKA if failures(test)]


def test_the_api_reference_has_everything_that_is_exported():
    assert PUBLIC.keys() >= {*stream_pace.__all__, *replay.__all__}


@pytest.mark.parametrize("name", [*PUBLIC, *METHODS])
def test_a_public_name_documents_its_parameters_its_result_and_an_example(name):
    entry = (PUBLIC | METHODS)[name]
    text = inspect.cleandoc(entry.__doc__)
    if isinstance(entry, property):
        return
    assert "\nExamples:\n    >>> " in text
    if text.startswith("As ``Client."):
        return
    described = set(re.findall(r"^    \**(\w+): ", text, re.M))
    if inspect.isfunction(entry):
        signature = inspect.signature(entry)
        assert described >= signature.parameters.keys() - {"self"}
        assert ("\nReturns:" in text) == (signature.return_annotation is not None)
    else:
        assert described >= set(getattr(entry, "__struct_fields__", ()))
