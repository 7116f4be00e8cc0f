"""An item's values and meta, as they are typed on a command line."""

from collections.abc import Iterable

import msgspec

from stream_pace.errors import InputError, quoted
from stream_pace.events.items.times import NUMBER


def parse_values(arguments: Iterable[str]) -> dict[str, float | None]:
    """
    >>> parse_values(["like=0.6", "a=b=2", "digest=", "comment=null"])
    {'like': 0.6, 'a=b': 2.0, 'digest': None, 'comment': None}
    """
    values: dict[str, float | None] = {}
    for argument in arguments:
        name, _, value = argument.rpartition("=")
        if not name or not (value in ("", "null") or NUMBER.fullmatch(value)):
            raise InputError(f"{quoted(argument)} is not AGENT=NUMBER, as like=0.6 is.")
        if name in values:
            raise InputError(f"{quoted(name)} is given twice. Give each agent one value.")
        values[name] = None if value in ("", "null") else float(value)
    return values


def parse_meta(text: str | None) -> msgspec.Raw | None:
    try:
        return None if text is None else msgspec.json.decode(text, type=msgspec.Raw)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError(
            f"--meta is {quoted(text)}, which is not JSON. Try --meta '{{\"user\": 42}}'."
        ) from None
