"""Logins that expire, against Kafka's own validation of tokens."""

import asyncio
import time

import pytest

from stream_pace import AsyncClient, Client, ClusterError
from stream_pace.kafka.connection import configure
from stream_pace.kafka.layout import ensure_topics
from stream_pace.kafka.topics import Admin
from tests.harness.commands import wait_until
from tests.kafka.conftest import PASSWORD, SESSION_SECONDS

pytestmark = pytest.mark.xdist_group("security")


@pytest.mark.parametrize("way", ["OAUTHBEARER", "SCRAM-SHA-256"])
def test_a_worker_and_its_clients_go_on_as_their_sessions_expire(
    secured, app_with, issuer, way, monkeypatch
):
    monkeypatch.setattr(issuer, "life_seconds", SESSION_SECONDS + 2)
    app = app_with(secured[way])
    worker = app.worker("--partitions", 1).wait_until_ready()
    over_at = time.time() + 2 * issuer.life_seconds
    seqs = []

    async def ask(blocking):
        async with AsyncClient(app=app.name, properties=app.flags[1]) as client:
            while time.time() < over_at:
                seqs.append((await client.decide({"agent-1": 1})).seq)
                seqs.append(blocking.decide({"agent-2": 1}).seq)
                await asyncio.sleep(0.05)

    with Client(app=app.name, properties=app.flags[1]) as client:
        asyncio.run(ask(client))
    assert seqs == list(range(1, len(seqs) + 1))
    assert (worker.metric("restores_total"), worker.metric("transaction_failures_total")) == (1, 0)
    assert "WARNING" not in worker.log


def test_a_worker_outlasts_an_outage_of_the_token_endpoint(secured, app_with, issuer, monkeypatch):
    monkeypatch.setattr(issuer, "life_seconds", 5)
    app = app_with(secured["OAUTHBEARER"])
    worker = app.worker("--partitions", 1).wait_until_ready()
    with monkeypatch.context() as outage:
        outage.setattr(issuer, "answer", lambda _: (503, {}))
        last = max(at for at in issuer.issued.values() if at < time.time() + 60)
        worker.wait_for_log("The token endpoint")
        wait_until(lambda: time.time() > last + 3, "every token has expired")
        with pytest.raises(ClusterError, match=r"token endpoint .* status 503"):
            Client(app=app.name, properties=app.flags[1]).decide({"agent-1": 1})
    with Client(app=app.name, properties=app.flags[1]) as client:
        assert client.decide({"agent-1": 1}, timeout_seconds=90).seq == 1


@pytest.mark.parametrize(
    ("secret", "audience", "words"),
    [
        ("wrong-horse", "kafka", "refused the login of client ann (invalid_client)"),
        (PASSWORD, "another", "the token's issuer, audience"),
    ],
)
def test_a_refusal_gives_one_line(secured, app_with, issuer, monkeypatch, secret, audience, words):
    monkeypatch.setattr(issuer, "audience", audience)
    app = app_with(secured["OAUTHBEARER"] | {"sasl.oauthbearer.client.secret": secret})
    (line,) = app.run("status", code=1).stderr.splitlines()
    with pytest.raises(ClusterError) as raised:
        Client(app=app.name, properties=app.flags[1]).send({"agent-1": 1})
    for said in (line, str(raised.value)):
        assert words in said
        assert not [hidden for hidden in (secret, *issuer.issued) if hidden in said]


@pytest.mark.parametrize("way", ["OAUTHBEARER", "PLAIN"])
def test_a_program_that_logs_everything_logs_no_secret(secured, app_with, issuer, way, caplog):
    app = app_with(secured[way])
    caplog.set_level("DEBUG")
    connection = configure(app=app.name, properties=app.flags[1])
    with Admin(connection) as admin:
        ensure_topics(admin, 1)
    with Client(app=app.name, properties=app.flags[1]) as client:
        client.send({"agent-1": 1})
    assert {"aiokafka", "kafka"} <= {record.name.split(".")[0] for record in caplog.records}
    assert not [part for part in (PASSWORD, "auth=Bearer") if part in caplog.text]
