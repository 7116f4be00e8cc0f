"""An item's JSON, from the types that data code has at hand."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from stream_pace.errors import InputError, Rejected, quoted
from stream_pace.events.items.item import PlainValue, check_agent_count, parse_item
from stream_pace.events.items.times import seconds_of
from stream_pace.events.reject import Reason
from stream_pace.numeric.values import value_fault

#: By name, so that pandas need not be installed.
_MISSING = ("NAType", "NaTType", "MaskedConstant")
_MAX_KEY_BYTES = 1_024


class EncodedItem(msgspec.Struct, frozen=True, gc=False):
    market: str | None
    #: The JSON.
    content: bytes
    id: object = None
    #: The caller's own. The default is the market's name.
    key: bytes | None = None


class _Item(msgspec.Struct, omit_defaults=True, gc=False, kw_only=True):
    market: Any = None
    id: Any = None
    ts: Any = None
    values: dict[Any, float | None]
    meta: Any = None


class _Values(msgspec.Struct, array_like=True, gc=False):
    """msgspec keeps what it has worked out about a Struct, and not about a bare dict type."""

    numbers: dict[str, PlainValue | None]


def _builtin(value: Any) -> Any:
    """What stands in for an object that JSON has no form for."""
    if type(value).__name__ in _MISSING:
        return None
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else np.datetime_as_string(value, "us") + "Z"
    if isinstance(value, datetime):
        return value.isoformat()
    if hasattr(value, "items"):
        return dict(value.items())
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        return list(value) if value.ndim else value[()]
    if isinstance(value, np.floating):
        return float(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    for kind in (str, int, float):
        if isinstance(value, kind):
            return kind(value)
    raise TypeError(f"it holds an object of type {type(value).__name__}")


_encode = msgspec.json.Encoder(enc_hook=_builtin).encode


def encode_item(
    values: Mapping[str, Any], market: str | None, id: Any, ts: Any, meta: Any, key: Any = None
) -> EncodedItem:
    """Raises ``Rejected``, as a worker would, for an item that no market could decide."""
    try:
        numbers = msgspec.convert((values,), _Values).numbers
    except msgspec.ValidationError:
        numbers = _converted(values)
    if None in numbers.values():
        numbers = {name: value for name, value in numbers.items() if value is not None}
    check_agent_count(len(numbers))
    try:
        content = _encode(_Item(market=market, id=id, ts=ts, values=numbers, meta=meta))
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise Rejected(Reason.NOT_JSON, f"The item cannot be written as JSON: {error}.") from None
    item = parse_item(content)
    if item.ts is not None:
        seconds_of(item.ts)
    return EncodedItem(item.market, content, item.id, None if key is None else _key_bytes(key))


def _key_bytes(key: Any) -> bytes:
    """An integer is keyed by its digits, as an id is."""
    is_key = isinstance(key, str | bytes | int | np.integer) and not isinstance(key, bool)
    written = key if isinstance(key, bytes) else str(key).encode(errors="replace")
    if not is_key or len(written) > _MAX_KEY_BYTES:
        raise InputError(
            f"key is {quoted(key)}. Give text, bytes or an integer, "
            f"of up to {_MAX_KEY_BYTES:,} bytes."
        )
    return written


def _converted(values: Any) -> dict[Any, float | None]:
    if not hasattr(values, "items"):
        raise Rejected(
            Reason.NOT_AN_ITEM,
            f"values is {quoted(values)}. It must map agents to numbers, as {{'like': 0.6}} does.",
        )
    numbers: dict[Any, float | None] = {}
    for name, value in values.items():
        if value is None or type(value).__name__ in _MISSING:
            continue
        if isinstance(value, Decimal) and not value.is_snan():
            value = float(value)
        elif getattr(value, "ndim", None) == 0:  # A NumPy scalar, or a tensor of one number.
            value = value.item()
        if fault := value_fault(value):
            raise Rejected(
                Reason.BAD_VALUE, f"values[{name!r}]: {fault}; use None for no interest."
            )
        if name in numbers:
            raise Rejected(Reason.BAD_VALUE, f"values names {name!r} twice. Give it one value.")
        numbers[name] = float(value)
    return numbers
