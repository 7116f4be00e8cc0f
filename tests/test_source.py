"""What ruff and the import contracts cannot check of the source's form."""

import ast
import graphlib

import grimp

from tests.harness.needs import ROOT

FOLDERS = ("stream_pace", "replay", "monitoring")


def sets_several_from_several(assignment):
    value = assignment.value
    choices = [value.body, value.orelse] if isinstance(value, ast.IfExp) else [value]
    is_unpacking = isinstance(assignment.targets[0], ast.Tuple)
    return is_unpacking and any(isinstance(choice, ast.Tuple) for choice in choices)


def test_hardly_any_assignment_sets_several_names_from_several_expressions():
    assignments = [
        (f"{path.relative_to(ROOT)}:{node.lineno}", node)
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Assign)
    ]
    several = [place for place, node in assignments if sets_several_from_several(node)]
    assert len(several) < len(assignments) / 200, several


def test_no_circle_of_imports_runs_through_a_package_itself(monkeypatch):
    """The contracts compare a folder's contents with each other, and leave its __init__ out."""
    monkeypatch.syspath_prepend(ROOT)
    graph = grimp.build_graph(*FOLDERS, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200
