"""The registry's client, against a server that answers as a test says."""

import base64
import json
import ssl
import threading

import pytest
import trustme

from stream_pace import ClusterError, ConfigError
from stream_pace.kafka.connection import Connection
from stream_pace.registry import client as module
from stream_pace.registry.client import Registry
from tests.harness.web import WebServer

FOUND = 200, {"schemaType": "JSON", "schema": "{}"}


def client(url, **more):
    return Registry({"schema.registry.url": url, "basic.auth.user.info": "ann:hunter2"} | more)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "cannot be reached"),
        ((500, {"error_code": 40403}), "status 500"),
        ((429, {}), "status 429"),
        ((401, {"message": "ann:hunter2 is unknown"}), "refused our login"),
        ((403, b""), "refused our login"),
        ((404, b"<html>Not found</html>"), "status 404"),
        ((404, {"error_code": 404}), "path of its Confluent API"),
        ((200, b"<html>Please log in</html>"), "no schema"),
        ((200, b'{"schema": "{'), "no schema"),
        ((200, b"[" * 100_000), "no schema"),
        ((200, bytes(5 * 2**20)), "sent more than"),
        ((200, {"schema": "{}", "references": [{}]}), "references"),
        ((302, b"", ("Location", "/elsewhere")), "status 302"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_only_no_such_schema_counts_as_an_answer(answer, words):
    with WebServer(lambda _: answer) as server:
        with pytest.raises(ClusterError, match=words) as raised:
            (registry := client(server.url)).fetch(7)
        assert "hunter2" not in str(raised.value)
        assert len(server.requests) == 1
        server.answer = lambda _: (404, {"error_code": 40403})
        assert registry.fetch(7) is None


def test_a_registry_that_does_not_answer_times_out(monkeypatch):
    monkeypatch.setattr(module, "_REQUEST_SECONDS", 0.2)
    over = threading.Event()
    with WebServer(lambda _: over.wait(30) and None) as server:
        with pytest.raises(ClusterError, match="did not answer within"):
            client(server.url).fetch(7)
        over.set()


def test_the_next_server_is_tried_and_logins_come_from_any_of_three_places():
    with WebServer(lambda _: None) as down, WebServer(lambda _: FOUND) as up:
        inherited = {"basic.auth.credentials.source": "SASL_INHERIT"}
        for registry in (
            client(f"{down.url},{up.url}/"),
            Registry({"schema.registry.url": up.url.replace("//", "//ann:hunter%32@")}),
            client(up.url, **inherited, **{"sasl.username": "ann", "sasl.password": "hunter2"}),
        ):
            assert registry.fetch(7)(b"\0\0\0\0\x07{}") == b"{}"
            assert "hunter" not in registry.name
    sent = {(request.path, request.headers["Authorization"]) for request in up.requests}
    assert sent == {("/schemas/ids/7", f"Basic {base64.b64encode(b'ann:hunter2').decode()}")}


def test_a_schema_that_one_server_lacks_is_looked_for_on_the_others():
    absent = 404, {"error_code": 40403}
    with WebServer(lambda _: absent) as behind, WebServer(lambda _: FOUND) as other:
        registry = client(f"{behind.url},{other.url}")
        assert registry.fetch(7)
        for answer in (absent, None):
            other.answer = lambda _, answer=answer: answer
            assert registry.fetch(8) is None
        behind.answer = other.answer
        with pytest.raises(ClusterError, match="cannot be reached"):
            registry.fetch(8)


def test_a_schema_is_looked_for_under_the_topics_subject_and_then_under_any():
    item = '{"type": "record", "name": "Item", "fields": [{"name": "values", "type": "Values"}]}'
    references = [{"name": "Values", "subject": "values", "version": 2}]
    known = {
        "/schemas/ids/1?subject=app.items-value": {
            "schema": item,
            "subject": ":.team:app.items-value",
            "references": references,
        },
        "/subjects/%3A.team%3Avalues/versions/2?deleted=true": {
            "schema": '{"type": "record", "name": "Values", "fields": []}'
        },
        "/schemas/ids/1": FOUND[1],
        "/schemas/ids/2": FOUND[1],
    }

    def answer(request):
        return (200, known[request.path]) if request.path in known else (404, {"error_code": 40403})

    with WebServer(answer) as server:
        registry = Connection("", "app", {"schema.registry.url": server.url}).registry
        assert json.loads(registry.fetch(1)(b"\0\0\0\0\x01")) == {"values": {}}
        assert (registry.fetch(2)(b"\0\0\0\0\x02{}"), registry.fetch(3)) == (b"{}", None)


def test_a_registry_may_have_an_authority_of_its_own(tmp_path):
    authority = trustme.CA()
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(path := tmp_path / "ca.pem")
    with WebServer(lambda _: FOUND, tls) as server:
        with pytest.raises(ClusterError, match="CERTIFICATE_VERIFY_FAILED"):
            client(server.url).fetch(7)
        assert client(server.url, **{"schema.registry.ssl.ca.location": str(path)}).fetch(7)


def test_the_cache_has_a_bound_and_requests_keep_to_their_rate(monkeypatch):
    class Clock:
        now = 1_000.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(module, "time", clock := Clock())
    with WebServer(lambda _: FOUND) as server:
        registry = client(server.url)
        for id in [*range(1_020), 1_019]:
            registry.fetch(id)
    assert len(server.requests) == 1_020
    assert clock.now - 1_000 == pytest.approx(1_000 / 50)
    assert [id for id in range(1_020) if not registry.known(id)] == list(range(20))


@pytest.mark.parametrize(
    "url", ["registry:8081", "ftp://x", "http://", "http://a:hunter2@x:y", "file:///x"]
)
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(ConfigError, match=r"schema\.registry\.url must be a URL") as raised:
        client(url)
    assert "hunter2" not in str(raised.value)
