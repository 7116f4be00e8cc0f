"""Where release 0.1.0 defined ``Client``. Programs and pickles may name it here."""

import stream_pace


def __getattr__(name: str) -> object:
    if name != "Client":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return stream_pace.Client
