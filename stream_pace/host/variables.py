"""The STREAM_PACE_* variables: passing over those that are not ours, and naming one at fault."""

import os
import re
from collections.abc import Iterable, Mapping

PREFIX = "STREAM_PACE_"
#: The variables that gave the running command a setting, each with the words that would stand for
#: it in a message: its flag, and its value.
in_effect: dict[str, list[str]] = {}


def variable(key: str) -> str:
    """
    >>> variable("--metrics-port"), variable("sasl.password")
    ('STREAM_PACE_METRICS_PORT', 'STREAM_PACE_SASL_PASSWORD')
    """
    return PREFIX + re.sub("[-.]", "_", key.removeprefix("--")).upper()


def drop_service_links() -> None:
    """Kubernetes sets STREAM_PACE_METRICS_PORT=tcp://... for a Service stream-pace-metrics."""
    for name, value in list(os.environ.items()):
        is_link = name.endswith("_PORT") and re.match("(tcp|udp|sctp)://", value)
        if is_link and name.startswith(PREFIX):
            del os.environ[name]


def with_sources(message: str, sources: Mapping[str, Iterable[str]]) -> str:
    """Add the names of the variables that the message is about.

    >>> with_sources("--rate must be above 0.", {"STREAM_PACE_RATE": ["--rate"], "OTHER": ["--r"]})
    '--rate must be above 0. Check the variable STREAM_PACE_RATE.'
    """
    names = [
        name
        for name, words in sources.items()
        if name not in message
        and any(re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", message) for word in words)
    ]
    if not names:
        return message
    noun = "variable" if len(names) == 1 else "variables"
    return f"{message} Check the {noun} {' and '.join(names)}."
