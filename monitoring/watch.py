"""Asking Kafka where the decisions end, from a thread, so that a long solve hides no outage."""

import contextlib
import threading
import time
from collections.abc import Mapping

from stream_pace.errors import ClusterError
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.topics import Admin

from .shard import Shard

_INTERVAL_SECONDS = 2.0


class KafkaWatch:
    def __init__(self, connection: Connection, shard: Shard) -> None:
        #: When Kafka last answered, in epoch seconds; 0 until it has.
        self.contact_at = 0.0
        #: The number of partitions in the whole app, and where those of this shard end.
        self.partition_count = 0
        self.ends: Mapping[int, int] = {}
        self._connection = connection
        self._shard = shard
        self._heard_at = time.monotonic()

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self._heard_at

    def start(self) -> None:
        threading.Thread(target=self._run, name="watch", daemon=True).start()

    def _run(self) -> None:
        while True:
            # The job's own thread meets the same errors, and logs them.
            with contextlib.suppress(ClusterError), Admin(self._connection) as admin:
                while True:
                    self._look(admin)
                    time.sleep(_INTERVAL_SECONDS)
            time.sleep(_INTERVAL_SECONDS)

    def _look(self, admin: Admin) -> None:
        if topic := admin.topics().get("decisions"):
            self.ends = admin.ends("decisions", self._shard.of(topic.partitions))
            self.partition_count = topic.partitions
        self.contact_at = time.time()
        self._heard_at = time.monotonic()
