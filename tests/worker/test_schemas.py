"""Workers on a real Kafka, with a real schema registry behind a door that a test can shut."""

import json
import threading
import time
from datetime import UTC, datetime
from itertools import cycle

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from tests.harness.commands import get
from tests.harness.reference import AGENTS, assert_decided_once, make_items
from tests.harness.registry import API, Apicurio, avro_record
from tests.harness.web import WebServer

pytestmark = pytest.mark.xdist_group("registry")

ONE = {"m": {"agents": AGENTS}}
FIRST = avro_record(
    "Item", market="string", id="string", values={"type": "map", "values": "double"}
)
VALUES = avro_record("Values", **{agent: ["null", "double"] for agent in AGENTS})
TIME = {"type": "long", "logicalType": "timestamp-micros"}
SECOND = avro_record("Item", market=["null", "string"], id="string", ts=TIME, values=VALUES)
MOMENT = datetime(2022, 12, 14, 8, 0, 1, 250, UTC)


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with Apicurio(tmp_path_factory.mktemp("registry")) as running:
        yield running


@pytest.fixture
def door(registry):
    def forward(request):
        status, text = get(registry.port, request.path)
        return status, text.encode()

    with WebServer(forward) as server:
        server.env = {"STREAM_PACE_SCHEMA_REGISTRY_URL": server.url + API}
        server.env["STREAM_PACE_BASIC_AUTH_USER_INFO"] = "ann:hunter2"
        yield server


def framed(id, body=b""):
    return b"\0" + id.to_bytes(4) + body


def test_a_mixed_stream_without_keys_has_the_winners_of_the_plain_items(app, registry, door):
    second = registry.avro(SECOND)
    registry.client.register_schema("values", Schema(json.dumps(VALUES)))
    referring = Schema(
        json.dumps(avro_record("Referring", market="string", id="string", values="Values")),
        references=[SchemaReference("Values", "values", 1)],
    )
    forms = [
        registry.avro(FIRST),
        lambda item: second(item | {"ts": MOMENT}),
        registry.avro(referring, "referring"),
        registry.json_schema(),
        lambda item: {"schema": {"type": "struct", "fields": []}, "payload": item},
        lambda item: {"specversion": "1.0", "id": "e", "source": "/s", "type": "t", "data": item},
        lambda item: item,
    ]
    proto = Schema('syntax = "proto3"; message Item { string id = 1; }', "PROTOBUF")
    bad = {
        framed(registry.client.register_schema("proto", proto), b"\0\n\x01a"): b"is Protobuf",
        framed(999_999): b"no schema with the id 999999",
        framed(2**32 - 1): b"no schema with the id -1",
        forms[0](make_items(1)[0])[:-3]: b"ends too soon",
    }
    items = make_items(2_100)
    sent = [form(item) for form, item in zip(cycle(forms), items)]
    app.create(ONE, partitions=3).send([*sent[:1_000], *bad, *sent[1_000:]])
    app.worker(env=door.env)
    app.wait_until_caught_up()

    decisions = app.decisions()
    assert_decided_once(decisions, items, in_order=False)
    assert {d["ts"] for d in decisions if int(d["id"][2:]) % 7 == 1} == {MOMENT.timestamp()}
    rejects = {record.value(): headers["message"] for headers, record in app.rejects()}
    assert rejects.keys() == bad.keys()
    assert all(words in rejects[value] for value, words in bad.items())
    copies = [record.value() for record in app.stream("items") if record.headers()]
    assert len(copies) > 1_000
    assert {copy for copy in copies if not copy[0]} < {*(s for s in sent if type(s) is bytes), *bad}
    found = app.verify(env=door.env)
    assert (found["ok"], found["winners_checked"], found["limits"]) == (True, 2_100, [])
    (limit,) = app.verify()["limits"]
    assert "1,200 decisions were not compared" in limit


def test_while_the_registry_is_away_the_partition_waits_and_says_so(app, registry, door):
    items = make_items(600)
    forward = door.answer
    over = threading.Event()
    old = registry.avro(FIRST)
    new = registry.avro(FIRST | {"name": "Later"})
    flags = "--stuck-after", 6, "--give-up-after", 8
    worker = app.create(ONE).worker(*flags, env=door.env).wait_until_ready()
    app.send(map(old, items[:200]))
    app.wait_until_caught_up()

    door.answer = lambda _: None
    app.send([*map(old, items[200:300]), *map(new, items[300:400]), *items[400:]])
    worker.wait_for_log("cannot be reached")
    assert "Partition 0 waits for schema" in get(worker.port, "/healthz")[1]
    for answer, words in [((401, {}), "refused our login"), ((404, b"Not here"), "status 404")]:
        door.answer = lambda _, answer=answer: answer
        worker.wait_for_log(words)
    door.answer = lambda request: over.wait(120) and forward(request)
    worker.wait_for(
        lambda: worker.metric("schema_registry_wait_seconds") > 10, "it has not given up"
    )
    status, text = get(worker.port, "/healthz")
    assert (status, "The schema registry at" in text) == (503, True)
    assert worker.metric("items_decided_total") == 300

    over.set()
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), items)
    assert not app.rejects()
    assert (get(worker.port, "/healthz"), worker.metric("schema_registry_wait_seconds")) == (
        (200, "ok\n"),
        0,
    )
    assert "hunter2" not in worker.log
    assert app.verify(env=door.env)["ok"]


def test_an_unknown_id_is_asked_about_only_while_it_could_spread_and_read_once_it_is_registered(
    app, registry, door
):
    coming = registry.client.register_schema("last", Schema(json.dumps(avro_record("Last")))) + 1
    app.create(ONE).send([framed(coming), framed(888_888)] * 5_000)
    worker = app.worker(env=door.env)
    app.wait_until_caught_up()
    assert worker.metric("items_rejected_total", reason="unknown_schema") == 10_000
    # Each question is asked with and without the subject. The first id has had the time for both.
    first, second = (sum(f"/{id}" in r.path for r in door.requests) for id in (coming, 888_888))
    assert (first <= 2 * (2 * 10 + 2), second, len(door.requests)) == (True, 2, first + second)

    content = registry.avro(FIRST | {"name": "Coming"})(make_items(1)[0])
    assert content.startswith(framed(coming))
    app.send([content])
    app.wait_until_caught_up()
    assert_decided_once(app.decisions(), make_items(1))

    door.answer = lambda _: None
    app.send([framed(777_777)])
    worker.wait_for_log("waits for schema 777777")
    worker.stop()


@pytest.mark.parametrize("urls", [1, 2])
def test_a_new_schema_is_given_time_to_reach_every_node(app, urls):
    """One URL hides two nodes, of which the one that answers first is 2 s behind."""
    first_asked = {}

    def ahead(request):
        return 200, {"schemaType": "JSON", "schema": "{}"}

    def behind(request):
        since = first_asked.setdefault(request.path.partition("?")[0], time.monotonic())
        return ahead(request) if time.monotonic() > since + 2 else (404, {"error_code": 40403})

    with WebServer(behind) as first, WebServer(ahead) as second:
        env = {"STREAM_PACE_SCHEMA_REGISTRY_URL": ",".join([first.url, second.url][:urls])}
        items = make_items(400)
        app.create(ONE).worker(env=env).wait_until_ready()
        for id in (1, 2):
            app.send(
                framed(id, json.dumps(item).encode()) for item in items[200 * id - 200 :][:200]
            )
            app.wait_until_caught_up()
        assert bool(second.requests) == (urls == 2)
    assert_decided_once(app.decisions(), items)
