"""The objects of a JSON file: one per line, or one array of them."""

from collections.abc import Iterator
from itertools import islice

import msgspec
import numpy as np
from msgspec import Raw

from stream_pace.errors import InputError
from stream_pace.numeric.values import Offsets

from ..limits import MAX_JSON_ARRAY_BYTES, check_size
from .content import File

_BLOCK_OBJECTS = 20_000


def _opening(file: File) -> str:
    with file.text() as stream:
        return stream.read(4_096).lstrip("\ufeff \t\n")


def matches(file: File) -> bool:
    """Also under a stray first line, which is then named as the fault."""
    opening = _opening(file)
    first = "".join(opening.split())[:2]
    second = "".join(opening.partition("\n")[2].split())[:2]
    return first in ('{"', "{}", "[{", "[]", "[[", "{'") or second in ('{"', "[{")


def unit(file: File) -> str:
    """What the objects' numbers count."""
    return "item" if _opening(file).startswith(("[", "{\n")) else "line"


def blocks(file: File) -> Iterator[tuple[Offsets, list[bytes]]]:
    """The objects' numbers and texts, a block at a time."""
    texts = map(bytes, _document(file)) if unit(file) == "item" else map(str.encode, file.lines())
    count = 0
    while block := list(islice(texts, _BLOCK_OBJECTS)):
        kept = [at for at, text in enumerate(block) if text and not text.isspace()]
        yield count + 1 + np.array(kept, np.int64), [block[at] for at in kept]
        count += len(block)
        check_size(file.name, count)


def _document(file: File) -> list[Raw]:
    """An array, or one object spread over lines."""
    with file.text() as stream:
        content = bytearray()
        while (part := stream.read(2**22)) and len(content) <= MAX_JSON_ARRAY_BYTES:
            content += (part if content else part.lstrip("\ufeff").lstrip()).encode()
    if len(content) > MAX_JSON_ARRAY_BYTES:
        raise InputError(
            f"{file.name} is one JSON array of over {MAX_JSON_ARRAY_BYTES >> 30} GiB, the limit. "
            "Write one item per line."
        )
    try:
        is_array = content[:1] == b"["
        return msgspec.json.decode(content if is_array else b"[%s]" % content, type=list[Raw])
    except (msgspec.DecodeError, RecursionError) as error:
        at = str(error).rpartition("(byte ")[2].rstrip(")")
        line = content.count(b"\n", 0, int(at) if at.isdigit() else len(content.rstrip())) + 1
        raise InputError(
            f"{file.name}, line {line}: {error}. Give one array of items, or one item per line."
        ) from None
