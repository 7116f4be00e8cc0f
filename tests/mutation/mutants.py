"""mutmut's mutations of our source, made as plain edits.

mutmut's own runner replaces each function with a switch, which numba cannot compile. So it passes
over decorated functions and classes, and over constants. Here those are mutated too.
"""

import random
from dataclasses import dataclass
from pathlib import Path

import libcst as cst
from libcst.metadata import MetadataWrapper, PositionProvider
from mutmut.node_mutation import mutation_operators


@dataclass(frozen=True)
class Mutant:
    path: Path
    #: Those of the statement that it is in, or of a compound statement's head.
    lines: range
    source: str
    #: The lines that differ, as they were and as they are.
    before: str
    after: str


class _Mutations(cst.CSTVisitor):
    METADATA_DEPENDENCIES = (PositionProvider,)

    def __init__(self):
        self.found = []
        self._statements = []

    def on_visit(self, node):
        if isinstance(node, cst.Annotation | cst.Import | cst.ImportFrom) or _is_about_types(node):
            return False
        if isinstance(node, cst.SimpleString) and " " in str(node.evaluated_value):
            return False  # The wording of a message or of a metric's help.
        if isinstance(node, cst.BaseStatement):
            self._statements.append(node)
        for kind, operator in mutation_operators:
            if isinstance(node, kind):
                changes = [each for each in operator(node) if not each.deep_equals(node)]
                self.found += [(self._lines(), node, changed) for changed in changes]
        return True

    def on_leave(self, node):
        if self._statements and self._statements[-1] is node:
            self._statements.pop()

    def _lines(self):
        statement = self._statements[-1]
        place = self.get_metadata(PositionProvider, statement)
        end = place.end.line
        if isinstance(getattr(statement, "body", None), cst.IndentedBlock):
            end = self.get_metadata(PositionProvider, statement.body).start.line - 1
        return range(place.start.line, end + 1)


def _is_about_types(node):
    if isinstance(node, cst.AnnAssign):
        return getattr(node.annotation.annotation, "value", None) == "TypeAlias"
    return isinstance(node, cst.Assign) and _called(node.value) == "TypeVar"


def _called(node):
    return getattr(node.func, "value", None) if isinstance(node, cst.Call) else None


def sample(root, paths, count, seed):
    """A uniform sample of all mutations of these files, and how many there are."""
    every = []
    for path in paths:
        wrapper = MetadataWrapper(cst.parse_module((root / path).read_text()))
        wrapper.visit(mutations := _Mutations())
        every += [(path, wrapper.module, *found) for found in mutations.found]
    chosen = random.Random(seed).sample(every, min(count, len(every)))
    return [_mutant(*each) for each in chosen], len(every)


def _mutant(path, module, lines, node, changed):
    source = module.deep_replace(node, changed).code
    old = module.code.splitlines()
    new = source.splitlines()
    for end in (0, -1):
        while old and new and old[end] == new[end]:
            del old[end], new[end]
    before, after = (" ".join(" ".join(each).split()) for each in (old, new))
    return Mutant(path=path, lines=lines, source=source, before=before, after=after)
