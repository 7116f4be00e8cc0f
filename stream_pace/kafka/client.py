"""A small typed client: send items, and read committed decisions."""

import threading
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import msgspec
from kafka import KafkaProducer

from stream_pace.errors import ClusterError, InputError
from stream_pace.events.decision import DecisionRecord, decode_decision
from stream_pace.events.item import mend_values, parse_item
from stream_pace.events.records import Record
from stream_pace.events.times import parse_ts
from stream_pace.kafka.connection import Connection, configure
from stream_pace.kafka.failures import explain, explained
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin
from stream_pace.values import value_fault

_DELIVERY_SECONDS = 60
_MAX_UNACKNOWLEDGED_BYTES = 4 * 2**20


class Sender:
    """Publishes encoded items, in order, and counts how many from the first are acknowledged."""

    def __init__(self, connection: Connection) -> None:
        self.sent = self.acknowledged = 0
        self._connection, self._topic = connection, connection.topic("items")
        self._failure: BaseException | None = None
        self._waiting_bytes = 0
        self._answered = threading.Lock()
        self._out_of_turn: set[int] = set()
        with explained(connection):
            self._producer = KafkaProducer(
                **connection.client_settings,
                allow_auto_create_topics=False,
                batch_size=256 * 1_024,
                linger_ms=5,
                delivery_timeout_ms=_DELIVERY_SECONDS * 1_000,
                request_timeout_ms=15_000,
                max_block_ms=15_000,
            )

    def send(self, market: str | None, content: bytes) -> None:
        # kafka-python's buffer has no bound of its own.
        if self._failure or self._waiting_bytes > _MAX_UNACKNOWLEDGED_BYTES:
            self.flush()
        with explained(self._connection):
            key = None if market is None else market.encode()
            self._producer.send(self._topic, content, key).add_both(self._on_answer, self.sent)
        self.sent += 1
        self._waiting_bytes += len(content)

    def flush(self, timeout_seconds: float = _DELIVERY_SECONDS + 5) -> None:
        """Return once the broker has acknowledged everything sent, or raise ``ClusterError``."""
        deadline = time.monotonic() + timeout_seconds
        with explained(self._connection):
            self._producer.flush(timeout_seconds)
        # A flush can return a moment before the last answers have been counted.
        while self.acknowledged < self.sent and not self._failure:
            if time.monotonic() > deadline:
                raise ClusterError(f"Kafka at {self._connection.bootstrap} stopped answering.")
            time.sleep(0.001)
        if self._failure:
            raise explain(self._connection, self._failure)
        self._waiting_bytes = 0

    def close(self) -> None:
        self._producer.close(timeout=0)

    def _on_answer(self, number: int, answer: object) -> None:
        with self._answered:
            if isinstance(answer, BaseException):
                self._failure = self._failure or answer
                return
            self._out_of_turn.add(number)
            while self.acknowledged in self._out_of_turn:
                self._out_of_turn.remove(self.acknowledged)
                self.acknowledged += 1


def read_topic(
    connection: Connection,
    suffix: str,
    key: str | None,
    from_start: bool,
    follow: bool,
    idle_seconds: float | None = None,
) -> Iterator[Record]:
    """Committed records of one of the app's topics: all, or those with one key."""
    with Admin(connection) as admin:
        partitions = range(admin.existing_topics()[suffix].partitions)
        ends = admin.ends(suffix, partitions)
        starts = admin.starts(suffix, partitions) if from_start else ends
    with Reader(connection, suffix, skip_deleted=True) as reader:
        if not follow:
            for _, records in reader.scan(starts, ends):
                yield from (r for r in records if key is None or r.key == key.encode())
            return
        reader.seek(starts)
        heard_at = time.monotonic()
        while idle_seconds is None or time.monotonic() - heard_at <= idle_seconds:
            for chunk in reader.poll(0.1):
                if chunk.records:
                    yield from (r for r in chunk.records if key is None or r.key == key.encode())
                    heard_at = time.monotonic()


class Client:
    """Sends items to an app and reads its decisions.

    What is not given comes from the STREAM_PACE_* variables, as for the commands. Leaving the
    ``with`` block waits until the broker has every item.
    """

    def __init__(
        self,
        bootstrap: str | None = None,
        app: str | None = None,
        *,
        properties: Path | str | None = None,
    ) -> None:
        self._connection = configure(bootstrap, app, properties)
        self._sender: Sender | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(
        self,
        values: Mapping[str, float | None],
        *,
        market: str | None = None,
        id: str | int | None = None,
        ts: datetime | float | str | None = None,
        meta: Any = None,
    ) -> None:
        """Queue one item. Raises ``InputError`` for one that no market could decide."""
        for name, value in values.items():
            if value is not None and (fault := value_fault(value)):
                raise InputError(f"values[{name!r}]: {fault}.")
        numbers = {name: float(value) for name, value in values.items() if value is not None}
        fields = {"market": market, "id": id, "ts": ts, "values": numbers, "meta": meta}
        try:
            content = msgspec.json.encode({k: v for k, v in fields.items() if v is not None})
        except (TypeError, ValueError) as error:
            raise InputError(f"The item cannot be written as JSON: {error}.") from None
        item = parse_item(content)
        mend_values(item.values, None)
        if item.ts is not None:
            parse_ts(item.ts)
        if self._sender is None:
            with Admin(self._connection) as admin:
                ensure_topics(admin)
            self._sender = Sender(self._connection)
        self._sender.send(market, content)

    def flush(self) -> None:
        """Wait until the broker has acknowledged every item, or raise ``ClusterError``."""
        if self._sender is not None:
            self._sender.flush()

    def decisions(
        self,
        market: str | None = None,
        *,
        from_start: bool = True,
        idle_seconds: float | None = None,
    ) -> Iterator[DecisionRecord]:
        """Committed decisions, each market's in order, until none comes for ``idle_seconds``."""
        self.flush()
        records = read_topic(self._connection, "decisions", market, from_start, True, idle_seconds)
        return (decode_decision(record.value) for record in records)

    def close(self) -> None:
        sender, self._sender = self._sender, None
        if sender is not None:
            try:
                sender.flush()
            finally:
                sender.close()
