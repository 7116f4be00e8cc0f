"""Who leads each partition, from several brokers' answers, any of which may be out of date.

A broker that is cut off from the controller goes on answering with what it last knew. Every
election raises a partition's leader epoch, so the answer with the highest epoch is the newest.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka import errors

from stream_pace.events.topic_ids import UNKNOWN_ID


@dataclass(frozen=True)
class Leader:
    #: -1 while the partition has none.
    node: int
    epoch: int
    replicas: tuple[int, ...]
    #: Only one of these can be its successor, unless an election is unclean.
    in_sync: tuple[int, ...]


@dataclass(frozen=True)
class TopicView:
    id: str
    #: By partition.
    leaders: tuple[Leader, ...]


@dataclass(frozen=True)
class View:
    """What one broker knows of the cluster, or what several know together."""

    #: The hosts and ports of the brokers that are in the cluster at present.
    brokers: Mapping[int, tuple[str, int]] = field(default_factory=dict)
    topics: Mapping[str, TopicView] = field(default_factory=dict)
    #: Kafka's error code for each other topic that was asked about.
    errors: Mapping[str, int] = field(default_factory=dict)


def view_of(response: Any) -> View:
    """From the answer to a Metadata request."""
    topics = {}
    codes = {}
    for topic in response.topics:
        parts = sorted(topic.partitions, key=lambda part: part.partition_index)
        is_whole = parts and parts[-1].partition_index == len(parts) - 1
        if topic.error_code or not is_whole:
            codes[topic.name] = topic.error_code or errors.LeaderNotAvailableError.errno
            continue
        leaders = tuple(
            Leader(part.leader_id, part.leader_epoch, (*part.replica_nodes,), (*part.isr_nodes,))
            for part in parts
        )
        topics[topic.name] = TopicView(str(topic.topic_id or UNKNOWN_ID), leaders)
    brokers = {broker.node_id: (broker.host, broker.port) for broker in response.brokers}
    return View(brokers, topics, codes)


def merged(known: View, answers: Mapping[int, View]) -> View:
    """``answers`` are by the broker that gave each. A topic exists if any of them has it."""
    topics = {}
    for name in {name for answer in answers.values() for name in answer.topics}:
        views = {node: each.topics[name] for node, each in answers.items() if name in each.topics}
        topics[name] = _merged_topic(known.topics.get(name), views)
    codes = {name: code for answer in answers.values() for name, code in answer.errors.items()}

    leading = {leader.node for topic in topics.values() for leader in topic.leaders}
    listings = Counter(node for answer in answers.values() for node in answer.brokers)
    addresses = dict(known.brokers)
    for answer in answers.values():
        addresses |= answer.brokers
    for node, answer in answers.items():
        if node in answer.brokers:
            addresses[node] = answer.brokers[node]
    return View(
        brokers={
            node: address
            for node, address in addresses.items()
            if node in leading or 2 * listings[node] >= len(answers)
        },
        topics=topics,
        errors={name: code for name, code in codes.items() if name not in topics},
    )


def _merged_topic(known: TopicView | None, views: Mapping[int, TopicView]) -> TopicView:
    """Epochs start again when a topic is recreated, so only those of one id can be compared."""
    counts = Counter(view.id for view in views.values())
    id = max(counts, key=lambda each: (counts[each], known is not None and each == known.id))
    same = {node: view.leaders for node, view in views.items() if view.id == id}
    earlier = known.leaders if known is not None and known.id == id else ()
    leaders = []
    for partition in range(max(map(len, same.values()))):
        said = {node: each[partition] for node, each in same.items() if partition < len(each)}
        newest = _newest(said)
        # A lower epoch is believed only from every replica that could know better. It means that
        # the topic was recreated on a cluster that has no topic ids.
        is_older = partition < len(earlier) and newest.epoch < earlier[partition].epoch
        is_unanimous = said.keys() >= set(newest.in_sync)
        leaders.append(earlier[partition] if is_older and not is_unanimous else newest)
    return TopicView(id, tuple(leaders))


def _newest(said: Mapping[int, Leader]) -> Leader:
    """Within an epoch, the leader itself knows best which replicas are in sync."""

    def rank(node: int) -> tuple[int, bool, bool]:
        leader = said[node]
        return leader.epoch, leader.node >= 0, leader.node == node

    return said[max(said, key=rank)]
