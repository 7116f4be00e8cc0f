"""A digest of everything that goes into a compiled function's machine code.

numba's cache looks only at the function's own file, but the machine code also holds the functions
that it calls and the constants that it reads. The digest is of the code in memory, and not of the
files, which an upgrade may have replaced since they were imported.
"""

import dis
import hashlib
import inspect
import typing
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(*roots: Any) -> bytes:
    digest = hashlib.sha256()
    for fact in _Walk().facts(roots, names=()):
        digest.update(fact.encode() + b"\0")
    return digest.digest()


class _Walk:
    def __init__(self) -> None:
        self._seen: set[tuple[int, tuple[str, ...]]] = set()

    def facts(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """``names`` are the attributes that the code at hand uses, and may look up in a module."""
        if hasattr(type(value), "get_compile_result"):  # Another compiled function.
            yield repr(sorted(value.targetoptions.items()))
            yield from self.facts(value.py_func, ())
        elif isinstance(value, ModuleType):
            yield from self._of_module(value, names)
        elif isinstance(value, FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, CodeType):
            yield value.co_code.hex()
            yield repr((value.co_names, value.co_varnames, value.co_argcount))
            yield from self.facts(value.co_consts, ())
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
        elif isinstance(value, tuple):
            yield f"{getattr(value, '_fields', '')} {len(value)}"
            for entry in value:
                yield from self.facts(entry, names)
        elif isinstance(value, frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, type) and hasattr(value, "_fields"):  # A named tuple's class.
            yield repr(value._fields)
            yield from self.facts(tuple(vars(value)["_field_defaults"].items()), ())
            yield from self.facts(tuple(inspect.get_annotations(value).values()), ())
        elif arguments := typing.get_args(value):  # An annotation such as ``Names | None``.
            yield from self.facts(arguments, ())
        else:
            yield repr(value)

    def _of_module(self, module: ModuleType, names: tuple[str, ...]) -> Iterator[str]:
        yield module.__name__
        if not _is_ours(module.__name__):
            yield str(vars(module).get("__version__"))
        elif self._is_new(module, names):
            for name in names:
                yield from self.facts(vars(module).get(name), names)

    def _of_function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__} {function.__qualname__}"
        if _is_ours(function.__module__) and self._is_new(function, ()):
            names = tuple(_names_in(function.__code__, "LOAD_ATTR", "LOAD_METHOD"))
            enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
            annotations = tuple(function.__annotations__.values())
            own = function.__code__, function.__defaults__, enclosed, annotations
            yield from self.facts(own, names)
            for name in _names_in(function.__code__, "LOAD_GLOBAL"):
                yield from self.facts(function.__globals__.get(name), names)

    def _is_new(self, value: object, names: tuple[str, ...]) -> bool:
        key = id(value), names
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new


def _names_in(code: CodeType, *operations: str) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in operations:
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant, *operations)


def _is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] == "stream_pace"
