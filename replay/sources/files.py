"""Opening what the user names: a file, a folder or a zip, gzipped or not, in any encoding."""

import codecs
import gzip
import io
import logging
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, TextIO

from stream_pace.errors import InputError, quoted
from stream_pace.host.text import marked_encoding

log = logging.getLogger(__name__)

_BLOCK_BYTES = 2**20
MAX_LINE_CHARACTERS = 8 * 2**20


class File:
    """One file's content, which can be read any number of times."""

    def __init__(self, name: str, opener: Callable[[], IO[bytes]], encoding: str | None) -> None:
        self.name, self._opener, self._given_encoding = name, opener, encoding

    @contextmanager
    def binary(self) -> Iterator[IO[bytes]]:
        with self._opener() as stream:
            is_gzip = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            yield gzip.GzipFile(fileobj=stream) if is_gzip else stream  # type: ignore[misc]

    @cached_property
    def head(self) -> bytes:
        with self.binary() as stream:
            return stream.read(4_096)

    @contextmanager
    def text(self, encoding: str | None = None) -> Iterator[TextIO]:
        """Every line ending is read as a line feed."""
        with self.binary() as stream:
            try:
                yield io.TextIOWrapper(stream, encoding or self.encoding)
            except UnicodeError:
                raise InputError(
                    f"{self.name} is not all {encoding or self.encoding} text. "
                    "Name its encoding with --encoding."
                ) from None

    def lines(self, encoding: str | None = None) -> Iterator[str]:
        with self.text(encoding) as stream:
            for number, line in enumerate(
                iter(lambda: stream.readline(MAX_LINE_CHARACTERS), ""), 1
            ):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.name}, line {number}, is over {MAX_LINE_CHARACTERS:,} characters."
                    )
                # Files that were joined end to end keep their marks, and DOS ends one with ^Z.
                yield line.lstrip("\ufeff").rstrip("\x1a")

    @property
    def lenient_encoding(self) -> str:
        """One that never fails, for a file of which only the ASCII parts are used."""
        return marked_encoding(self.head) or "latin-1"

    @cached_property
    def encoding(self) -> str:
        if marked := marked_encoding(self.head):
            return marked
        if self._given_encoding:
            try:
                return io.TextIOWrapper(io.BytesIO(), self._given_encoding).encoding
            except LookupError:
                raise InputError(f"--encoding {quoted(self._given_encoding)} is unknown.") from None
        if b"\0" in self.head:
            raise InputError(f"{self.name} is not text. Save it as CSV, JSON Lines or Parquet.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        with self.binary() as stream:
            try:
                while block := stream.read(_BLOCK_BYTES):
                    decoder.decode(block)
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                return self._code_page(error.object, error.start)
        return "utf-8"

    def _code_page(self, block: bytes, at: int) -> str:
        """Western text has an accent here and there. Whole words of them are another script."""
        word = block[max(at - 12, 0) : at + 12].decode("cp1252", errors="replace")
        is_partly_utf8 = not block.decode(errors="ignore").isascii()
        if is_partly_utf8 or re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", block):
            raise InputError(
                f"{self.name} is not UTF-8, and its code page cannot be told from {quoted(word)}. "
                "Name it with --encoding, such as cp1251, cp1252 or shift_jis."
            )
        log.warning(
            "%s is not UTF-8. As Windows-1252 it reads %s; --encoding names another.",
            self.name,
            quoted(word),
        )
        return "cp1252"


@contextmanager
def open_files(name: str, encoding: str | None) -> Iterator[dict[str, File]]:
    """The file that ``name`` is, or the files in it, by their lower-case names without .gz."""
    path = Path(name)
    if name == "-" or (path.exists() and not path.is_dir() and not path.is_file()):
        # A pipe can be read only once.
        with tempfile.NamedTemporaryFile(prefix="stream-pace-") as copy:
            with sys.stdin.buffer if name == "-" else path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
            copy.flush()
            yield _files_of(Path(copy.name), "stdin" if name == "-" else name, encoding)
    elif path.is_dir():
        inside = [p for p in sorted(path.iterdir()) if not p.name.startswith(".")]
        if len(inside) == 1 and inside[0].is_dir():  # Where a zip was unpacked.
            inside = sorted(inside[0].iterdir())
        yield {_key(p.name): _plain(p, str(p), encoding) for p in inside if p.is_file()}
    else:
        yield _files_of(path, name, encoding)


def _files_of(path: Path, name: str, encoding: str | None) -> dict[str, File]:
    file = _plain(path, name, encoding)
    if file.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise _workbook(name)
    if not file.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return {_key(path.name): file}
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(m.filename) for m in archive.infolist() if not m.is_dir()]
    if any(str(member) in ("[Content_Types].xml", "mimetype") for member in members):
        raise _workbook(name)
    return {
        _key(member.name): File(f"{name}/{member}", _member_opener(path, str(member)), encoding)
        for member in members
        if not member.name.startswith(".")
    }


def _member_opener(path: Path, member: str) -> Callable[[], IO[bytes]]:
    def open_member() -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # The member keeps the file open.
            try:
                return archive.open(member)
            except RuntimeError as error:
                raise InputError(f"{path} cannot be unpacked: {error}. Unzip it first.") from None

    return open_member


def _plain(path: Path, name: str, encoding: str | None) -> File:
    return File(name, lambda: path.open("rb"), encoding)


def _key(name: str) -> str:
    return name.lower().removesuffix(".gz")


def _workbook(name: str) -> InputError:
    return InputError(f"{name} is a spreadsheet workbook. Save the sheet as CSV.")
