"""Items as the worker takes them: one JSON object per line, or a JSON array of them."""

from collections.abc import Iterator

import msgspec
from msgspec import Raw

from stream_pace.errors import InputError
from stream_pace.events.item import NULL, decode_plain_values, normalise_values, parse_item
from stream_pace.events.times import seconds_of
from stream_pace.pacing.definition import name_fault

from ..options import SourceOptions
from .builder import BadRow, BadRows, Builder
from .files import File
from .source import Source


def _opening(file: File) -> str:
    with file.text() as stream:
        return stream.read(4_096).lstrip("\ufeff \t\n")


def matches(file: File) -> bool:
    """Also under a stray first line, which is then named as the fault."""
    opening = _opening(file)
    starts = ("".join(text.split())[:2] for text in (opening, opening.partition("\n")[2]))
    return next(starts) in ('{"', "{}", "[{", "[]", "[[", "{'") or next(starts) in ('{"', "[{")


def read(file: File, options: SourceOptions) -> Source:
    is_document = _opening(file).startswith(("[", "{\n"))
    unit, contents = ("item", _document(file)) if is_document else ("line", _lines(file))
    builder, bad_rows = Builder(file.name), BadRows(file.name, options.skip_bad_rows, unit)
    for number, content in contents:
        try:
            _add(builder, content)
        except InputError as error:
            bad_rows.meet(number, error)
    bad_rows.report()
    return builder.finish()


def _lines(file: File) -> Iterator[tuple[int, bytes]]:
    for number, line in enumerate(file.lines(), 1):
        if line.strip():
            yield number, line.encode()


def _document(file: File) -> Iterator[tuple[int, bytes]]:
    """An array, or one item spread over lines."""
    with file.text() as stream:
        content = stream.read().lstrip("\ufeff").strip().encode()
    try:
        items = msgspec.json.decode(
            content if content[:1] == b"[" else b"[%s]" % content, type=list[Raw]
        )
    except (msgspec.DecodeError, RecursionError) as error:
        at = str(error).rpartition("(byte ")[2].rstrip(")")
        line = content.count(b"\n", 0, int(at) if at.isdigit() else len(content)) + 1
        raise InputError(
            f"{file.name}, line {line}: {error}. Give one array of items, or one item per line."
        ) from None
    for number, item in enumerate(items, 1):
        yield number, bytes(item)


def _add(builder: Builder, content: bytes) -> None:
    item = parse_item(content)
    time = None if item.ts is None else seconds_of(item.ts)
    if item.market is not None and (fault := name_fault(item.market)):
        raise BadRow(f"market: {fault}.")
    try:
        values = decode_plain_values(item.values)
    except msgspec.DecodeError:
        values = normalise_values(item.values, None)
        builder.introduce(msgspec.json.decode(item.values, type=dict[str, Raw]))
    meta = None if item.meta == NULL else Raw(msgspec.json.format(item.meta, indent=-1))
    builder.add(values, time, item.id, meta, item.market)
