"""Sources: one file a format, told apart by their content."""

import logging
import zipfile
import zlib
from dataclasses import replace

from stream_pace.errors import InputError, listed, quoted, suggestion
from stream_pace.pacing.definition import name_fault

from ..options import SourceOptions
from . import instagram, json_items, movielens, own_table, parquet, synthetic
from .delimited import Delimited
from .files import File, open_files
from .source import Source

log = logging.getLogger(__name__)


def load(name: str, options: SourceOptions | None = None, market: str | None = None) -> Source:
    """Read and check a whole source. ``market`` renames its market, or picks one of several."""
    options = options or SourceOptions()
    if market is not None and (fault := name_fault(market)):
        raise InputError(f"--market: {fault}.")
    if name.startswith("synthetic:"):
        source = synthetic.make(name.removeprefix("synthetic:"))
    else:
        try:
            with open_files(name, options.encoding) as files:
                source = _read(name, files, options)
        except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot read {name}: {reason}.") from None
    if market is not None:
        parts = source.by_market()
        if len(parts) > 1 and market not in parts:
            raise InputError(f"{name} has no market {quoted(market)}. {suggestion(market, parts)}")
        source = replace(parts.get(market, source), market=market, is_market_named=True)
    log.info(
        "%s: %s items. The agents are %s.",
        source.label,
        f"{len(source):,}",
        listed(source.agents, most=50),
    )
    return source


def _read(name: str, files: dict[str, File], options: SourceOptions) -> Source:
    is_one_file = len(files) == 1
    if options.format == "movielens" or (not is_one_file and movielens.matches(files)):
        return movielens.read(name, files, options)
    if not is_one_file:
        raise InputError(f"{name} is no MovieLens release. Name one file of {listed(list(files))}.")
    (file,) = files.values()
    is_parquet = options.format == "parquet" or file.head.startswith(parquet.MAGIC)
    if options.format in ("json", "jsonl") or (
        options.format is None and not is_parquet and json_items.matches(file)
    ):
        return json_items.read(file, options)
    if options.format is None and movielens.is_ratings(files):
        raise InputError(
            f"{file.name} holds MovieLens ratings, which need the movies beside them. "
            "Name the folder or the zip."
        )
    table = parquet.Parquet(file) if is_parquet else Delimited(file, options)
    if options.format == "instagram" or (
        options.format not in ("wide", "long") and instagram.matches(table)
    ):
        return instagram.read(table, options)
    return own_table.read(table, options)
