"""Many items' times at once. Those in a usual form are converted; the rest are set aside."""

from collections.abc import Sequence

import numpy as np

from stream_pace.events.items.times import MAX_SECONDS
from stream_pace.numeric.compiled import compiled_without_allocation, inlined
from stream_pace.numeric.values import Bytes, Floats, Offsets, lengths

_PATTERN = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_ZONE_PATTERN = np.frombuffer(b"00:00", np.uint8)
_ZERO, _NINE, _POINT, _UTC, _PLUS, _MINUS = b"09.Z+-"
#: Up to this year, a count of microseconds is exact as a float.
_FIRST_YEAR = 1970
_LAST_YEAR = 2200
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)


def usual_seconds(times: Sequence[float | str | None]) -> Floats:
    """What ``seconds_of`` gives for epoch seconds and for RFC 3339 with a zone; NaN for others."""
    kinds = set(map(type, times))
    seconds = np.full(len(times), np.nan)
    if str in kinds:
        texts = times if len(kinds) == 1 else [ts if type(ts) is str else "" for ts in times]
        # One byte for each character, whatever it is.
        text = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)  # type: ignore[arg-type]
        _read_rfc_3339(text, np.cumsum(lengths(texts)), seconds)  # type: ignore[arg-type]
    if float in kinds:
        numbers = times if len(kinds) == 1 else [ts if type(ts) is float else -1 for ts in times]
        given = np.fromiter(numbers, np.float64, len(times))
        np.copyto(seconds, given, where=(given >= 0) & (given < MAX_SECONDS))
    return seconds


@inlined
def _matches(text: Bytes, start: int, pattern: Bytes) -> bool:
    """A 0 in the pattern stands for any digit."""
    is_match = True
    for at in range(len(pattern)):
        found = text[start + at]
        is_match &= _ZERO <= found <= _NINE if pattern[at] == _ZERO else found == pattern[at]
    return is_match


@inlined
def _two_digits(text: Bytes, at: int) -> int:
    return 10 * (int(text[at]) - _ZERO) + int(text[at + 1]) - _ZERO


@compiled_without_allocation
def _read_rfc_3339(text: Bytes, ends: Offsets, seconds: Floats) -> None:
    for item in range(len(ends)):
        start = ends[item - 1] if item else 0
        end = ends[item]
        at = start + len(_PATTERN)
        if at >= end or not _matches(text, start, _PATTERN):
            continue
        microseconds = 0
        scale = 1_000_000
        if text[at] == _POINT:
            at += 1
            while at < end and _ZERO <= text[at] <= _NINE:
                scale //= 10
                microseconds += scale * (int(text[at]) - _ZERO)
                at += 1
            if scale == 1_000_000:
                continue
        if at + 1 == end and text[at] == _UTC:
            zone_minutes = 0
        elif (
            at + 6 == end and text[at] in (_PLUS, _MINUS) and _matches(text, at + 1, _ZONE_PATTERN)
        ):
            zone_minutes = 60 * _two_digits(text, at + 1) + _two_digits(text, at + 4)
            zone_minutes *= 1 if text[at] == _PLUS else -1
        else:
            continue

        year = 100 * _two_digits(text, start) + _two_digits(text, start + 2)
        month = _two_digits(text, start + 5)
        day = _two_digits(text, start + 8)
        hour = _two_digits(text, start + 11)
        minute = _two_digits(text, start + 14)
        second = _two_digits(text, start + 17)
        if not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12 and day >= 1):
            continue
        months = 12 * (year - _FIRST_YEAR) + month - 1
        days = _MONTH_STARTS[months] + day - 1
        is_on_the_clock = hour < 24 and minute < 60 and second < 60 and abs(zone_minutes) < 24 * 60
        if days < _MONTH_STARTS[months + 1] and is_on_the_clock:
            minutes = 60 * (24 * days + hour) + minute - zone_minutes
            seconds[item] = (1_000_000 * (60 * minutes + second) + microseconds) / 1e6
