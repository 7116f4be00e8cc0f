"""Text as editors save it."""

import codecs
import io
from pathlib import Path

from stream_pace.errors import ConfigError


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or by UTF-16's zeros."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    even = head[0:200:2].count(0)
    odd = head[1:200:2].count(0)
    if abs(even - odd) > len(head[:200]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode_marked(content: bytes) -> str:
    """Decode by the mark, or else as UTF-8, with every line ending made a line feed."""
    return io.TextIOWrapper(io.BytesIO(content), marked_encoding(content) or "utf-8").read()


def read_settings_file(path: Path) -> str:
    """The text of a file of settings, or an error that says why it cannot be had."""
    try:
        return decode_marked(path.read_bytes())
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
