"""What a worker checks before it joins the group, so that a bad start disturbs nobody."""

import logging
from collections.abc import Mapping

from stream_pace.events.records import Chunk, PlainRecord
from stream_pace.events.state.changes import Change, compare_all, refuse_conflicts
from stream_pace.events.state.records import App, Progress
from stream_pace.events.state.snapshot import Snapshot
from stream_pace.host.logs import Throttle
from stream_pace.kafka.connection import TOPICS
from stream_pace.kafka.layout import check_topics, ensure_topics
from stream_pace.kafka.stored import current_definitions, read_state, write_app
from stream_pace.kafka.topics import Admin, Topic
from stream_pace.kafka.wire.failures import patiently
from stream_pace.kafka.wire.packing import pack_lines
from stream_pace.pacing.definition import Definition
from stream_pace.processing.batch import PartitionContext
from stream_pace.processing.processor import Processor
from stream_pace.worker.settings import Settings

log = logging.getLogger(__name__)

_old_rule_lines = Throttle(interval_seconds=600)


def prepare(settings: Settings, markets: Mapping[str, Definition]) -> tuple[dict[str, Topic], int]:
    """Wait for Kafka, then create and check the topics. Returns them and the number of homes."""
    return patiently(lambda: _prepare(settings, markets), settings.give_up_after_seconds)


def compile_loops(markets: Mapping[str, Definition]) -> None:
    """Decide one made-up item per kind of market, so that no real one waits for the compiler."""
    context = PartitionContext(
        "items", partition=0, homes=1, max_bytes=dict.fromkeys(TOPICS, 2**30)
    )
    kinds = {(market.policy, market.slots > 1): market for market in markets.values()}
    for market in kinds.values():
        processor = Processor(context, Progress(0, "", ""), Snapshot(), {"market": market})
        processor.apply(Chunk(0, 0, 1, [PlainRecord(0, b'{"values": {}, "ts": "2000-01-01"}')]))
        batch = processor.drain()
        list(pack_lines(batch.decision_keys, batch.decisions, 2**30))


def check_against_state(settings: Settings, markets: Mapping[str, Definition]) -> None:
    with Admin(settings.connection) as admin:
        partitions = admin.existing_topics()["state"].partitions
        _compare(markets, read_state(admin, range(partitions)))


def warn_of_old_rule(change: Change) -> None:
    if _old_rule_lines.admit(f"{change.effect} {change.market}"):
        log.warning("%s", change.describe())


def _prepare(settings: Settings, markets: Mapping[str, Definition]) -> tuple[dict[str, Topic], int]:
    with Admin(settings.connection) as admin:
        topics = ensure_topics(admin, settings.partitions, settings.replication_factor)
        check_topics(admin, topics)
        count = topics["state"].partitions
        snapshots = read_state(admin, range(count))
    if settings.partitions not in (None, count):
        log.warning("--partitions has no effect: the topics exist, with %d partitions.", count)
    _compare(markets, snapshots)
    app = snapshots[0].app
    if app is None:
        app = App(homes=count)
        write_app(settings.connection, app)
    return topics, app.homes


def _compare(markets: Mapping[str, Definition], snapshots: dict[int, Snapshot]) -> None:
    changes = compare_all(markets, current_definitions(snapshots))
    refuse_conflicts(changes)
    for change in changes:
        if change.effect == "new_epoch":
            log.info("%s", change.describe())
        elif change.has_old_rule:
            warn_of_old_rule(change)
        elif change.effect in ("absent", "older"):
            log.warning("%s", change.describe())
