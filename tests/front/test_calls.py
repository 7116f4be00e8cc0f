"""Calls through the front to a real worker."""

import asyncio
import json
import signal
import socket
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import aiohttp
import jsonschema

from stream_pace.events.decision import DecisionRecord
from stream_pace.front.openapi import describe
from tests.harness.brokers import start
from tests.harness.commands import get, post, wait_until
from tests.harness.reference import AGENTS

ONE = {"m": {"agents": AGENTS}}
LIKE = {"values": {"like": 1}}
SCHEMAS = json.loads(describe(needs_token=False))


def assert_matches(answer, name):
    jsonschema.validate(answer, SCHEMAS | {"$ref": f"#/components/schemas/{name}"})


def failure(answer):
    assert_matches(answer.json, "Failure")
    return answer.status, answer.json["reason"], answer.json["may_have_been_sent"]


def test_meta_and_the_decision_pass_byte_for_byte_and_the_worker_alone_judges(app):
    markets = ONE | {
        "row": {"agents": AGENTS, "positions": [1, 0.5], "spread": True},
        "split": {"agents": AGENTS, "policy": "proportional"},
    }
    app.create(markets, partitions=3).worker().wait_until_ready()
    port = app.front().wait_until_ready().port
    meta = '{ "big":123456789012345678901234567890, "x":1.10, "x":"\\u00e9é",\n"e":1e999}'.encode()
    answer = post(port, b'\xef\xbb\xbf {"market":"m", "values":{"like":"0.5"}, "meta":%b}\n' % meta)
    assert (answer.status, answer.json["winner"]) == (200, "like")
    assert meta in answer.content
    assert [record.value() for record in app.stream("decisions")] == [answer.content]

    odd = [5, None, [], {}, LIKE | {"market": 7}, LIKE | {"market": "x" * 5_000}]
    odd += [{"market": "m", "values": {"like": -1}}, LIKE | {"market": "row", "id": [1]}]
    good = [LIKE | {"market": name, "id": number} for number, name in enumerate([*markets] * 9)]
    wrapped = {"schema": {}, "payload": LIKE | {"market": "m", "id": "wrapped"}}
    answer = post(port, [*odd, *good, wrapped])
    assert answer.status == 200
    assert_matches(answer.json, "Outcomes")
    reasons = ["not_an_item"] * 4 + ["unknown_market"] * 2 + ["bad_value", "bad_id"]
    assert [each["reason"] for each in answer.json[: len(odd)]] == reasons
    assert [each["id"] for each in answer.json[len(odd) :]] == [*range(27), "wrapped"]
    assert len(app.rejects()) == len(odd)
    row = [LIKE | {"market": "row"}] * 30
    wait_until(lambda: len({each["home"] for each in post(port, row).json}) == 3, "it spreads them")

    rejected = post(port, {"market": "m", "values": {"lik": 1}})
    assert failure(rejected) == (422, "unknown_agent", True)
    assert 'Did you mean "like"' in rejected.json["message"]
    assert post(port, []).json == []


def test_the_described_decision_has_the_fields_of_a_decision():
    described = SCHEMAS["components"]["schemas"]["Decision"]["properties"]
    assert described.keys() == set(DecisionRecord.__struct_fields__)


def test_with_no_worker_items_are_accepted_and_a_decision_times_out_as_sent(app):
    app.create(ONE).configure_topic("items", {"max.message.bytes": 2_000})
    port = app.front("--timeout", 10).wait_until_ready().port
    large = LIKE | {"meta": "x" * 3_000}
    accepted = post(port, [LIKE | {"id": id} for id in range(100)], "/v1/items")
    assert (accepted.status, accepted.json) == (202, {"accepted": 100})
    assert failure(post(port, large, "/v1/items")) == (413, "too_large", False)
    in_part = post(port, [LIKE | {"id": 100}, large], "/v1/items")
    assert failure(in_part) == (504, "unconfirmed", True)
    assert in_part.json["unacknowledged"] == [1]
    late = post(port, LIKE | {"id": 101})
    assert failure(late) == (504, "unconfirmed", True)
    assert "offset 101, and may still be decided" in late.json["message"]
    assert [json.loads(record.value())["id"] for record in app.stream("items")] == [*range(102)]


def test_while_kafka_is_away_every_answer_is_true_about_its_item(own_broker, new_app):
    broker = own_broker()
    app = new_app(start(broker)).create(ONE)
    front = app.front("--timeout", 2).wait_until_ready()
    wait_until(lambda: post(front.port, LIKE | {"id": 0}, "/v1/items").status == 202, "it works")
    broker.process.send_signal(signal.SIGSTOP)
    try:
        with ThreadPoolExecutor(1) as thread:
            in_flight = thread.submit(post, front.port, LIKE | {"id": 1}, "/v1/items")
            front.wait_for(lambda: front.metric("front_waiting_items"), "the first call waits")
            behind = post(front.port, [LIKE | {"id": 2}], "/v1/items")
        assert failure(in_flight.result()) == (504, "unconfirmed", True)
        assert failure(behind) == (503, "kafka_unavailable", False)
        assert "may still be decided" not in behind.json["message"]
        front.wait_for(lambda: get(front.port, "/readyz")[0] == 503, "it is not ready")
        refused = post(front.port, LIKE | {"id": 3})
        assert failure(refused) == (503, "kafka_unavailable", False)
        assert get(front.port, "/healthz")[0] == 200
    finally:
        broker.process.send_signal(signal.SIGCONT)
    front.wait_until_ready()
    wait_until(lambda: post(front.port, LIKE | {"id": 4}, "/v1/items").status == 202, "it works")
    assert {json.loads(record.value())["id"] for record in app.stream("items")} - {1} == {0, 4}


def test_callers_past_the_limit_are_refused_and_those_that_hang_up_leave_nothing(app):
    front = app.create(ONE).front("--max-waiting", 20).wait_until_ready()
    body = json.dumps([LIKE, LIKE]).encode()
    head = b"POST /v1/decide HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    callers = [socket.create_connection(("127.0.0.1", front.port)) for _ in range(10)]
    for caller in callers:
        caller.sendall(head + b"Content-Length: %d\r\n\r\n%b" % (len(body), body))
    front.wait_for(lambda: front.metric("front_waiting_items") == 20, "all wait")
    busy = post(front.port, LIKE)
    assert (*failure(busy), busy.headers["Retry-After"]) == (429, "too_many_calls", False, "1")
    assert failure(post(front.port, [LIKE] * 21)) == (413, "too_many_items", False)
    for caller in callers:
        caller.close()
    front.wait_for(lambda: front.metric("front_calls_total", status="499") == 10, "all have gone")
    assert front.metric("front_waiting_items") == 0
    front.popen.terminate()
    # A wait that was left behind would keep it for the 30 s of its time-out.
    assert front.exit_code(timeout_seconds=20) == 0
    assert "Traceback" not in front.log


def test_sigterm_finishes_the_calls_under_way(app):
    front = app.create(ONE).front("--timeout", 90).wait_until_ready()
    with ThreadPoolExecutor(20) as threads:
        calls = [threads.submit(post, front.port, LIKE | {"id": id}) for id in range(20)]
        front.wait_for(lambda: front.metric("front_waiting_items") == 20, "all wait")
        front.popen.terminate()
        front.wait_for_log("Finishing the calls")
        assert get(front.port, "/healthz")[0] is None
        app.worker()
        assert [call.result().json["id"] for call in calls] == [*range(20)]
    assert front.exit_code() == 0


def test_200_callers_through_a_workers_sigkill_and_a_restart_of_the_front(app):
    table = {"agents": AGENTS, "dedupe_items": 1_000_000}
    markets = {"plain": table, "spread": table | {"spread": True}}
    worker = app.create(markets, partitions=3).worker().wait_until_ready()
    front = app.front("--timeout", 2).wait_until_ready()
    url = f"http://127.0.0.1:{front.port}/v1/decide"
    answers = {}
    attempts = Counter()

    async def call(session, caller, faults):
        number = 0
        while not faults.done():
            number += 1
            id = f"{caller}-{number}"
            item = {"market": [*markets][caller % 2], "id": id, "meta": [caller, number]}
            item["values"] = {"like": caller + 1, "digest": number}
            while id not in answers:
                attempts[id] += 1
                try:
                    async with session.post(url, json=item) as response:
                        answer = await response.json()
                except aiohttp.ClientError:
                    await asyncio.sleep(0.2)
                    continue
                if response.status == 200:
                    assert item.items() <= answer.items()
                    answers[id] = answer
                elif response.status == 422:
                    assert (answer["reason"], attempts[id] > 1) == ("duplicate", True)
                    answers[id] = None
                else:
                    assert response.status in (503, 504)

    def strike():
        def wait_for_answers():
            goal = len(answers) + 1_000
            wait_until(lambda: len(answers) > goal, "more are answered")

        wait_for_answers()
        worker.kill()
        app.worker()
        wait_for_answers()
        front.kill()
        second = app.front(port=front.port)
        wait_for_answers()
        second.stop()
        app.front(port=front.port)
        wait_for_answers()

    async def call_all():
        faults = asyncio.ensure_future(asyncio.to_thread(strike))
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
            await asyncio.gather(faults, *(call(session, n, faults) for n in range(200)))

    asyncio.run(call_all())
    app.wait_until_caught_up()
    decisions = app.decisions()
    assert Counter(decision["id"] for decision in decisions) == Counter(answers.keys())
    assert all(answers[decision["id"]] in (None, decision) for decision in decisions)
    assert None in answers.values(), "no retry met its own first attempt"


def test_every_answer_to_schemathesis_matches_the_description(app):
    row = {"agents": AGENTS, "unknown_agents": "ignore", "slots": 2}
    app.create({"m": row}).worker().wait_until_ready()
    (tokens := app.folder / "tokens").write_text("a-token\n")
    front = app.front("--token-file", tokens).wait_until_ready()
    # Whether an item is acceptable depends on the markets, which the description cannot know.
    command = [Path(sys.executable).with_name("schemathesis"), "run", "--checks=all"]
    command += ["--exclude-checks=positive_data_acceptance,negative_data_rejection"]
    command += ["--max-examples=40", "--seed=1", "--header=Authorization: Bearer a-token"]
    command += [f"http://127.0.0.1:{front.port}/openapi.json"]
    done = subprocess.run(command, cwd=app.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for status in ("200", "202", "401", "422"):
        assert front.metric("front_calls_total", status=status), status
    assert app.decisions()
