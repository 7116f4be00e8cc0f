"""What the front refuses by itself. None of it needs Kafka."""

import http.client
import json
import socket
import sys

import pytest

from stream_pace.front import limits
from stream_pace.host.processes import any_port
from tests.harness.app import App
from tests.harness.commands import get, post, run

pytestmark = pytest.mark.xdist_group("front guards")

LIKE = {"values": {"like": 1}}
HEAD = b"POST /v1/decide HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
#: A front with shorter limits, which takes Kafka to be there and gives every item a large decision.
SMALL_FRONT = """
from types import SimpleNamespace
from stream_pace.cli.main import main
from stream_pace.client.verbatim import VerbatimClient
from stream_pace.front import contact, limits

limits.HEADERS_SECONDS = limits.BODY_SECONDS = limits.ANSWER_SECONDS = 2
limits.MAX_CONNECTIONS = 20
limits.MAX_WAITING_BYTES = 2_500_000

async def keep(self, connection):
    self.heard_at = 1

async def settle(self, items, needs_outcome):
    return [SimpleNamespace(error=None, value=b'"%b"' % (b"x" * 100_000))] * len(items)

contact.Contact.keep = keep
VerbatimClient.settle = settle
main()
"""


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    app = App(f"127.0.0.1:{any_port()}", "guards", tmp_path_factory.mktemp("front"))
    yield app.front(command=[sys.executable, "-c", SMALL_FRONT]).wait_until_ready()
    log = app.processes[0].log
    app.close()
    assert "Traceback" not in log


def connect(front, sent=b""):
    link = socket.create_connection(("127.0.0.1", front.port), timeout=30)
    link.sendall(sent)
    return link


def refusal_on(link):
    with link:
        answer = http.client.HTTPResponse(link)
        answer.begin()
        fields = json.loads(answer.read())
    assert fields["may_have_been_sent"] is False
    return answer.status, fields["reason"]


@pytest.mark.parametrize(
    ("body", "headers", "status", "reason"),
    [
        (b"", {}, 400, "not_json"),
        (b"{values: 1}", {}, 400, "not_json"),
        (b'{"values": {"a": NaN}}', {}, 400, "not_json"),
        (b'{"values": {}} {"values": {}}', {}, 400, "not_json"),
        (b'[{"values": {}},]', {}, 400, "not_json"),
        (b'{"meta": "\xff"}', {}, 400, "not_json"),
        ('{"values": {}}'.encode("utf-16"), {}, 400, "not_json"),
        pytest.param(b"[" * 400_000 + b"]" * 400_000, {}, 400, "not_json", id="deep"),
        pytest.param(b" " * limits.MAX_BODY_BYTES + b"1", {}, 413, "too_large", id="large"),
        ([1] * (limits.MAX_ARRAY_ITEMS + 1), {}, 413, "too_many_items"),
        (LIKE, {"Content-Type": "text/plain"}, 415, "unsupported_media_type"),
        (LIKE, {"Content-Type": "text/plain; application/json"}, 415, "unsupported_media_type"),
        (
            LIKE,
            {"Content-Type": "application/x-www-form-urlencoded"},
            415,
            "unsupported_media_type",
        ),
        (LIKE, {"Content-Encoding": "gzip"}, 415, "unsupported_media_type"),
        (LIKE, {"Origin": "https://page.example"}, 403, "from_browser"),
        (LIKE, {"Origin": "null"}, 403, "from_browser"),
        (LIKE, {"Sec-Fetch-Site": "same-origin"}, 403, "from_browser"),
        (LIKE, {"Host": "rebound.example:8080"}, 403, "unknown_host"),
        (LIKE, {"Host": "127.0.0.1.rebound.example"}, 403, "unknown_host"),
    ],
)
def test_a_bad_call_is_refused_and_told_that_nothing_was_sent(front, body, headers, status, reason):
    for path in ("/v1/decide", "/v1/items"):
        answer = post(front.port, body, path, headers)
        assert (answer.status, answer.json["reason"]) == (status, reason)
        assert answer.json["may_have_been_sent"] is False
        assert answer.json["message"].endswith("Nothing was sent.")


@pytest.mark.parametrize(
    "headers",
    [
        {"Content-Type": "Application/JSON; charset=utf-8"},
        {"Sec-Fetch-Mode": "cors"},  # Node's fetch sends it.
        {"Host": "LOCALHOST:80"},
        {"Host": "[::1]:80"},
    ],
)
def test_ordinary_callers_get_through(front, headers):
    assert post(front.port, LIKE, headers=headers).status == 200


def test_a_caller_that_asks_leave_to_send_its_body_gets_it(front):
    with connect(front, HEAD + b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n") as link:
        assert link.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        link.sendall(b"[]")
        assert link.recv(12) == b"HTTP/1.1 200"


@pytest.mark.parametrize(
    ("sent", "status", "reason"),
    [
        (b"GET /v1/decide HTTP/1.0\r\n\r\n", 405, "method_not_allowed"),
        (b"OPTIONS /v1/decide HTTP/1.0\r\nOrigin: null\r\n\r\n", 405, "method_not_allowed"),
        (b"GET /v2 HTTP/1.0\r\n\r\n", 404, "not_found"),
        (b"\x16\x03\x01 hello\r\n\r\n", 400, "bad_request"),
        (HEAD + b"Content-Length: 99999999999\r\n\r\n", 413, "too_large"),
        (HEAD + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400, "bad_request"),
        pytest.param(
            HEAD + b"Transfer-Encoding: chunked\r\n\r\nfffff\r\n" + b" " * 0xFFFFF,
            *(413, "too_large"),
            id="large chunk",
        ),
    ],
)
def test_every_error_is_json(front, sent, status, reason):
    assert refusal_on(connect(front, sent)) == (status, reason)


def test_slow_callers_are_turned_away_and_hold_nothing_afterwards(front):
    slow_headers = connect(front, HEAD)
    slow_body = connect(front, HEAD + b"Content-Length: 100\r\n\r\n{")
    body = json.dumps([1] * 500).encode()
    with connect(front, HEAD + b"Content-Length: %d\r\n\r\n%b" % (len(body), body)):
        assert refusal_on(slow_headers) == (408, "too_slow")
        assert refusal_on(slow_body) == (408, "too_slow")
        front.wait_for(lambda: front.metric("front_connections") == 1, "the reader is dropped")
        assert front.metric("front_waiting_items") == 0


def test_connections_and_bytes_past_their_limits_are_refused(front):
    front.wait_for(lambda: front.metric("front_connections") == 1, "no other is open")
    links = [connect(front) for _ in range(20)]
    assert refusal_on(connect(front)) == (429, "too_many_calls")
    for link in links[:3]:
        link.sendall(HEAD + b"Content-Length: 1000000\r\n\r\n" + b" " * 900_000)
    assert sorted(map(refusal_on, links[:3]))[-1] == (429, "too_many_calls")
    for link in links:
        link.close()
    front.wait_for(lambda: get(front.port, "/healthz")[0] == 200, "there is room again")


def test_tokens_are_needed_can_be_rotated_and_reach_no_log(new_app, tmp_path):
    def status(header):
        return post(front.port, b"no JSON", headers={"Authorization": header, "Host": "a"}).status

    (path := tmp_path / "tokens").write_bytes(b"\xef\xbb\xbf# The sender.\r\nfirst-secret\r\n")
    app = new_app(f"127.0.0.1:{any_port()}")
    front = app.front("--token-file", path, "--log-level", "debug")
    front.wait_for_log("Listening")
    allowed = {400, 503}
    assert status("bearer first-secret") in allowed
    for wrong in (
        "",
        "Bearer",
        "Bearer first-secre",
        "Basic first-secret",
        "Bearer \xe9",
        "Bearer #",
    ):
        assert status(wrong) == 401
    assert post(front.port, LIKE).headers["WWW-Authenticate"] == "Bearer"
    with connect(front, HEAD + b"Authorization : Bearer first-secret\0\r\n\r\n") as link:
        assert b"secret" not in link.makefile("rb").read()

    path.write_text("first-secret\nsecond-secret\n")
    front.wait_for(lambda: status("Bearer second-secret") in allowed, "the new token counts")
    assert status("Bearer first-secret") in allowed
    path.write_text("second-secret\n")
    front.wait_for(lambda: status("Bearer first-secret") == 401, "the old one does not")
    path.write_text("second-secret third-secret\n")
    front.wait_for_log("every call is refused")
    assert status("Bearer second-secret") == 401
    front.stop()
    assert "secret" not in front.log


def test_it_does_not_start_in_the_open_without_being_told_to(tmp_path):
    (empty := tmp_path / "empty").write_text("# None yet.\n")
    for flags, words in [
        (["--host", "0.0.0.0"], "--token-file or, if anyone"),
        (["--host", "::"], "--token-file or, if anyone"),
        (["--host", ""], "--token-file or, if anyone"),
        (["--token-file", empty], "has no token"),
        (["--token-file", tmp_path / "absent"], "Cannot read"),
        (["--token-file", empty, "--no-login"], "not both"),
    ]:
        assert words in run("serve", "--port", 0, *flags, code=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("serve", "--port", taken.getsockname()[1], code=1)
    assert "choose another --port" in done.stderr
