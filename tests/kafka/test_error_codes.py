"""Each error code that Kafka can answer to each of our requests, put into a real broker's answer.

The lists are from Kafka 4.3's source: its response classes, its coordinators and its Java client.
"""

import asyncio
import secrets

import pytest
from aiokafka import ConsumerRebalanceListener

from stream_pace.errors import ClusterError, ConfigError
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.reader import Reader
from stream_pace.kafka.topics import Admin
from stream_pace.kafka.wire import offsets
from stream_pace.kafka.wire.batches.building import pack
from stream_pace.kafka.wire.error_codes import RULES, rule_for
from stream_pace.kafka.wire.failures import RefusedError
from stream_pace.kafka.wire.groups.member import Member
from stream_pace.kafka.wire.link import Link
from stream_pace.kafka.wire.producer import TransactionalProducer
from tests.harness.answers import alter_answers, fetched_parts

CODES = {name: code for code, name in RULES}
ANY = "UNKNOWN_SERVER_ERROR "
LEADER = ANY + (
    "NOT_LEADER_OR_FOLLOWER UNKNOWN_TOPIC_OR_PARTITION KAFKA_STORAGE_ERROR REPLICA_NOT_AVAILABLE "
    "LEADER_NOT_AVAILABLE "
)
EPOCHS = LEADER + "FENCED_LEADER_EPOCH UNKNOWN_LEADER_EPOCH "
COORDINATOR = ANY + "COORDINATOR_LOAD_IN_PROGRESS COORDINATOR_NOT_AVAILABLE NOT_COORDINATOR "
TRANSACTION = COORDINATOR + "CONCURRENT_TRANSACTIONS "
FENCED = (
    "INVALID_PRODUCER_EPOCH PRODUCER_FENCED INVALID_TXN_STATE INVALID_PRODUCER_ID_MAPPING "
    "TRANSACTION_ABORTABLE "
)
LEFT = "ILLEGAL_GENERATION UNKNOWN_MEMBER_ID REBALANCE_IN_PROGRESS "
NO_TOPIC = "TOPIC_AUTHORIZATION_FAILED "
NO_GROUP = "GROUP_AUTHORIZATION_FAILED "
NO_ID = "TRANSACTIONAL_ID_AUTHORIZATION_FAILED "
NOTES = "INVALID_COMMIT_OFFSET_SIZE OFFSET_METADATA_TOO_LARGE FENCED_INSTANCE_ID "
#: By request: the codes that are retried, those that void the sender's state, and the fatal ones.
TABLE = {
    "Produce": (
        LEADER + TRANSACTION + "CORRUPT_MESSAGE NOT_ENOUGH_REPLICAS REQUEST_TIMED_OUT "
        "NOT_ENOUGH_REPLICAS_AFTER_APPEND NETWORK_EXCEPTION UNKNOWN_TOPIC_ID",
        FENCED + "MESSAGE_TOO_LARGE RECORD_LIST_TOO_LARGE OUT_OF_ORDER_SEQUENCE_NUMBER "
        "DUPLICATE_SEQUENCE_NUMBER UNKNOWN_PRODUCER_ID TRANSACTION_COORDINATOR_FENCED",
        NO_TOPIC + NO_ID + "CLUSTER_AUTHORIZATION_FAILED INVALID_RECORD INVALID_REQUIRED_ACKS "
        "INVALID_TOPIC_EXCEPTION INVALID_TIMESTAMP UNSUPPORTED_FOR_MESSAGE_FORMAT",
    ),
    "Fetch": (
        EPOCHS + "CORRUPT_MESSAGE OFFSET_NOT_AVAILABLE UNKNOWN_TOPIC_ID INCONSISTENT_TOPIC_ID "
        "FETCH_SESSION_TOPIC_ID_ERROR FETCH_SESSION_ID_NOT_FOUND INVALID_FETCH_SESSION_EPOCH",
        "OFFSET_OUT_OF_RANGE",
        NO_TOPIC + "UNSUPPORTED_COMPRESSION_TYPE UNSUPPORTED_VERSION",
    ),
    "ListOffsets": (
        EPOCHS + "OFFSET_NOT_AVAILABLE REQUEST_TIMED_OUT",
        "",
        NO_TOPIC + "UNSUPPORTED_FOR_MESSAGE_FORMAT INVALID_REQUEST",
    ),
    "OffsetForLeaderEpoch": (EPOCHS, "", NO_TOPIC),
    "Metadata": (
        ANY + "LEADER_NOT_AVAILABLE LISTENER_NOT_FOUND BROKER_NOT_AVAILABLE",
        "",
        NO_TOPIC + "INVALID_TOPIC_EXCEPTION",
    ),
    "DescribeConfigs": (ANY + "UNKNOWN_TOPIC_OR_PARTITION", "", NO_TOPIC + "INVALID_REQUEST"),
    "FindCoordinator": (COORDINATOR, "", NO_GROUP + NO_ID + "INVALID_REQUEST"),
    "ApiVersions": (ANY, "", "UNSUPPORTED_VERSION INVALID_REQUEST"),
    "InitProducerId": (
        TRANSACTION,
        FENCED,
        NO_ID + "CLUSTER_AUTHORIZATION_FAILED INVALID_TRANSACTION_TIMEOUT INVALID_REQUEST",
    ),
    "AddPartitionsToTxn": (
        TRANSACTION + "UNKNOWN_TOPIC_OR_PARTITION OPERATION_NOT_ATTEMPTED",
        FENCED,
        NO_TOPIC + NO_ID,
    ),
    "AddOffsetsToTxn": (TRANSACTION, FENCED, NO_GROUP + NO_ID),
    "TxnOffsetCommit": (
        TRANSACTION + "REQUEST_TIMED_OUT UNKNOWN_TOPIC_OR_PARTITION",
        FENCED + LEFT + "GROUP_ID_NOT_FOUND",
        NO_TOPIC + NO_GROUP + NO_ID + NOTES + "UNSUPPORTED_FOR_MESSAGE_FORMAT",
    ),
    "EndTxn": (TRANSACTION, FENCED, NO_ID),
    "OffsetFetch": (
        COORDINATOR + "UNKNOWN_TOPIC_OR_PARTITION UNSTABLE_OFFSET_COMMIT",
        "UNKNOWN_MEMBER_ID STALE_MEMBER_EPOCH",
        NO_TOPIC + NO_GROUP,
    ),
    "OffsetCommit": (
        COORDINATOR + "REQUEST_TIMED_OUT UNKNOWN_TOPIC_OR_PARTITION",
        LEFT + "GROUP_ID_NOT_FOUND STALE_MEMBER_EPOCH",
        NO_TOPIC + NO_GROUP + NOTES,
    ),
}
#: A member that is told to start again joins by itself, so only a refusal shows.
OF_MEMBERS = {
    "JoinGroup": (
        COORDINATOR + "UNKNOWN_MEMBER_ID REBALANCE_IN_PROGRESS",
        NO_GROUP + "INCONSISTENT_GROUP_PROTOCOL INVALID_SESSION_TIMEOUT INVALID_GROUP_ID "
        "GROUP_MAX_SIZE_REACHED FENCED_INSTANCE_ID",
    ),
    "SyncGroup": (COORDINATOR + LEFT, NO_GROUP + "INCONSISTENT_GROUP_PROTOCOL FENCED_INSTANCE_ID"),
    "Heartbeat": (COORDINATOR + LEFT, NO_GROUP + "FENCED_INSTANCE_ID"),
}


def lists_of(response):
    """The lists of partitions, topics or results in an answer, each of which has error codes."""
    if topics := getattr(response, "results_by_topic_v3_and_below", None):
        return [topic.results_by_partition for topic in topics]
    if type(response).__name__ == "MetadataResponse":
        return [response.topics] if response.topics else []
    if type(response).__name__ == "DescribeConfigsResponse":
        return [response.results]
    topics = getattr(response, "responses", None) or getattr(response, "topics", None) or ()
    return [getattr(topic, "partition_responses", None) or topic.partitions for topic in topics]


class Injector:
    """Changes the next answer to one kind of request."""

    def __init__(self, monkeypatch, request_name):
        self.change = None
        alter_answers(monkeypatch.setattr, request_name, self._on_answer)

    def _on_answer(self, response, request):
        is_about_nothing = type(response).__name__ == "MetadataResponse" and not response.topics
        if self.change and not is_about_nothing:
            change = self.change
            self.change = None
            change(response)


def with_code(code):
    def change(response):
        for part in [part for parts in lists_of(response) for part in parts] or [response]:
            field = (
                "partition_error_code" if hasattr(part, "partition_error_code") else "error_code"
            )
            setattr(part, field, code)

    return change


def leaving_out_all(response):
    for parts in lists_of(response):
        parts.clear()


def on_a_link(work):
    def call(app):
        async def run():
            link = Link(app.connection)
            try:
                async with link.deadline(60, "The test"):
                    return await work(link, app)
            finally:
                await link.disconnect()

        return asyncio.run(run())

    return call


@on_a_link
async def transact(link, app):
    producer = TransactionalProducer(link, f"{app.name}.{secrets.token_hex(4)}", 20)
    log = app.topic("rejected"), 0
    (batch,) = pack([(b"key", b"value", [])], 1_000, is_transactional=True)
    await producer.start()
    producer._is_version_2 = False  # So that it sends every kind of request.
    vars(producer).pop("_produce_version")
    await producer.begin([log])
    assert list(await producer.produce({log: batch})) == [log]
    await producer.add_offset(app.name, (app.topic("items"), 0), 2)
    await producer.commit()


@on_a_link
async def commit_and_read(link, app):
    group = f"{app.name}-g"
    topic = app.topic("items")
    number = secrets.randbelow(1_000)
    await link.retry(lambda: offsets.commit_offsets(link, group, (-1, ""), topic, {0: number}, "n"))
    found = await link.retry(lambda: offsets.group_offsets(link, group, topic, [0]))
    assert found == {0: (number, "n")}


def administer(app):
    with Admin(app.connection) as admin:
        assert len(admin.existing_topics()) == 4
        assert admin.ends("items", [0]) == {0: 3}
        assert admin.truncations("items", {0: (5, 0)}) == {0: 3}
        assert admin.configs()["state"]["cleanup.policy"] == "compact"


def read(app):
    with Reader(app.connection, "items") as reader:
        assert [r.value for _, records in reader.scan({0: 0}, {0: 3}) for r in records] == [
            b"x"
        ] * 3


SENDERS = {
    "Fetch": read,
    **dict.fromkeys(["ListOffsets", "OffsetForLeaderEpoch", "Metadata"], administer),
    "DescribeConfigs": administer,
    **dict.fromkeys(["OffsetFetch", "OffsetCommit"], commit_and_read),
}


@pytest.fixture
def filled(app):
    app.create({}).send([b"x"] * 3)
    return app


@pytest.mark.parametrize("request_name", TABLE)
def test_each_code_is_retried_or_voids_the_state_or_is_fatal(filled, monkeypatch, request_name):
    injector = Injector(monkeypatch, request_name)
    send = SENDERS.get(request_name, transact)
    retried, voiding, fatal = (set(names.split()) for names in TABLE[request_name])
    for name in sorted(retried | voiding | fatal):
        print(name)
        injector.change = with_code(CODES[name])
        if name in retried:
            send(filled)
        else:
            with pytest.raises(ClusterError) as raised:
                send(filled)
            assert isinstance(raised.value, RefusedError) == (name in fatal)
            assert name in voiding or str(raised.value).endswith(rule_for(CODES[name]).remedy)
            assert "timed out after" not in str(raised.value)
        assert injector.change is None


@pytest.mark.parametrize(
    "request_name", [*SENDERS, "Produce", "AddPartitionsToTxn", "TxnOffsetCommit"]
)
def test_an_answer_that_leaves_out_what_was_asked_is_asked_for_again(
    filled, monkeypatch, request_name
):
    injector = Injector(monkeypatch, request_name)
    answers = []
    alter_answers(monkeypatch.setattr, request_name, lambda *_: answers.append(injector.change))
    injector.change = leaving_out_all
    SENDERS.get(request_name, transact)(filled)
    assert answers.count(None) >= 2


def test_a_groups_error_that_stands_above_its_partitions_is_not_taken_for_no_offsets(
    filled, monkeypatch
):
    def moved_away(response):
        response.error_code = CODES["NOT_COORDINATOR"]
        for part in lists_of(response)[0]:
            part.committed_offset = -1

    Injector(monkeypatch, "OffsetFetch").change = moved_away
    commit_and_read(filled)


def test_a_fetch_that_does_not_say_where_the_log_ends_is_no_answer(filled, monkeypatch):
    def unknown_end(response):
        (part,) = fetched_parts(response)
        part.records = b""
        part.last_stable_offset = -1

    Injector(monkeypatch, "Fetch").change = unknown_end
    with Reader(filled.connection, "items") as reader:
        reader.seek({0: 0})
        assert [chunk.stable_end for chunk in reader.poll(30)] == [3]


def test_a_code_that_no_release_has_yet_voids_the_state(filled, monkeypatch):
    Injector(monkeypatch, "Produce").change = with_code(999)
    with pytest.raises(ClusterError, match="Check the brokers' logs") as raised:
        transact(filled)
    assert type(raised.value) is ClusterError


class Quiet(ConsumerRebalanceListener):
    def on_partitions_revoked(self, revoked):
        pass

    def on_partitions_assigned(self, assigned):
        pass


@pytest.mark.parametrize("request_name", OF_MEMBERS)
def test_a_member_joins_in_spite_of_each_code_or_says_why_it_cannot(
    filled, monkeypatch, request_name
):
    injector = Injector(monkeypatch, request_name)

    async def join(code):
        member = Member(filled.connection, secrets.token_hex(4), session_timeout_seconds=1)
        injector.change = lambda response: setattr(response, "error_code", code)
        try:
            await member.start()
            member.subscribe([filled.topic("items")], listener=Quiet())
            while injector.change or not member.assignment() or not await member.is_current():
                await asyncio.sleep(0.02)
                await member.check()
            await member.check()
        finally:
            await member.abandon()

    async def walk():
        survived, fatal = (names.split() for names in OF_MEMBERS[request_name])
        async with asyncio.timeout(120):
            for name in survived:
                await join(CODES[name])
            for name in fatal:
                with pytest.raises(RefusedError) as raised:
                    await join(CODES[name])
                assert str(raised.value).endswith(rule_for(CODES[name]).remedy)

    asyncio.run(walk())


def test_each_code_for_creating_a_topic_is_retried_or_is_fatal(broker, new_app, monkeypatch):
    def create_with(name):
        with Admin(new_app(broker.address).connection) as admin:
            create = admin.client.create_topics

            def failing_create(topics, **options):
                answer = create(topics, **options | {"validate_only": True})
                answer["topics"][0] |= {"error_code": CODES[name], "error_message": "Said so."}
                return answer

            monkeypatch.setattr(admin.client, "create_topics", failing_create)
            return ensure_topics(admin, 1)

    for name in (ANY + "NOT_CONTROLLER REQUEST_TIMED_OUT THROTTLING_QUOTA_EXCEEDED").split():
        assert len(create_with(name)) == 4
    settings = "INVALID_PARTITIONS INVALID_REPLICATION_FACTOR INVALID_CONFIG POLICY_VIOLATION"
    for name in settings.split():
        with pytest.raises(ConfigError, match="Said so"):
            create_with(name)
    for name in (NO_TOPIC + "INVALID_TOPIC_EXCEPTION INVALID_REPLICA_ASSIGNMENT").split():
        with pytest.raises(RefusedError, match="Said so"):
            create_with(name)
