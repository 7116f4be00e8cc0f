"""Every command against a broker with TLS, mutual TLS, SCRAM, PLAIN and OAuth."""

import shutil
from dataclasses import replace

import pytest
from confluent_kafka.admin import AclBinding

from stream_pace import Client, ClusterError, ConfigError
from stream_pace.kafka.connection import configure
from tests.harness.commands import get, json_lines
from tests.kafka.conftest import PASSWORD

pytestmark = pytest.mark.xdist_group("security")


@pytest.mark.parametrize("way", ["SCRAM-SHA-512", "mutual TLS", "OAUTHBEARER"])
def test_every_command_works_and_no_secret_shows(secured, app_with, issuer, way):
    app = app_with(secured[way])
    worker = app.worker("--partitions", 1, "--log-level", "debug").wait_until_ready()
    app.run("replay", "synthetic:starvation", "--items", 20)
    worker.wait_for(lambda: worker.metric("items_decided_total") == 20, "it has decided")
    assert len(json_lines(app.run("tail", "--exit").stdout)) == 20
    assert json_lines(app.run("monitor", "--once", "--json").stdout)[0]["items"] == 20
    assert "20 items" in app.run("status").stdout
    assert app.verify()["decisions"] == 20
    assert json_lines(app.run("decide", "agent-1=1").stdout)[0]["seq"] == 21
    with Client(app=app.name, properties=app.flags[1]) as client:
        assert len(list(client.decisions(group=f"{app.name}-g", idle_seconds=0))) == 21
    shown = worker.log + get(worker.port, "/metrics")[1]
    assert not [secret for secret in (PASSWORD, *issuer.issued) if secret in shown]


@pytest.mark.parametrize("way", ["PLAIN", "SCRAM-SHA-256"])
def test_a_password_from_a_variable_beats_the_files(secured, app_with, way):
    app = app_with(secured[way] | {"sasl.password": "outdated"})
    env = {"STREAM_PACE_SASL_PASSWORD": PASSWORD}
    app.run("replay", "synthetic:starvation", "--items", 3, "--partitions", 1, env=env)
    assert app.verify(env=env)["waiting"] == 3


@pytest.mark.parametrize("way", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_gives_one_line_at_once(secured, app_with, way):
    app = app_with(secured[way] | {"sasl.password": "wrong-horse"})
    (line,) = app.run("status", code=1).stderr.splitlines()
    assert "refused the login of user ann" in line
    worker = app.worker()
    assert worker.exit_code(timeout_seconds=60) == 1
    assert "refused the login" in worker.log
    assert "wrong-horse" not in line + worker.log


def test_a_broker_that_is_not_trusted_or_wants_a_certificate_gives_one_line(secured, app_with):
    good = secured["mutual TLS"]
    untrusting = good | {"ssl.ca.location": good["ssl.ca.location"].with_name("stranger.pem")}
    (line,) = app_with(untrusting).run("status", code=1).stderr.splitlines()
    assert "CERTIFICATE_VERIFY_FAILED" in line
    anonymous = good | {"ssl.certificate.location": "", "ssl.key.location": ""}
    (line,) = app_with(anonymous).run("status", code=1).stderr.splitlines()
    assert "certificate" in line


def test_the_authorities_may_be_a_folder(secured, app_with, tmp_path):
    good = secured["mutual TLS"]
    folder = tmp_path / "authorities"
    folder.mkdir()
    (folder / "README").write_text("Our authorities.")
    app = app_with(good | {"ssl.ca.location": folder})
    assert "the folder holds no PEM certificate" in app.run("status", code=2).stderr
    shutil.copy(good["ssl.ca.location"].with_name("stranger.pem"), folder)
    assert "CERTIFICATE_VERIFY_FAILED" in app.run("status", code=1).stderr
    shutil.copy(good["ssl.ca.location"], folder / "company.crt")
    app.run("replay", "synthetic:starvation", "--items", 3, "--partitions", 1)
    assert app.verify()["waiting"] == 3


def test_write_and_describe_on_the_items_topic_are_enough_to_send(secured, new_app, tmp_path):
    app = new_app(secured["inside"])
    app.name = f"other-{app.name}"  # Outside the prefix on which ann has every right.
    app.connection = replace(app.connection, app=app.name)
    app.create({})
    rights = [
        AclBinding("TOPIC", app.topic("items"), "LITERAL", "User:ann", "*", operation, "ALLOW")
        for operation in ("WRITE", "DESCRIBE")
    ]
    for done in app.admin.create_acls(rights).values():
        done.result(30)
    path = tmp_path / "client.properties"
    path.write_text("".join(f"{key}={value}\n" for key, value in secured["PLAIN"].items()))
    with Client(app=app.name, properties=path) as client:
        client.send({"like": 1}, market="m")
        with pytest.raises(ClusterError, match=r"denied access.*decisions"):
            client.decide({"like": 1})
    assert len(list(app.stream("items"))) == 1

    path.write_text(path.read_text().replace(PASSWORD, "wrong-horse"))
    with pytest.raises(ClusterError, match="refused the login"):
        Client(app=app.name, properties=path).send({"like": 1})


def test_what_the_broker_refuses_ends_the_worker_with_the_remedy(secured, app_with):
    app = app_with(secured["PLAIN"])
    hasty = app.worker("--session-timeout", 1)
    app.flags[-1] = "ungranted"
    for worker, remedy in [(hasty, "--session-timeout"), (app.worker(), "Grant the ACLs")]:
        assert worker.exit_code() == 1
        assert remedy in worker.log
        assert "Traceback" not in worker.log


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sasl.password=hunter2", "security.protocol is PLAINTEXT, which would not use it"),
        ("security.protocol=SASL_SSL\nsasl.password=hunter2", "needs sasl.username"),
        ("sasl.pasword=hunter2", 'Did you mean "sasl.password"'),
        ("hunter2", "line 1: expected"),
        ("bootstrap.servers=ann:hunter2@127.0.0.1:1", "just HOST:PORT"),
        ("security.protocol=SSL\nssl.ca.location=absent.pem", "Cannot load ssl.ca.location"),
        ("", "has no settings"),
    ],
)
def test_a_mistake_in_the_properties_is_named_without_the_secret(tmp_path, text, message):
    (tmp_path / "p").write_text(text)
    with pytest.raises(ConfigError, match=message) as raised:
        configure(properties=tmp_path / "p")
    assert "hunter2" not in str(raised.value)
