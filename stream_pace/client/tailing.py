"""A topic's committed records, undecoded and a batch at a time, for ``stream-pace tail``."""

from collections.abc import Iterator

from stream_pace.client.base import DEFAULT_TIMEOUT_SECONDS
from stream_pace.client.streams import Reading, Stream, with_key
from stream_pace.events.records import Record
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin


def follow(
    connection: Connection, suffix: str, market: str | None, from_start: bool
) -> Iterator[list[Record]]:
    stream = Stream(Reading(connection, suffix, market, from_start, None, DEFAULT_TIMEOUT_SECONDS))
    try:
        stream.opened.result()
        while delivery := stream.next().result():
            yield from (records for _, records in delivery.chunks)
    finally:
        stream.background.join()


def read_to_end(connection: Connection, suffix: str, market: str | None) -> Iterator[list[Record]]:
    """What the topic holds now."""
    with Admin(connection) as admin:
        partitions = range(admin.existing_topics()[suffix].partitions)
        starts = admin.starts(suffix, partitions)
        ends = admin.ends(suffix, partitions)
        with Reader(connection, suffix, skip_deleted=True, through=admin) as reader:
            for _, records in reader.scan(starts, ends):
                yield with_key(records, market)
