"""A broker with TLS, mutual TLS, SCRAM, PLAIN and OAuth. Its tests share one xdist group."""

import pytest
import trustme
from confluent_kafka.admin import AclBinding, AdminClient
from cryptography.hazmat.primitives import serialization

from stream_pace.host.processes import any_port
from tests.harness.needs import need_kafka
from tests.harness.quick_broker import QuickBroker
from tests.harness.tokens import TokenEndpoint

PASSWORD = "correct-horse-7"
#: How long the broker lets a SCRAM-SHA-256 session last.
SESSION_SECONDS = 4
_LOGIN = "org.apache.kafka.common.security.{} required{};"
_VALIDATOR = "org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallbackHandler"


class _OAuthBroker(QuickBroker):
    def java_command(self):
        java, *rest = super().java_command()
        keys = self.settings["sasl.oauthbearer.jwks.endpoint.url"]
        return [java, f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}", *rest]


@pytest.fixture(scope="session")
def issuer():
    with TokenEndpoint("ann", PASSWORD) as endpoint:
        yield endpoint


@pytest.fixture(scope="session")
def secured(tmp_path_factory, issuer):
    """By way of logging in, the properties that work."""
    need_kafka()
    folder = tmp_path_factory.mktemp("secured")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    server = authority.issue_cert("127.0.0.1")
    client = authority.issue_cert("client.example")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    client.private_key_pem.write_to_path(folder / "client.key")
    sasl, mutual = (f"127.0.0.1:{any_port()}" for _ in range(2))
    users = [f"--add-scram=SCRAM-SHA-{n}=[name=ann,password={PASSWORD}]" for n in (256, 512)]
    (keys := folder / "keys.json").write_text(issuer.public_keys())
    broker = _OAuthBroker(folder / "kafka", any_port(), {}, users)
    listeners = f"PLAINTEXT://{broker.address},SASL_SSL://{sasl},SSL://{mutual}"
    jaas = "listener.name.sasl_ssl.{}.sasl.jaas.config"
    oauth = "listener.name.sasl_ssl.oauthbearer"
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
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        jaas.format("plain"): _LOGIN.format("plain.PlainLoginModule", f' user_ann="{PASSWORD}"'),
        jaas.format("scram-sha-256"): _LOGIN.format("scram.ScramLoginModule", ""),
        jaas.format("oauthbearer"): _LOGIN.format("oauthbearer.OAuthBearerLoginModule", ""),
        f"{oauth}.sasl.server.callback.handler.class": _VALIDATOR,
        f"{oauth}.connections.max.reauth.ms": 3_600_000,
        "listener.name.sasl_ssl.scram-sha-256.connections.max.reauth.ms": SESSION_SECONDS * 1_000,
        "sasl.oauthbearer.jwks.endpoint.url": f"file:{keys}",
        "sasl.oauthbearer.expected.audience": "kafka",
        "sasl.oauthbearer.expected.issuer": "tests",
        "sasl.oauthbearer.clock.skew.seconds": 0,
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
    ways["OAUTHBEARER"] = {
        **{key: value for key, value in login.items() if not key.startswith("sasl")},
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.method": "oidc",
        "sasl.oauthbearer.token.endpoint.url": f"{issuer.url}/token",
        "sasl.oauthbearer.client.id": "ann",
        "sasl.oauthbearer.client.secret": PASSWORD,
        "sasl.oauthbearer.scope": "kafka",
        "sasl.oauthbearer.extensions": "logicalCluster=one",
    }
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
