"""What a worker is told when it starts."""

from dataclasses import dataclass
from pathlib import Path

from stream_pace.kafka.connection import Connection


@dataclass(frozen=True)
class Settings:
    connection: Connection
    markets_path: Path
    watch: bool
    partitions: int | None
    replication_factor: int | None
    metrics_host: str
    metrics_port: int
    max_agent_series: int
    session_timeout_seconds: float
    stuck_after_seconds: float
    give_up_after_seconds: float
    accept_data_loss: bool
