"""How a front is set up."""

from dataclasses import dataclass
from pathlib import Path

from stream_pace.kafka.connection import Connection


@dataclass(frozen=True)
class Settings:
    connection: Connection
    host: str
    port: int
    token_path: Path | None
    #: The operator has said that anyone who can reach the port may call.
    has_no_login: bool
    timeout_seconds: float
    max_waiting_items: int
