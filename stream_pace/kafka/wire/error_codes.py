"""What is done about each error code that Kafka can answer to a request of ours."""

from enum import Enum
from typing import NamedTuple


class Handling(Enum):
    #: Look up the leader or the coordinator anew, and send the request again.
    RETRY = "retry"
    #: What the sender holds is void. An owner restores its partition, a member joins its group
    #: again, and a reader finds out what became of its offset.
    RESTORE = "restore"
    #: Asking again cannot help. The process ends, or the call raises, with the remedy.
    FATAL = "fatal"


class Rule(NamedTuple):
    handling: Handling
    remedy: str


def _retry(remedy: str = "Check the brokers' logs, and the network to them.") -> Rule:
    return Rule(Handling.RETRY, remedy)


def _restore(remedy: str) -> Rule:
    return Rule(Handling.RESTORE, remedy)


def _fatal(remedy: str) -> Rule:
    return Rule(Handling.FATAL, remedy)


_DENIED = _fatal("Grant the ACLs that the docs list.")
_FENCED = _restore("Another producer has taken the transactional id, or the transaction timed out.")
_FORGOTTEN = _restore("The broker has lost track of this producer.")
_REBALANCED = _restore("The group has changed since this member joined it.")
_FEW_REPLICAS = _retry("Check the brokers, and the topic's min.insync.replicas.")
_TOO_LARGE = _restore("Check the topic's max.message.bytes.")
_INCOMPATIBLE = _fatal("Check that the broker is Apache Kafka 2.8 or later, or is compatible.")
_BAD_TOPIC = _fatal("Check --partitions and --replication-factor, or create the topics by hand.")
_SMALL_NOTES = _fatal("Raise the brokers' offset.metadata.max.bytes and message.max.bytes.")

#: By Kafka's code, and its name in Kafka's source.
RULES = {
    (-1, "UNKNOWN_SERVER_ERROR"): _retry("Check the broker's log, and any remote storage."),
    (1, "OFFSET_OUT_OF_RANGE"): _restore("The log does not have that offset."),
    (2, "CORRUPT_MESSAGE"): _retry("Check the broker's disk, and any proxy on the way."),
    (3, "UNKNOWN_TOPIC_OR_PARTITION"): _retry("Check that the topic exists."),
    (5, "LEADER_NOT_AVAILABLE"): _retry(),
    (6, "NOT_LEADER_OR_FOLLOWER"): _retry(),
    (7, "REQUEST_TIMED_OUT"): _retry(),
    (8, "BROKER_NOT_AVAILABLE"): _retry(),
    (9, "REPLICA_NOT_AVAILABLE"): _retry(),
    (10, "MESSAGE_TOO_LARGE"): _TOO_LARGE,
    (12, "OFFSET_METADATA_TOO_LARGE"): _SMALL_NOTES,
    (13, "NETWORK_EXCEPTION"): _retry(),
    (14, "COORDINATOR_LOAD_IN_PROGRESS"): _retry(),
    (15, "COORDINATOR_NOT_AVAILABLE"): _retry(),
    (16, "NOT_COORDINATOR"): _retry(),
    (17, "INVALID_TOPIC_EXCEPTION"): _fatal("Choose another --app."),
    (18, "RECORD_LIST_TOO_LARGE"): _TOO_LARGE,
    (19, "NOT_ENOUGH_REPLICAS"): _FEW_REPLICAS,
    (20, "NOT_ENOUGH_REPLICAS_AFTER_APPEND"): _FEW_REPLICAS,
    (21, "INVALID_REQUIRED_ACKS"): _INCOMPATIBLE,
    (22, "ILLEGAL_GENERATION"): _REBALANCED,
    (23, "INCONSISTENT_GROUP_PROTOCOL"): _fatal(
        "Other programs use that group's name. Choose another."
    ),
    (24, "INVALID_GROUP_ID"): _fatal("Choose another name for the group."),
    (25, "UNKNOWN_MEMBER_ID"): _REBALANCED,
    (26, "INVALID_SESSION_TIMEOUT"): _fatal(
        "--session-timeout must be within the brokers' group.min.session.timeout.ms and group.max."
    ),
    (27, "REBALANCE_IN_PROGRESS"): _REBALANCED,
    (28, "INVALID_COMMIT_OFFSET_SIZE"): _SMALL_NOTES,
    (29, "TOPIC_AUTHORIZATION_FAILED"): _DENIED,
    (30, "GROUP_AUTHORIZATION_FAILED"): _DENIED,
    (31, "CLUSTER_AUTHORIZATION_FAILED"): _DENIED,
    (32, "INVALID_TIMESTAMP"): _fatal(
        "Check this machine's clock, and the topic's timestamp limits."
    ),
    (35, "UNSUPPORTED_VERSION"): _INCOMPATIBLE,
    (37, "INVALID_PARTITIONS"): _BAD_TOPIC,
    (38, "INVALID_REPLICATION_FACTOR"): _BAD_TOPIC,
    (39, "INVALID_REPLICA_ASSIGNMENT"): _BAD_TOPIC,
    (40, "INVALID_CONFIG"): _BAD_TOPIC,
    (41, "NOT_CONTROLLER"): _retry(),
    (42, "INVALID_REQUEST"): _INCOMPATIBLE,
    (43, "UNSUPPORTED_FOR_MESSAGE_FORMAT"): _fatal("Raise the topic's message.format.version."),
    (44, "POLICY_VIOLATION"): _fatal("Check the cluster's policies."),
    (45, "OUT_OF_ORDER_SEQUENCE_NUMBER"): _FORGOTTEN,
    (46, "DUPLICATE_SEQUENCE_NUMBER"): _FORGOTTEN,
    (47, "INVALID_PRODUCER_EPOCH"): _FENCED,
    (48, "INVALID_TXN_STATE"): _FENCED,
    (49, "INVALID_PRODUCER_ID_MAPPING"): _FORGOTTEN,
    (50, "INVALID_TRANSACTION_TIMEOUT"): _fatal(
        "Raise the brokers' transaction.max.timeout.ms to that."
    ),
    (51, "CONCURRENT_TRANSACTIONS"): _retry(),
    (52, "TRANSACTION_COORDINATOR_FENCED"): _FENCED,
    (53, "TRANSACTIONAL_ID_AUTHORIZATION_FAILED"): _DENIED,
    (55, "OPERATION_NOT_ATTEMPTED"): _retry(),
    (56, "KAFKA_STORAGE_ERROR"): _retry("Check the broker's disk."),
    (59, "UNKNOWN_PRODUCER_ID"): _FORGOTTEN,
    (69, "GROUP_ID_NOT_FOUND"): _REBALANCED,
    (70, "FETCH_SESSION_ID_NOT_FOUND"): _retry(),
    (71, "INVALID_FETCH_SESSION_EPOCH"): _retry(),
    (72, "LISTENER_NOT_FOUND"): _retry("Check that every broker has the same listeners."),
    (74, "FENCED_LEADER_EPOCH"): _retry(),
    (75, "UNKNOWN_LEADER_EPOCH"): _retry("Check that the broker can reach the controller."),
    (76, "UNSUPPORTED_COMPRESSION_TYPE"): _INCOMPATIBLE,
    (78, "OFFSET_NOT_AVAILABLE"): _retry(),
    (79, "MEMBER_ID_REQUIRED"): _REBALANCED,
    (81, "GROUP_MAX_SIZE_REACHED"): _fatal("Raise the brokers' group.max.size."),
    (82, "FENCED_INSTANCE_ID"): _fatal("Other programs use that group's name. Choose another."),
    (87, "INVALID_RECORD"): _fatal("The broker's log says which of its checks failed."),
    (88, "UNSTABLE_OFFSET_COMMIT"): _retry(),
    (89, "THROTTLING_QUOTA_EXCEEDED"): _retry("Check the quota on controller mutations."),
    (90, "PRODUCER_FENCED"): _FENCED,
    (100, "UNKNOWN_TOPIC_ID"): _retry("Check whether the topic was deleted."),
    (103, "INCONSISTENT_TOPIC_ID"): _retry("Check whether the topic was deleted."),
    (106, "FETCH_SESSION_TOPIC_ID_ERROR"): _retry(),
    (113, "STALE_MEMBER_EPOCH"): _REBALANCED,
    (120, "TRANSACTION_ABORTABLE"): _FENCED,
}
_BY_CODE = {code: rule for (code, _), rule in RULES.items()}
#: Starting again is safe, whatever it means.
_UNLISTED = _restore("Check the brokers' logs.")


def rule_for(code: int) -> Rule:
    return _BY_CODE.get(code, _UNLISTED)
