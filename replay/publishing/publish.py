"""Publishing a source to an app's items topic."""

import logging
import threading
from collections.abc import Mapping

import msgspec

from stream_pace.client.base import DEFAULT_TIMEOUT_SECONDS
from stream_pace.client.encoding import EncodedItem
from stream_pace.client.session import Session
from stream_pace.errors import ClusterError, StreamPaceError, listed, quoted, suggestion
from stream_pace.host.progress import progress_bar
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.stored import current_markets, read_state
from stream_pace.kafka.topics import Admin
from stream_pace.pacing.market import Market

from ..arrivals import length
from ..items import source_blocks
from ..options import Arrivals
from ..sources.source import Source
from .schedule import Schedule, when_due

log = logging.getLogger(__name__)


def prepare_app(
    connection: Connection, source: Source, partitions: int | None, replication_factor: int | None
) -> None:
    """Create the topics if need be, and warn of what the app would not take."""
    with Admin(connection) as admin:
        topics = ensure_topics(admin, partitions, replication_factor)
        running = current_markets(read_state(admin, range(topics["state"].partitions)))
    for warning in mismatches(source, running):
        log.warning("%s", warning)


def mismatches(source: Source, running: Mapping[str, Market]) -> list[str]:
    if not running:
        return ["No worker has run this app yet. The items will wait for one."]
    warnings = []
    for name, part in source.by_market().items():
        if name not in running:
            warnings.append(
                f"The app has no market {quoted(name)}, and will reject its items. "
                f"{suggestion(name, running)} --market names another."
            )
            continue
        definition = running[name].definition
        if unknown := [agent for agent in part.agents if agent not in definition.agents]:
            fate = "reject items that name them"
            if definition.unknown_agents == "ignore":
                fate = "ignore their values"
            warnings.append(
                f"Market {quoted(name)} has no agents {listed(unknown)}, and will {fate}."
            )
    return warnings


def publish(
    connection: Connection,
    source: Source,
    arrivals: Arrivals,
    schedule: Schedule,
    skip: int = 0,
    interrupted: threading.Event | None = None,
) -> int:
    """Send the items, and return how many once the broker has acknowledged them all."""
    total = length(source, arrivals)
    interrupted = interrupted or threading.Event()
    session = Session(connection, DEFAULT_TIMEOUT_SECONDS)
    sent = 0
    session.is_close_awaited = True
    encode = msgspec.json.Encoder().encode
    try:
        with progress_bar("Sending", total) as show:
            for items in when_due(source_blocks(source, arrivals, skip), schedule, interrupted):
                encoded = [EncodedItem(item.market, encode(item), item.id) for item in items]
                while waiting := session.send_all(encoded):
                    waiting.result()
                sent += len(encoded)
                show(skip + sent)
            session.flush().result()
    except ClusterError as error:
        session.background.join()  # What is still on its way may yet be acknowledged.
        acknowledged = session.outbox.acknowledged if session.outbox else 0
        raise ClusterError(
            f"{error.__cause__ if session.outbox else error} "
            f"{_how_to_go_on(skip + acknowledged, total)} Up to {sent - acknowledged:,} more "
            "may have arrived; dedupe_items on the market would drop them."
        ) from error
    finally:
        session.background.join()
    if skip + sent < total:
        raise StreamPaceError(f"Interrupted. {_how_to_go_on(skip + sent, total)}")
    return sent


def _how_to_go_on(done: int, total: int) -> str:
    return f"{done:,} of {total:,} items were sent. To go on, run the same with --skip {done}."
