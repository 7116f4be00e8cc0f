"""How large a source may be. A source is held in memory whole."""

from stream_pace.errors import InputError

MAX_ROWS = 100_000_000
MAX_CELLS = 1_000_000_000
MAX_FILES = 100_000
MAX_LINE_CHARACTERS = 8 * 2**20
MAX_HEADER_LINE = 1_000_000
MAX_TEXT_BYTES = 16 * 2**30
MAX_JSON_ARRAY_BYTES = 2**30
#: Beyond the first so many bytes, a compressed file may grow this many times. Data grows under 50.
FREE_UNPACKED_BYTES = 128 * 2**20
MAX_GROWTH = 200


def check_size(name: str, rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows or more, of {columns:,} columns. The limits are "
            f"{MAX_ROWS:,} rows and {MAX_CELLS:,} cells. Split it, or take a sample."
        )


def check_growth(name: str, packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(FREE_UNPACKED_BYTES, MAX_GROWTH * packed_bytes):
        raise InputError(
            f"{name} unpacks to over {MAX_GROWTH} times its size, which is the limit. "
            "If it really is data, unpack it first."
        )
    if unpacked_bytes > MAX_TEXT_BYTES:
        raise InputError(f"{name} holds over {MAX_TEXT_BYTES >> 30} GiB, the limit. Split it.")
