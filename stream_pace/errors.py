"""The expected failures. Each message gives the place, the value, the rule and the remedy."""

import json
from collections.abc import Iterable


class StreamPaceError(Exception):
    """The base of every expected failure. The command line reports it without a traceback.

    Attributes:
        exit_code: What the command line exits with.

    Examples:
        >>> from stream_pace import Market
        >>> try:
        ...     Market({"a": 1}).allocate({"a": -1})
        ... except StreamPaceError as error:
        ...     print(error)
        values["a"]: -1 is negative. Values must be 0 or more.
    """

    exit_code = 1


class InputError(StreamPaceError, ValueError):
    """Items or values that cannot be used. It is also a ``ValueError``.

    Examples:
        >>> from stream_pace import Market
        >>> Market(["like"]).allocate({"lika": 1})
        Traceback (most recent call last):
        stream_pace.errors.InputError: "lika" is not an agent. Did you mean "like"?
    """

    exit_code = 2


class Rejected(InputError):
    """An item that cannot be decided, as a client or a worker has found.

    Args:
        reason: One of the reasons that the reference lists, such as ``"bad_value"``.
        message: What is wrong, and how to put it right.

    Examples:
        >>> from stream_pace import Client
        >>> try:
        ...     Client().send({"like": -1})  # This is refused before anything is sent.
        ... except Rejected as error:
        ...     print(error.reason)
        bad_value
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = str(reason)

    def detached(self) -> "Rejected":
        """A copy to keep. The original's traceback holds every frame, and what those refer to."""
        return Rejected(self.reason, str(self))

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.reason, str(self))


class ConfigError(StreamPaceError, ValueError):
    """A market, a setting or a topic that is set up wrongly. It is also a ``ValueError``.

    Examples:
        >>> from stream_pace import Market
        >>> Market(["a", "b"], slots=0)
        Traceback (most recent call last):
        stream_pace.errors.ConfigError: slots is 0. Use a whole number, 1 to 100.
    """

    exit_code = 2


class ClusterError(StreamPaceError):
    """Kafka cannot be reached, or refused a request.

    Examples:
        >>> from stream_pace import Client
        >>> try:
        ...     next(Client(app="no-such-app").decisions())
        ... except ClusterError as error:
        ...     print(error)
        Kafka at ... has no topic no-such-app.decisions. Check --app, ...
    """


class DecisionTimeout(ClusterError):
    """No decision came in time. Unless the message says otherwise, the item may still get one.

    Examples:
        >>> from stream_pace import Client
        >>> with Client(app="no-worker") as client:
        ...     client.decide({"like": 0.6}, timeout_seconds=1)
        Traceback (most recent call last):
        stream_pace.errors.DecisionTimeout: No decision came within 1 s. ...
    """


class StateError(StreamPaceError):
    """Stored records that this release cannot read, or that contradict each other."""


class DataLossError(StreamPaceError):
    """Input or state is gone, and going on needs the operator's consent."""


def quoted(value: object, max_characters: int = 60) -> str:
    """Show outside text in a message: on one line, escaped and short."""
    if isinstance(value, str):
        text = json.dumps(value[: max_characters + 1], ensure_ascii=not value.isprintable())
    else:
        text = repr(value)
    return text if len(text) <= max_characters else text[:max_characters] + "..."


def suggestion(name: str, known: Iterable[str]) -> str:
    """Name the nearest known name or, failing that, the first few."""
    from rapidfuzz import fuzz, process

    names = list(known)
    nearest = process.extractOne(
        name[:200], names, scorer=fuzz.ratio, processor=str.casefold, score_cutoff=60
    )
    if nearest:
        return f"Did you mean {quoted(nearest[0])}?"
    return f"Known: {listed(names)}."


def listed(names: list[str], most: int = 12) -> str:
    """Join names for a message, counting those past the first few."""
    shown = ", ".join(quoted(name) for name in names[:most]) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
