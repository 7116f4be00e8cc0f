import gzip
import http.client
import select
import socket
import threading
from contextlib import ExitStack, closing

import pytest

from stream_pace.errors import StreamPaceError
from stream_pace.host import listener
from stream_pace.host.listener import Answer, Listener
from stream_pace.metrics.families import gauge
from stream_pace.metrics.server import check, serve
from tests.harness.commands import get, wait_until

HEALTHY = {"/healthz": check(lambda: None)}


def ask(port, method, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as link:
        link.request(method, path, headers=headers)
        answer = link.getresponse()
        return answer.status, answer.headers, answer.read()


def test_a_route_that_raises_answers_500_and_is_logged_once(caplog):
    port = Listener("127.0.0.1", 0, HEALTHY | {"/bad": lambda _: 1 / 0}).port
    assert [get(port, path)[0] for path in ("/bad", "/bad", "/healthz")] == [500, 500, 200]
    (record,) = caplog.records
    assert (record.levelname, record.exc_info[0]) == ("ERROR", ZeroDivisionError)


def test_many_connections_can_wait_while_the_server_is_busy(monkeypatch):
    released = threading.Event()
    start = Listener._serve

    async def held_start(self):
        assert released.wait(60)
        await start(self)

    monkeypatch.setattr(Listener, "_serve", held_start)
    port = Listener("127.0.0.1", 0, HEALTHY).port
    with ExitStack() as stack:
        links = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=20))
            for _ in range(100)
        ]
        released.set()
        for link in links:
            link.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert {link.recv(100).split()[1] for link in links} == {b"200"}


def test_slow_scrapes_do_not_hold_up_a_health_check():
    released = threading.Event()
    port = Listener("127.0.0.1", 0, HEALTHY | {"/slow": lambda _: released.wait(60)}).port
    with ExitStack() as stack:
        stack.callback(released.set)
        for _ in range(50):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            link.sendall(b"GET /slow HTTP/1.0\r\n\r\n")
        assert get(port, "/healthz") == (200, "ok\n")


def test_trickling_clients_hold_no_thread_and_are_dropped_at_the_time_out(monkeypatch):
    monkeypatch.setattr(listener, "_REQUEST_SECONDS", 1)
    port = Listener("127.0.0.1", 0, HEALTHY).port
    assert get(port, "/healthz")[0] == 200
    threads = threading.active_count()
    with ExitStack() as stack:
        links = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(20)
        ]
        for link in links:
            link.sendall(b"GET /healthz HTTP/1.1\r\nX: ")

        def are_all_dropped():
            assert threading.active_count() <= threads
            for link in select.select(links, [], [], 0)[0]:
                links.remove(link)
            for link in links:
                link.sendall(b"x")
            return not links

        wait_until(are_all_dropped, "the server has hung up", 20)


def test_a_client_that_never_takes_its_answer_is_dropped(monkeypatch):
    monkeypatch.setattr(listener, "_ANSWER_SECONDS", 0.2)
    port = Listener("127.0.0.1", 0, {"/large": lambda _: Answer(200, bytes(2**26))}).port
    with socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(b"GET /large HTTP/1.1\r\nHost: x\r\n\r\n")

        def is_dropped():
            try:
                link.send(b"\r\n")
            except ConnectionError:
                return True

        wait_until(is_dropped, "the server has hung up", 20)


def test_answers_have_their_type_and_guards_and_large_ones_are_compressed():
    routes = {"/echo": lambda query: Answer(200, query["x"].encode() * 10_000, "text/html")}
    port = Listener("127.0.0.1", 0, routes).port
    status, headers, body = ask(port, "GET", "/echo?x=%26", **{"Accept-Encoding": "gzip"})
    assert (status, headers["Content-Type"], body) == (
        200,
        "text/html; charset=utf-8",
        b"&" * 10**4,
    )
    assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    _, headers, body = ask(port, "GET", "/echo?x=ab", **{"Accept-Encoding": "gzip"})
    assert (headers["Content-Encoding"], gzip.decompress(body)) == ("gzip", b"ab" * 10_000)
    assert ask(port, "GET", "/echo?x=ab")[2] == b"ab" * 10_000
    assert ask(port, "HEAD", "/echo?x=a")[::2] == (200, b"")
    assert ask(port, "POST", "/echo")[0] == 405
    assert get(port, "/other") == (404, "Try /echo\n")


def test_metrics_and_checks_are_served_and_a_taken_port_is_named():
    routes = {"/sick": check(lambda: "Stuck."), "/ailing": check(lambda: None, lambda: "Slow.")}
    metrics = [gauge("x", "Help.", [], [([], 3)])]
    port = serve("127.0.0.1", 0, "app", lambda: metrics, routes, lambda: b"more 1\n").port
    assert (get(port, "/sick"), get(port, "/ailing")) == ((503, "Stuck.\n"), (200, "ok\nSlow.\n"))
    status, text = get(port, "/metrics")
    assert (status, 'stream_pace_x{app="app"} 3.0\nmore 1\n# HELP process_' in text) == (200, True)
    with pytest.raises(StreamPaceError, match=f"Cannot listen on 127.0.0.1:{port}: Address"):
        serve("127.0.0.1", port, "app", list, {})
