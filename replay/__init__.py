"""Data for the pipeline: reading it, publishing it, and simulating it without a broker."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .notebook import read_source, simulate

__all__ = ["read_source", "simulate"]


def __getattr__(name: str) -> object:
    """Loaded on first use, so that the command line starts without Arrow."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.notebook"), name)
