import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.harness.commands import run
from tests.replay.sources.test_movielens import LAYOUTS, write_zip

README = b"Usage License\n=====\n\nNot for \x1bsale.\n\nCitation\n=====\n\nOther words."


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Runs the command against a server on loopback that answers as the path says."""
    good = write_zip(tmp_path / "ml.zip", LAYOUTS["csv"] | {"README.txt": README}).read_bytes()
    other = write_zip(tmp_path / "other.zip", {"a.txt": b"", "b.txt": b""}).read_bytes()
    answers = {
        "/good": (200, len(good), good),
        "/cut": (200, len(good), good[:100]),
        "/page": (200, 6, b"<html>"),
        "/other": (200, len(other), other),
        "/huge": (200, 2**40, b""),
        "/gone": (404, 0, b""),
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, length, body = answers.pop(self.path)
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        env = {"STREAM_PACE_CACHE_DIR": str(tmp_path / "cache")}
        monkeypatch.setenv("no_proxy", "127.0.0.1")

        def fetch(path, code=0):
            return run("fetch", "movielens", "--url", url + path, env=env, code=code)

        fetch.answers = answers
        yield fetch
        server.shutdown()


def test_fetch_downloads_once_and_shows_the_licence(fetch, tmp_path):
    for done in fetch("/good"), fetch("/good"):  # The server answers each path only once.
        assert Path(done.stdout.strip()).read_bytes() == (tmp_path / "ml.zip").read_bytes()
        assert "Not for sale." in done.stderr
        assert "Other words" not in done.stderr


def test_a_damaged_download_in_the_cache_is_fetched_again(fetch, tmp_path):
    good = fetch.answers["/good"]
    path = Path(fetch("/good").stdout.strip())
    path.write_bytes(path.read_bytes()[:-30])
    fetch.answers["/good"] = good
    assert "is being replaced" in fetch("/good").stderr
    assert path.read_bytes() == (tmp_path / "ml.zip").read_bytes()


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/cut", "broke off"),
        ("/page", "not MovieLens"),
        ("/other", "not MovieLens"),
        ("/huge", "the limit"),
        ("/gone", "Not Found"),
    ],
)
def test_a_broken_download_leaves_nothing_behind(fetch, tmp_path, path, message):
    assert message in fetch(path, code=1).stderr
    assert [entry.name for entry in (tmp_path / "cache").iterdir()] in ([], [".lock"])
