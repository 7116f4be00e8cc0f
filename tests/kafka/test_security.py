"""Every command against a broker with TLS, mutual TLS, SCRAM and PLAIN."""

import shutil
from dataclasses import replace

import pytest
import trustme
from confluent_kafka.admin import AclBinding, AdminClient
from cryptography.hazmat.primitives import serialization

from stream_pace import Client, ClusterError, ConfigError
from stream_pace.host.processes import any_port
from stream_pace.kafka.connection import configure
from stream_pace.local.broker import LocalBroker
from tests.harness.commands import get, json_lines
from tests.harness.needs import need_kafka

pytestmark = pytest.mark.xdist_group("security")

PASSWORD = "correct-horse-7"
_LOGIN = "org.apache.kafka.common.security.{} required{};"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """By way of logging in, the properties that work."""
    need_kafka()
    folder, authority = tmp_path_factory.mktemp("secured"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.example")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    client.private_key_pem.write_to_path(folder / "client.key")
    sasl, mutual = (f"127.0.0.1:{any_port()}" for _ in range(2))
    users = [f"--add-scram=SCRAM-SHA-{n}=[name=ann,password={PASSWORD}]" for n in (256, 512)]
    broker = LocalBroker(folder / "kafka", any_port(), {}, users, quick_start=True)
    listeners = f"PLAINTEXT://{broker.address},SASL_SSL://{sasl},SSL://{mutual}"
    jaas = "listener.name.sasl_ssl.{}.sasl.jaas.config"
    broker.settings |= {
        "listeners": f"{listeners},CONTROLLER://{broker.controller}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
        "SASL_SSL:SASL_SSL,SSL:SSL",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "ssl.principal.mapping.rules": "RULE:^.*$/ann/",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": pkcs8(server),
        "ssl.keystore.certificate.chain": server.cert_chain_pems[0].bytes().decode(),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        jaas.format("plain"): _LOGIN.format("plain.PlainLoginModule", f' user_ann="{PASSWORD}"'),
        jaas.format("scram-sha-256"): _LOGIN.format("scram.ScramLoginModule", ""),
        jaas.format("scram-sha-512"): _LOGIN.format("scram.ScramLoginModule", ""),
    }
    login = {
        "bootstrap.servers": sasl,
        "security.protocol": "sasl_ssl",
        "ssl.ca.location": folder / "ca.pem",
        "sasl.username": "ann",
        "sasl.password": PASSWORD,
    }
    ways = {m: login | {"sasl.mechanism": m} for m in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")}
    ways["mutual TLS"] = {
        "bootstrap.servers": mutual,
        "security.protocol": "SSL",
        "ssl.ca.location": folder / "ca.pem",
        "ssl.certificate.location": folder / "client.pem",
        "ssl.key.location": folder / "client.key",
    }
    with broker:
        grant_documented_acls(broker.address)
        yield ways | {"inside": broker.address}
        broker.stop(grace_seconds=0)


def grant_documented_acls(address):
    """Those that docs/operations.md lists, for every app whose name starts with test-."""
    needs = {"TOPIC": ["CREATE", "READ", "WRITE", "DESCRIBE_CONFIGS"], "GROUP": ["READ"]}
    needs["TRANSACTIONAL_ID"] = ["WRITE"]
    acls = [
        AclBinding(resource, "test-", "PREFIXED", "User:ann", "*", operation, "ALLOW")
        for resource, operations in needs.items()
        for operation in operations
    ]
    admin = AdminClient({"bootstrap.servers": address})
    for done in admin.create_acls(acls).values():
        done.result(30)


def pkcs8(certificate):
    """The only form of key that Kafka reads."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(*form, serialization.NoEncryption()).decode()


@pytest.fixture
def app_with(new_app, tmp_path):
    def make(properties):
        app = new_app(properties["bootstrap.servers"], session_seconds=6)
        path = tmp_path / f"{app.name}.properties"
        path.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        app.flags[:2] = ["-F", path]
        app.define({"default": {"agents": {"agent-1": 1, "agent-2": 1}}})
        return app

    return make


@pytest.mark.parametrize("way", ["SCRAM-SHA-512", "mutual TLS"])
def test_every_command_works_and_no_secret_shows(secured, app_with, way):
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
    assert PASSWORD not in worker.log + get(worker.port, "/metrics")[1]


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
    good, folder = secured["mutual TLS"], tmp_path / "authorities"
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
