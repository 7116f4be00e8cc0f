"""One file's content: compressed or not, and in any encoding."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import IO, Any, TextIO

import pyarrow as pa

from stream_pace.errors import InputError, quoted
from stream_pace.host.progress import progress_bar
from stream_pace.host.text import marked_encoding

from ..limits import MAX_LINE_CHARACTERS, check_growth

log = logging.getLogger(__name__)

_BLOCK_BYTES = 2**20
#: By the pattern of a file's first bytes.
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"\xfd7zXZ\0": lzma.LZMAFile,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda s: pa.CompressedInputStream(s, "zstd"),
}


@dataclass
class File:
    """It can be read any number of times."""

    name: str
    opener: Callable[[], IO[bytes]]
    given_encoding: str | None
    #: What ``opener`` gives, and what that takes on the disk, which is less in a zip.
    size_bytes: int
    packed_bytes: int
    #: From the folders that it lies in, if they are named as in month=2022-12.
    keys: Mapping[str, str | None]

    @property
    def base_name(self) -> str:
        return re.sub(r"\.(gz|xz|bz2|zst)$", "", PurePosixPath(self.name).name.lower())

    @contextmanager
    def binary(self) -> Iterator[IO[bytes]]:
        check_growth(self.name, self.packed_bytes, self.size_bytes)
        with self.opener() as stored, progress_bar(f"Reading {self.name}", self.size_bytes) as show:
            stream: Any = _Measured(stored, show)
            stream = self._unpacker(stream) if self._unpacker else stream
            unpacked = _Measured(stream, lambda n: check_growth(self.name, self.packed_bytes, n))
            yield io.BufferedReader(unpacked, 2**16)

    def content(self) -> bytes:
        with self.binary() as stream:
            if self._unpacker is None:
                return stream.read(self.size_bytes)
            content = io.BytesIO()
            while block := stream.read(_BLOCK_BYTES):
                content.write(block)
            return content.getvalue()

    def utf8(self) -> bytes:
        """The whole text, with its own line endings."""
        try:
            content = self.content()
            return content if self.encoding == "utf-8" else content.decode(self.encoding).encode()
        except UnicodeError:
            raise self._not_all(self.encoding) from None

    @cached_property
    def _unpacker(self) -> Callable[[IO[bytes]], Any] | None:
        with self.opener() as stored:
            start = stored.read(10)
        return next((u for pattern, u in _UNPACKERS.items() if re.match(pattern, start)), None)

    def _not_all(self, encoding: str) -> InputError:
        return InputError(
            f"{self.name} is not all {encoding} text. Name its encoding with --encoding."
        )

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
                raise self._not_all(encoding or self.encoding) from None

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
        if self.given_encoding:
            try:
                return io.TextIOWrapper(io.BytesIO(), self.given_encoding).encoding
            except LookupError:
                raise InputError(f"--encoding {quoted(self.given_encoding)} is unknown.") from None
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


class _Measured(io.RawIOBase):
    """Calls ``on_read`` with the number of bytes so far."""

    def __init__(self, stream: Any, on_read: Callable[[int], None]) -> None:
        self._stream = stream
        self._on_read = on_read
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._stream.readinto(buffer)
        self._count += count
        self._on_read(self._count)
        return count
