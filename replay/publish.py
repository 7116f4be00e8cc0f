"""Publishing a source to an app's items topic."""

import logging
import threading
import time
from collections.abc import Mapping

import msgspec

from stream_pace.errors import ClusterError, StreamPaceError, listed, quoted, suggestion
from stream_pace.kafka.client import Sender
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.stored import current_markets, read_state
from stream_pace.kafka.topics import Admin
from stream_pace.pacing.market import Market

from .arrivals import length
from .items import source_items
from .options import Arrivals
from .progress import progress_bar
from .schedule import Schedule
from .sources.source import Source

log = logging.getLogger(__name__)

_LONGEST_NAP_SECONDS = 0.1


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
    total, sender = length(source, arrivals), Sender(connection)
    interrupted = interrupted or threading.Event()
    encode = msgspec.json.Encoder().encode
    try:
        with progress_bar("Sending", total) as show:
            began = shown_at = None
            for item in source_items(source, arrivals, skip):
                now = time.monotonic()
                began = began or now
                due = began + schedule.due(item.ts)
                while now < due and not interrupted.is_set():
                    time.sleep(min(due - now, _LONGEST_NAP_SECONDS))
                    now = time.monotonic()
                if interrupted.is_set():
                    break
                sender.send(item.market, encode(item))
                if shown_at is None or now - shown_at > _LONGEST_NAP_SECONDS:
                    show(skip + sender.sent)
                    shown_at = now
            sender.flush()
            show(skip + sender.sent)
    except ClusterError as error:
        doubtful = sender.sent - sender.acknowledged
        raise ClusterError(
            f"{error} {_how_to_go_on(skip + sender.acknowledged, total)} Up to {doubtful:,} more "
            "may have arrived unacknowledged; dedupe_items on the market would drop them."
        ) from error
    finally:
        sender.close()
    if skip + sender.sent < total:
        raise StreamPaceError(f"Interrupted. {_how_to_go_on(skip + sender.sent, total)}")
    return sender.sent


def _how_to_go_on(done: int, total: int) -> str:
    return f"{done:,} of {total:,} items were sent. To go on, run the same with --skip {done}."
