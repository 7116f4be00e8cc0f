"""Files that commands write: whole or not at all, and never over what they read."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from stream_pace.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path | str | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken or (path.is_file() and _is_among(path, inputs)):
            raise InputError(f"{path} is already in use by this command. Write to another file.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")
        taken.add(path.resolve())


def _is_among(path: Path, inputs: Sequence[Path | str | None]) -> bool:
    """Whether it would be read as one of a pattern's or a folder's files."""
    found = [glob.glob(str(name), recursive=True) for name in inputs if name]  # noqa: PTH207
    named = [Path(match).resolve() for matches in found for match in matches]
    is_data = path.suffix != ".html"
    return any(
        each == path.resolve() or (is_data and each in path.resolve().parents) for each in named
    )


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path's place once it is complete."""
    if path.is_symlink() or (path.exists() and not path.is_file()):  # Such as /dev/stdout.
        with path.open("wb") as file:
            yield file
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
