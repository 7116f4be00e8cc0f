"""Asking for a decision, from blocking code, from asyncio and from the shell."""

import asyncio
import inspect
import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from stream_pace import AsyncClient, Client, ClusterError, ConfigError, DecisionTimeout, Rejected
from stream_pace.events.homes import home
from stream_pace.host.processes import any_port
from stream_pace.kafka.wire.batches.unpacker import Unpacker
from stream_pace.kafka.wire.producer import Producer
from tests.harness.commands import run, wait_until
from tests.harness.reference import AGENTS, assert_decided_once, make_items

ONE = {"m": {"agents": AGENTS}}


def test_each_call_gets_its_own_decision_though_ids_repeat_and_items_are_forwarded(app):
    names = [f"market-{number}" for number in range(6)]
    worker = app.create({name: {"agents": AGENTS} for name in names}, partitions=2).worker()
    worker.wait_until_ready()
    for suffix in ("state", "decisions", "rejected", "items"):
        app.add_partitions(suffix, 5)  # Keys no longer lead to the markets' homes.
    app.worker()
    assert {home(name, 2) == home(name, 5) for name in names} == {True, False}

    def ask(number):
        market = names[number % 6]
        id = ["same", None][number % 2]
        decision = client.decide({"like": 1 + number}, market=market, id=id, meta=number)
        assert (decision.market, decision.meta, decision.value) == (market, number, 1 + number)
        return decision

    with Client(app.bootstrap, app.name) as client, ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(ask, range(240)))
        assert sorted(client.decisions(idle_seconds=0), key=lambda d: d.meta) == answers
    assert {answer.home_offset is None for answer in answers} == {True, False}


def test_a_rejected_item_raises_the_workers_reason_and_the_next_call_works(app):
    app.create({"m": {"agents": AGENTS, "dedupe_items": 10}}, partitions=4).worker()
    with Client(app.bootstrap, app.name) as client:
        assert client.decide({"like": 1}, id=1).seq == 1
        for fields, reason, words in [
            ({"values": {"lik": 1}}, "unknown_agent", 'Did you mean "like"'),
            ({"values": {}, "market": "other"}, "unknown_market", "not in the markets file"),
            ({"values": {}, "market": "m", "id": 1}, "duplicate", "decided already"),
        ]:
            with pytest.raises(Rejected, match=words) as raised:
                client.decide(**fields)
            assert raised.value.reason == reason
        assert client.decide({"like": 1}, market="m").seq == 2
        rejects = list(client.rejects(idle_seconds=0))
    assert {r.reason for r in rejects} == {"unknown_agent", "unknown_market", "duplicate"}
    assert {"market": "other", "values": {}} in [json.loads(r.value) for r in rejects]


def test_a_time_out_says_that_the_item_may_still_be_decided_and_it_is(app):
    with Client(app.create(ONE).bootstrap, app.name) as client:
        with pytest.raises(DecisionTimeout, match=r"offset 0, and may still be decided.*worker"):
            client.decide({"like": 1}, id="first", timeout_seconds=2)
        app.worker()
        assert client.decide({"like": 1}, id="second").seq == 2
        with pytest.raises(ConfigError, match="timeout_seconds"):
            client.decide({"like": 1}, timeout_seconds=0)
    assert [decision["id"] for decision in app.decisions()] == ["first", "second"]


def test_a_call_outlasts_a_workers_death_in_the_middle_of_its_commit(app):
    doomed = app.create(ONE).worker(fault="acks").wait_until_ready()
    with Client(app.bootstrap, app.name) as client, ThreadPoolExecutor(1) as thread:
        asked = thread.submit(client.decide, {"like": 1}, id="x", timeout_seconds=90)
        assert doomed.exit_code() == -signal.SIGKILL
        assert sum(1 for _ in app.stream("decisions", "read_uncommitted")) == 1
        assert not asked.done(), "an uncommitted decision was returned"
        app.worker()
        assert (asked.result().id, asked.result().seq) == ("x", 1)


def test_a_decision_that_arrives_before_the_acknowledgement_is_not_missed(app, monkeypatch):
    produce = Producer.produce
    take = Unpacker.take
    seen = []

    async def acknowledged_late(self, batches):
        offsets = await produce(self, batches)
        while not seen:
            await asyncio.sleep(0.01)
        return offsets

    def watched(self, max_bytes):
        found = take(self, max_bytes)
        seen.extend(found[0])
        return found

    app.create(ONE).worker()
    monkeypatch.setattr(Producer, "produce", acknowledged_late)
    monkeypatch.setattr(Unpacker, "take", watched)
    with Client(app.bootstrap, app.name) as client:
        assert client.decide({"like": 1}).seq == 1


def test_a_call_reads_nothing_that_was_decided_before_it(app, monkeypatch):
    app.create(ONE).worker()
    app.send(make_items(20_000))
    app.wait_until_caught_up()
    take = Unpacker.take
    seen = []
    monkeypatch.setattr(Unpacker, "take", lambda *a: (f := take(*a), seen.extend(f[0]))[0])
    with Client(app.bootstrap, app.name) as client:
        assert client.decide({"like": 1}).seq == 20_001
    assert len(seen) == 1


def test_thousands_of_calls_may_be_in_flight_and_are_decided_in_the_order_made(app):
    items = make_items(5_000)
    app.create(ONE, partitions=3).worker().wait_until_ready()

    async def ask_all():
        async with AsyncClient(app.bootstrap, app.name) as client:
            asked = (client.decide(i["values"], market="m", id=i["id"]) for i in items)
            return await asyncio.gather(*asked)

    answers = asyncio.run(ask_all())
    assert_decided_once([{"id": a.id, "seq": a.seq, "winner": a.winner} for a in answers], items)


def test_an_async_client_outlives_cancelled_calls_and_its_first_loop(app):
    client = AsyncClient(app.create(ONE).bootstrap, app.name)

    async def give_up():
        asked = asyncio.create_task(client.decide({"like": 1}))
        await asyncio.to_thread(wait_until, lambda: list(app.stream("items")), "it is sent")
        asked.cancel()

    async def go_on():
        async with client:
            fresh = client.decisions("m", from_start=False)
            await client.send({"like": 1}, id="sent")
            assert (await anext(fresh)).id == "sent"
            await fresh.aclose()
            with pytest.raises(Rejected, match="not an agent"):
                await client.decide({"other": 1})
            assert [r.reason async for r in client.rejects(idle_seconds=0)] == ["unknown_agent"]
            return [d.seq async for d in client.decisions(group=f"{app.name}-g", idle_seconds=0)]

    asyncio.run(give_up())
    app.worker()
    app.wait_until_caught_up()
    assert asyncio.run(go_on()) == [1, 2]


def test_close_does_not_wait_for_a_call_that_is_cancelled_just_before_it(app):
    app.create(ONE)

    async def give_up():
        async with asyncio.timeout(60), AsyncClient(app.bootstrap, app.name) as client:
            asked = asyncio.create_task(client.decide({"like": 1}, timeout_seconds=200))
            await asyncio.sleep(0)
            asked.cancel()
        return asked.cancelled()

    assert asyncio.run(give_up())


def test_a_timed_out_anext_ends_an_async_stream(app):
    app.create(ONE)

    async def read():
        async with AsyncClient(app.bootstrap, app.name) as client:
            stream = client.decisions()
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(stream), 0.5)
            return await anext(stream, "ended")

    assert asyncio.run(read()) == "ended"


def test_both_clients_have_the_same_methods_and_arguments():
    def arguments(kind):
        methods = inspect.getmembers(kind, inspect.isfunction)
        return {n: inspect.signature(m).parameters for n, m in methods if not n.startswith("_")}

    assert arguments(Client) == arguments(AsyncClient)
    assert set(arguments(Client)) == {"decide", "send", "flush", "decisions", "rejects", "close"}


def test_with_no_broker_a_call_fails_before_its_time_out_and_sends_nothing():
    with Client(f"127.0.0.1:{any_port()}") as client:
        with pytest.raises(DecisionTimeout, match=r"was not sent\. Cannot reach Kafka"):
            client.decide({"like": 1}, timeout_seconds=1)
        with pytest.raises(ClusterError, match=r"^Cannot reach Kafka"):
            client.decide({"like": 1}, timeout_seconds=200)


def test_the_command_prints_the_decision_or_says_why_not(app):
    app.create(ONE)
    assert "may still be decided" in app.run("decide", "like=1", "--timeout", 2, code=1).stderr
    app.worker()
    done = app.run(
        "decide", "like=0.6", "digest=0.2", "comment=", "--id", "n", "--meta", '{"u": 1}'
    )
    assert {"seq": 2, "id": "n", "winner": "digest", "meta": {"u": 1}}.items() <= json.loads(
        done.stdout
    ).items()
    assert "rejected as unknown_agent" in app.run("decide", "lik=1", code=2).stderr
    for arguments, words in [
        (["like"], "AGENT=NUMBER"),
        (["like=0,6"], "AGENT=NUMBER"),
        (["like=-1"], "negative"),
        (["a=1", "a=2"], "twice"),
        (["a=1", "--meta", "{user: 1}"], "not JSON"),
    ]:
        assert words in run("decide", *arguments, *app.flags, code=2).stderr
