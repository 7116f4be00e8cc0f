"""Reading a source, whose format is told by its content."""

import logging
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain

from stream_pace.errors import InputError, listed, quoted, suggestion
from stream_pace.pacing.definition import name_fault

from ..options import SourceOptions
from .builder import Items, finish, joined
from .datasets import instagram, movielens, synthetic
from .faults import Doubt
from .files import json_text
from .files.containers import data_files, open_files
from .files.content import File
from .layouts import json_items, long, shape
from .layouts.roles import Roles
from .limits import check_size
from .source import Source
from .tables import arrays, json_records, parquet, workbook
from .tables.delimited import Delimited
from .tables.table import Table, folded

log = logging.getLogger(__name__)


def load(
    names: str | Sequence[str],
    options: SourceOptions | None = None,
    market: str | None = None,
    command: Sequence[str] | None = None,
) -> Source:
    """Read and check a whole source. ``market`` renames its market, or picks one of several.

    ``command`` is the command line, which an error then repeats with the flags that would help.
    """
    names = [names] if isinstance(names, str) else names
    label = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"

    def read(options: SourceOptions) -> Source:
        if len(names) == 1 and names[0].startswith("synthetic:"):
            return synthetic.make(names[0].removeprefix("synthetic:"))
        with open_files(names, options.encoding) as files:
            return _read_files(label, files, options)

    return _load(label, read, options or SourceOptions(), market, command)


def load_frame(frame: object, options: SourceOptions, market: str | None) -> Source:
    label = "The frame"

    def read(options: SourceOptions) -> Source:
        is_plain = hasattr(frame, "iloc") and options == SourceOptions()
        items = arrays.of_sparse_frame(label, frame) if is_plain else None
        found = items or _read_table(parquet.of_frame(label, frame), options)
        return _combine(label, [found], options)

    return _load(label, read, options, market, command=None)


def _load(
    label: str,
    read: Callable[[SourceOptions], Source],
    options: SourceOptions,
    market: str | None,
    command: Sequence[str] | None,
) -> Source:
    if market is not None and (fault := name_fault(market)):
        raise InputError(f"--market: {fault}.")
    if options.format == "wide" or options.format == "long":
        options = replace(options, layout=options.layout or options.format)
    try:
        source = read(options)
    except Doubt as doubt:
        raise doubt.with_advice(command) from None
    except MemoryError:
        raise InputError(f"{label} does not fit in memory. Split it, or take a sample.") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        place = getattr(error, "filename", None)
        reason = getattr(error, "strerror", None)
        raise InputError(f"Cannot read {place or label}: {reason or error}.") from None
    if options.winner_columns and source.winners is None:
        raise _no_winners(source.label)
    if options.agents and options.agents != source.agents:
        source = _chosen_agents(source, options.agent_names)
    if market is not None:
        parts = source.by_market()
        if len(parts) > 1 and market not in parts:
            raise InputError(f"{label} has no market {quoted(market)}. {suggestion(market, parts)}")
        source = replace(parts.get(market, source), market=market, is_market_named=True)
    log.info(
        "%s: %s items. The agents are %s.",
        source.label,
        f"{len(source):,}",
        listed(source.agents, most=50),
    )
    return source


def _no_winners(label: str) -> InputError:
    return InputError(
        f"{label} does not say who won its items. --winner-column is for your own tables and JSON."
    )


def _chosen_agents(source: Source, names: list[str]) -> Source:
    spelt = {folded(agent): agent for agent in source.agents} | {a: a for a in source.agents}
    for name in names:
        if name not in spelt and folded(name) not in spelt:
            nearest = suggestion(name, source.agents)
            raise InputError(f"{source.label} has no agent {quoted(name)}. {nearest}")
    return source.with_agents(list(dict.fromkeys(spelt.get(n) or spelt[folded(n)] for n in names)))


def _read_files(label: str, files: list[File], options: SourceOptions) -> Source:
    is_ours = options.layout or options.agent_column or options.value_column
    if not is_ours and (release := movielens.release_files(files, options.format == "movielens")):
        used = (file.name for name, file in release.items() if name in movielens.FILE_NAMES)
        return replace(movielens.read(label, release, options), files=tuple(used))
    if not (files := data_files(files)):
        raise InputError(f"{label} holds no file.")
    if len(files) == 1:
        label = files[0].name
        if options.format is None and not is_ours and movielens.is_ratings(files[0]):
            raise InputError(
                f"{label} holds MovieLens ratings, which need the movies beside them. "
                "Name the folder or the zip."
            )
    else:
        log.info("Reading %s files: %s.", f"{len(files):,}", listed([f.name for f in files], 3))
        files = [file for file in files if file.head.strip()]
    source = _combine(label, (_read_file(file, options) for file in files), options)
    return replace(source, files=tuple(file.name for file in files))


def _read_file(file: File, options: SourceOptions) -> Items | long.Bids | None:
    table: Table
    if options.format == "parquet" or file.head.startswith(parquet.MAGIC):
        table = parquet.read(file)
    elif file.head.startswith(parquet.ARROW_MAGIC):
        table = parquet.read_arrow(file)
    elif arrays.matches(file):
        matrix = arrays.read(file, options)
        if isinstance(matrix, Items):
            return matrix
        table = matrix
    elif workbook.matches(file):
        table = workbook.read(file, options)
    elif options.format in ("json", "jsonl") or (
        options.format in (None, "wide", "long") and json_text.matches(file)
    ):
        unit = json_text.unit(file)
        blocks = (b for b in json_text.blocks(file) if b[1])
        if (first := next(blocks, None)) is None:
            return None
        if not json_records.matches(first[1]):
            return json_items.read(file.name, unit, chain([first], blocks), options)
        table = json_records.read(file.name, unit, chain([first], blocks), options.skip_bad_rows)
    else:
        table = Delimited(file, options)
    if options.format == "instagram" or (not options.layout and instagram.matches(table)):
        if options.winner_columns:
            raise _no_winners(file.name)
        return instagram.read(table, options)
    table.add_keys(file.keys)
    return _read_table(table, options)


def _read_table(table: Table, options: SourceOptions) -> Items | long.Bids | None:
    if not len(table):
        return None
    return shape.read(Roles(table, options))


def _combine(
    label: str, read: Iterable[Items | long.Bids | None], options: SourceOptions
) -> Source:
    pieces: list[Items] = []
    bids: list[long.Bids] = []
    count = 0
    for each in read:
        if isinstance(each, long.Bids):
            if len(each.rows):
                bids.append(each)
            count += len(each.rows)
        elif each:
            pieces.append(each)
            count += len(each)
        check_size(label, count)
    if bids and pieces:
        raise InputError(
            f"{bids[0].table.name} has one row per bid, and other files have one per item. "
            "Name only files of one kind."
        )
    if not (bids or pieces):
        raise InputError(f"{label} has no items.")
    items = long.gather(label, bids, options) if bids else joined(pieces)
    if lacked := {a for piece in pieces for a in set(items.agents) - set(piece.agents)}:
        log.warning("%s: some files lack the agents %s.", label, listed(sorted(lacked)))
    return finish(label, items)
