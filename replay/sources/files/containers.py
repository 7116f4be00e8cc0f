"""Finding the files that the user names: several at once, by a pattern, in folders and in zips."""

import glob
import logging
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote

from stream_pace.errors import InputError, listed

from ..limits import MAX_FILES
from .content import File

log = logging.getLogger(__name__)

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_NOT_DATA = re.compile(
    r"(readme|licen[cs]e|notice|changelog)([._-].*)?|.*\.(md|pdf|html?|png|jpe?g|py|ipynb|crc|db|ini)"
)
#: Members that show a zip to be a workbook or a sparse matrix.
_OF_ONE_TABLE = frozenset({"[Content_Types].xml", "mimetype", "format.npy"})
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@contextmanager
def open_files(names: Sequence[str], encoding: str | None) -> Iterator[list[File]]:
    """The files in the order given, and within a pattern, folder or zip in the order of paths."""
    with ExitStack() as stack:
        finder = _Finder(stack, encoding)
        for name in names:
            finder.add(name)
        yield finder.files


def data_files(files: list[File]) -> list[File]:
    """Without the notes and pictures that lie beside the data."""
    others = [file.name for file in files if _NOT_DATA.fullmatch(file.base_name)]
    if others and len(others) < len(files):
        log.info("Passed over %s, which hold no data.", listed(others))
        return [file for file in files if file.name not in others]
    return files


class _Finder:
    def __init__(self, stack: ExitStack, encoding: str | None) -> None:
        self.files: list[File] = []
        self._stack = stack
        self._encoding = encoding
        self._seen: set[Path] = set()

    def add(self, name: str) -> None:
        path = Path(name)
        if name == "-" or (path.exists() and not path.is_dir() and not path.is_file()):
            # A pipe can be read only once.
            copy = self._stack.enter_context(tempfile.NamedTemporaryFile(prefix="stream-pace-"))  # noqa: SIM115
            with sys.stdin.buffer if name == "-" else path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
            copy.flush()
            self._add_file(Path(copy.name), "stdin" if name == "-" else name)
        elif not path.exists() and re.search(r"[*?[]", name):
            matches = glob.glob(name, recursive=True)  # noqa: PTH207
            if not matches:
                raise InputError(f"No file matches {name}.")
            for match in sorted(matches, key=_in_path_order):
                if not _is_hidden(Path(match).name):
                    self._add_path(Path(match))
        else:
            self._add_path(path, name)

    def _add_path(self, path: Path, name: str | None = None) -> None:
        # Patterns may overlap, and links may lead in a circle.
        if (real := path.resolve()) in self._seen:
            return
        self._seen.add(real)
        if not path.is_dir():
            self._add_file(path, name or str(path))
            return
        inside = sorted(os.listdir(path), key=_in_path_order)  # noqa: PTH208
        _refuse_table_formats(str(path), inside)
        for entry in inside:
            if not _is_hidden(entry) and ((path / entry).is_dir() or (path / entry).is_file()):
                self._add_path(path / entry)

    def _add_file(self, path: Path, name: str) -> None:
        with path.open("rb") as stream:
            is_zip = stream.read(4) in ZIP_MAGIC
        archive = self._stack.enter_context(zipfile.ZipFile(path)) if is_zip else None
        is_one_table = archive and _OF_ONE_TABLE.intersection(archive.namelist())
        if archive is None or is_one_table or name.lower().endswith(".npz"):
            self._keep(name, partial(path.open, "rb"), path.stat().st_size)
            return
        for member in sorted(archive.infolist(), key=lambda each: _in_path_order(each.filename)):
            parts = [part for part in PurePosixPath(member.filename).parts if part != ".."]
            _refuse_table_formats(name, parts)
            if not member.is_dir() and not any(map(_is_hidden, parts)):
                opener = partial(_open_member, archive, member)
                self._keep(
                    f"{name}/{member.filename}", opener, member.file_size, member.compress_size
                )

    def _keep(
        self, name: str, opener: "partial[IO[bytes]]", size: int, packed: int | None = None
    ) -> None:
        folders = (part.partition("=") for part in PurePosixPath(name).parts[:-1] if "=" in part)
        keys = {unquote(k): None if v == _HIVE_NULL else unquote(v) for k, _, v in folders}
        self.files.append(File(name, opener, self._encoding, size, packed or size, keys))
        if len(self.files) > MAX_FILES:
            raise InputError(f"There are over {MAX_FILES:,} files, the limit. Name fewer.")


def _is_hidden(name: str) -> bool:
    """Dot files, and what Spark and macOS leave beside the data."""
    return name.startswith((".", "_SUCCESS", "_started_", "_committed_")) or name in (
        "__MACOSX",
        "_temporary",
        "_metadata",
        "_common_metadata",
        "_spark_metadata",
    )


def _refuse_table_formats(place: str, entries: Sequence[str]) -> None:
    if "_delta_log" in entries or ".hoodie" in entries:
        raise InputError(
            f"{place} is a Delta or Hudi table, whose files may hold rows that were deleted. "
            "Export it as Parquet first."
        )


def _in_path_order(path: str) -> list[list[tuple[int, str]]]:
    """Numbers count as numbers, so that part-2 comes before part-10."""
    return [
        [
            (len(run.lstrip("0")), run.lstrip("0")) if at % 2 else (0, run)
            for at, run in enumerate(runs)
        ]
        for runs in (re.split(r"([0-9]+)", part) for part in path.split("/"))
    ]


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(member)
    except RuntimeError as error:
        raise InputError(
            f"{archive.filename} cannot be unpacked: {error}. Unzip it first."
        ) from None
