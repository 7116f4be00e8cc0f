"""The one place that sets how loops are compiled."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


class _Checksummed(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Damaged machine code would crash the process, or decide wrongly, so it must never load."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(result))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, content = payload
        if hashlib.sha256(content).digest() != digest:
            raise ValueError("The cached code does not match its checksum.")
        return super().rebuild(context, pickle.loads(content))


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """Whatever is wrong with the files or the disk costs a compilation, and nothing else."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # Unpickling damaged bytes can raise anything.
            found = super().load_overload(signature, context)
            if found is None or found.signature.args == tuple(signature):
                return found
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def compiled(function: Function) -> Function:
    """Compile on first call: strict IEEE arithmetic, no GIL, cached on disk where possible."""
    return _compile(function)


def compiled_without_allocation(function: Function) -> Function:
    """For a loop that makes no array. numba would count references at each call that it makes."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    with contextlib.suppress(RuntimeError):  # No folder to cache in, as on a read-only disk.
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Leave the function as it is for Python, and build it into each compiled caller."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))
