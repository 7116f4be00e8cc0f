"""The markets' definitions, as the monitor learns them from the state topic."""

import time

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.stored import StateLog, current_definitions
from stream_pace.kafka.topics import Admin
from stream_pace.pacing.definition import Definition

#: A definition commits with or before its first decision, but may show a moment later.
_LOOK_AGAIN_SECONDS = (0, 0.1, 1)
_MAX_UNKNOWN = 100


class Catalog:
    def __init__(self, connection: Connection) -> None:
        self.definitions: dict[str, Definition] = {}
        self._connection = connection
        self._topic_id: str | None = None
        self._log = StateLog()
        self._unknown: set[tuple[str, int]] = set()

    def refresh(self, admin: Admin) -> None:
        topic = admin.existing_topics()["state"]
        if topic.id != self._topic_id:
            self._topic_id, self._log = topic.id, StateLog()
        self._log.catch_up(admin, range(topic.partitions))
        self.definitions = current_definitions(self._log.snapshots())

    def current(self, market: str, epoch: int) -> Definition | None:
        """The market's latest definition, looked for anew if it is older than ``epoch``."""
        for pause_seconds in _LOOK_AGAIN_SECONDS:
            known = self.definitions.get(market)
            is_hopeless = (market, epoch) in self._unknown or len(self._unknown) >= _MAX_UNKNOWN
            if is_hopeless or (known is not None and known.epoch >= epoch):
                break
            time.sleep(pause_seconds)
            with Admin(self._connection) as admin:
                self.refresh(admin)
        else:
            self._unknown.add((market, epoch))
        return self.definitions.get(market)
