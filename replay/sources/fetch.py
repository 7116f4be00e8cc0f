"""Downloading MovieLens into the cache folder."""

import hashlib
import http.client
import logging
import re
import urllib.request
import zipfile
from pathlib import Path

from stream_pace.errors import InputError, StreamPaceError
from stream_pace.host.cache import cached
from stream_pace.host.progress import progress_bar

from ..options import SourceOptions
from .files.containers import open_files
from .loading import load

log = logging.getLogger(__name__)

URL = "https://files.grouplens.org/datasets/movielens/ml-latest-small.zip"
#: Several times the largest release.
MAX_BYTES = 2 * 2**30
_TIMEOUT_SECONDS = 30
_CREDIT = "MovieLens is by GroupLens Research (Harper and Konstan, 2015)."


def fetch_movielens(url: str | None = None) -> Path:
    """The zip's path. It enters the cache only once it is whole and reads as MovieLens."""
    if url and not url.startswith(("http://", "https://")):
        raise InputError("--url must start with http:// or https://. A local file needs no fetch.")
    name = f"movielens-{hashlib.sha256(url.encode()).hexdigest()[:12]}.zip" if url else None

    def fill(path: Path) -> None:
        try:
            _download(url or URL, path)
            # GroupLens replaces the file now and then, so no checksum could be pinned.
            load(str(path), SourceOptions(format="movielens"))
        except InputError as error:
            said = str(error).replace(str(path), "the download")
            raise StreamPaceError(
                f"The download is not MovieLens, and was removed: {said}"
            ) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            raise StreamPaceError(f"The download failed, and nothing was kept: {reason}.") from None

    path = cached(name or "ml-latest-small.zip", fill, _is_whole)
    log.info("%s\n\n%s\n", _CREDIT, _licence(path))
    return path


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(archive.namelist()) and archive.testzip() is None
    except Exception:  # Each decompressor has errors of its own.
        return False


def _download(url: str, path: Path) -> None:
    with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as answer, path.open("wb") as file:
        promised = answer.length
        with progress_bar("Downloading bytes", promised) as show:
            while max(promised or 0, file.tell()) <= MAX_BYTES:
                if not file.write(answer.read(2**16)):
                    break
                show(file.tell())
            else:
                raise OSError(f"it is larger than {MAX_BYTES:,} bytes, the limit")
        if promised not in (None, file.tell()):
            raise OSError(f"it broke off after {file.tell():,} of {promised:,} bytes")


def _licence(path: Path) -> str:
    """The licence as the release's own README gives it."""
    with open_files([str(path)], None) as found:
        files = {file.base_name: file for file in found}
        readme = files.get("readme.txt") or files.get("readme")
        text = "".join(readme.lines("latin-1")) if readme else ""
    section = re.search(r"(?ims)^usage licen[cs]e\n=+\n(.*?)(?=^[^\n]+\n=+$|\Z)", text)
    if section is None:
        return "No licence was found in the zip. MovieLens is for non-commercial use, with credit."
    return "".join(c for c in section[1].strip() if c.isprintable() or c == "\n")
