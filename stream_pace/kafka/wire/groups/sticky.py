"""Sharing one topic's partitions evenly among a group's members, moving as few as possible.

aiokafka's own sticky assignor keeps what a member holds in its class, and so cannot be told of an
assignment that another assignor made, as one does while release 0.2.0 is in the group.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)


class Claim(msgspec.Struct):
    """What a member was last assigned."""

    generation: int = -1
    partitions: list[int] = []


def share_out(partitions: Collection[int], claims: Mapping[str, Claim]) -> dict[str, list[int]]:
    """By member. Of two claims to a partition, that of the later generation counts."""
    free = set(partitions)
    held = {}
    for member in sorted(claims, key=lambda member: -claims[member].generation):
        held[member] = sorted(free.intersection(claims[member].partitions))
        free.difference_update(held[member])
    least, spare = divmod(len(partitions), len(claims))
    fullest_first = sorted(held, key=lambda member: (-len(held[member]), member))
    quotas = {member: least + (rank < spare) for rank, member in enumerate(fullest_first)}
    for member, quota in quotas.items():
        free.update(held[member][quota:])
        del held[member][quota:]
    waiting = sorted(free)
    for member, quota in quotas.items():
        held[member] += [waiting.pop() for _ in range(quota - len(held[member]))]
    return {member: sorted(own) for member, own in held.items()}


class StickyAssignor:
    """For aiokafka's group coordinator. Keep ``claim`` up to date."""

    name = "stream-pace-sticky"

    def __init__(self, topic: str) -> None:
        self.claim = Claim()
        #: How many the group had at this assignor's last assignment.
        self.members = 0
        self._topic = topic

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self.claim))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {
            member: msgspec.json.decode(metadata.user_data, type=Claim)
            for member, metadata in members.items()
        }
        shared = share_out(cluster.partitions_for_topic(self._topic) or (), claims)
        count = b"%d" % len(members)
        return {
            member: ConsumerProtocolMemberAssignment(0, [(self._topic, own)], count)
            for member, own in shared.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self.members = int(assignment.user_data)
