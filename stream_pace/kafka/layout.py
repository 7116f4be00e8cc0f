"""Creating an app's four topics, and checking that the guarantee can hold on them."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from typing import Any

from kafka import errors

from stream_pace.errors import ClusterError, ConfigError
from stream_pace.kafka.blocking import PATIENCE_SECONDS
from stream_pace.kafka.connection import TOPICS
from stream_pace.kafka.topics import Admin, Topic
from stream_pace.kafka.wire.failures import check, explained, patiently

log = logging.getLogger(__name__)

DEFAULT_PARTITIONS = 6
#: Room for a reject's headers, beyond the largest item that the items topic takes.
_REJECT_HEADROOM_BYTES = 65_536
_TRANSACTION_LOG = "__transaction_state"
_REFUSALS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
    errors.InvalidPartitionsError,
    errors.InvalidReplicationFactorError,
)
#: These only keep a restore short. A cluster may refuse any of them.
_STATE_TUNING = {
    # The cleaner never touches the open segment.
    "segment.bytes": str(8 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.1",
    # Transaction markers stay this long, and a restore reads them all. The default is a day.
    "delete.retention.ms": "600000",
}


def ensure_topics(
    admin: Admin, partitions: int | None = None, replication_factor: int | None = None
) -> dict[str, Topic]:
    """Create the topics that are missing, with as many partitions as those that are not."""
    for suffix in TOPICS:
        topics = admin.topics()
        if suffix not in topics:
            counts = (topic.partitions for topic in topics.values())
            _create(
                admin, suffix, next(counts, partitions or DEFAULT_PARTITIONS), replication_factor
            )
    # A broker that has not heard of them yet may be the only one to answer.
    return patiently(admin.existing_topics, PATIENCE_SECONDS)


def check_topics(admin: Admin, topics: Mapping[str, Topic]) -> None:
    """Refuse topics on which the guarantee cannot hold, and warn of those on which it may not."""
    counts = {topic.name: topic.partitions for topic in topics.values()}
    if len(set(counts.values())) > 1:
        raise ConfigError(
            "The app's topics must have the same number of partitions, but "
            + ", ".join(f"{name} has {count}" for name, count in counts.items())
            + ". Raise them all with kafka-topics.sh --alter --partitions "
            + f"{max(counts.values())}."
        )
    configs = admin.configs()
    for suffix, config in configs.items():
        wanted = _cleanup_policy(suffix)
        policy = config["cleanup.policy"]
        if policy != wanted:
            name = topics[suffix].name
            raise ConfigError(
                f"{name} has cleanup.policy={policy}, under which Kafka would drop records "
                f"that are still needed. Run kafka-configs.sh --alter --topic {name} "
                f"--add-config cleanup.policy={wanted}."
            )
    if admin.broker_count() > 1:
        described = [(topics[suffix], config) for suffix, config in configs.items()]
        # It may not exist yet, or not be ours to see.
        with contextlib.suppress(ClusterError):
            for topic in admin.describe([_TRANSACTION_LOG]).values():
                described.append((topic, admin.configs_of([topic.name])[topic.name]))
        for topic, config in described:
            for weakness in _weaknesses(topic, config):
                log.warning(
                    "%s has %s, so a broker's failure can lose committed records, and with them "
                    "the guarantee. Use 3 replicas, min.insync.replicas=2 and no unclean election.",
                    topic.name,
                    weakness,
                )


def _weaknesses(topic: Topic, config: Mapping[str, str]) -> Iterator[str]:
    if topic.replicas < 2:
        yield "a replication factor of 1"
    elif config.get("min.insync.replicas") == "1":
        yield "min.insync.replicas=1"
    if config.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable=true"


def _cleanup_policy(suffix: str) -> str:
    return "compact" if suffix == "state" else "delete"


def _create(admin: Admin, suffix: str, partitions: int, replication_factor: int | None) -> None:
    name = admin.connection.topic(suffix)
    needed = {"cleanup.policy": _cleanup_policy(suffix)}
    preferred = _STATE_TUNING if suffix == "state" else {}
    if suffix == "rejected":
        largest = int(admin.configs(["items"])["items"]["max.message.bytes"])
        preferred = {"max.message.bytes": str(largest + _REJECT_HEADROOM_BYTES)}

    def refusal(config: Mapping[str, str], validate_only: bool = False) -> str | None:
        """Create the topic, or say why the broker will not."""
        options = {
            "num_partitions": partitions,
            "replication_factor": replication_factor or -1,
            "configs": needed | dict(config),
        }
        return patiently(lambda: _refusal(admin, name, options, validate_only), PATIENCE_SECONDS)

    if first_reason := refusal(preferred):
        allowed = {k: v for k, v in preferred.items() if not refusal({k: v}, validate_only=True)}
        reason = refusal(allowed)
        if reason:
            allowed = {}
            reason = refusal(allowed)
        if reason:
            raise ConfigError(
                f"Kafka refuses to create {name}: {reason}. Check --partitions and "
                "--replication-factor, or create the four topics by hand, as the docs show."
            )
        left_out = ", ".join(key for key in preferred if key not in allowed)
        log.warning("%s was created without our %s. Kafka said: %s.", name, left_out, first_reason)
    admin.wait_for_topic(suffix)


def _refusal(
    admin: Admin, name: str, options: Mapping[str, Any], validate_only: bool
) -> str | None:
    try:
        with explained(admin.connection):
            (answer,) = admin.client.create_topics(
                {name: options}, validate_only=validate_only, raise_errors=False
            )["topics"]
        error = errors.for_code(answer["error_code"])
        said = " ".join((answer["error_message"] or error.description).split())
        if error in _REFUSALS:
            return said.rstrip(".")
        # Another process may be starting too.
        if error is not errors.TopicAlreadyExistsError:
            check(admin.connection, answer["error_code"], f"{name}: {said}")
    except ClusterError:
        admin.close_client()
        raise
    return None
