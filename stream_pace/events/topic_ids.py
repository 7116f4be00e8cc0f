"""Kafka's topic ids, which tell a recreated topic from the one that it replaced."""

#: Stands for the id on a cluster that has none: one before Kafka 2.8, or held to its protocol.
#: The spelling is part of the stored formats.
UNKNOWN_ID = "None"


def is_recreated(earlier_id: str, current_id: str) -> bool:
    """Whether the ids prove it. A cluster that gains ids gives them to the topics that it has."""
    return UNKNOWN_ID not in (earlier_id, current_id) and earlier_id != current_id


def best_known(earlier_id: str, current_id: str) -> str:
    return earlier_id if current_id == UNKNOWN_ID else current_id
