"""One bounded HTTP request for a small JSON answer, to a server that is given credentials."""

import base64
import http.client
import json
import ssl
import time
import urllib.error
import urllib.request
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from stream_pace.errors import ConfigError
from stream_pace.host import logs

MAX_ANSWER_BYTES = 4 * 2**20


class NoAnswerError(Exception):
    """The message ends a sentence about the server, and repeats nothing that it sent."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the credentials to wherever it points."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


@dataclass(frozen=True)
class Server:
    #: Without credentials, and so fit to show.
    url: str
    tls: ssl.SSLContext | None
    user_info: str | None = field(repr=False)

    def ask(self, path: str, seconds: float, form: bytes | None = None) -> tuple[int, Any]:
        """The status, and the answer's JSON object, which is empty if it sent anything else."""
        headers = {"Accept": "application/json, */*", "User-Agent": "stream-pace"}
        if self.user_info is not None:
            headers["Authorization"] = f"Basic {base64.b64encode(self.user_info.encode()).decode()}"
        request = urllib.request.Request(self.url + path, form, headers)
        opener = urllib.request.build_opener(
            _NoRedirects, urllib.request.HTTPSHandler(context=self.tls)
        )
        deadline = time.monotonic() + seconds
        content = bytearray()
        try:
            try:
                answer = opener.open(request, timeout=seconds)
            except urllib.error.HTTPError as error:
                answer = error
            with answer:
                while part := answer.read1(65_536):
                    content += part
                    if len(content) > MAX_ANSWER_BYTES:
                        raise NoAnswerError(f"sent more than {MAX_ANSWER_BYTES:,} bytes")
                    if time.monotonic() > deadline:
                        raise TimeoutError
        except (OSError, http.client.HTTPException) as error:
            raise NoAnswerError(_why(error, seconds)) from None
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            document = None
        return answer.status, document if isinstance(document, dict) else {}


def split_credentials(key: str, url: str) -> tuple[str, str | None]:
    """Check the URL in a setting. Returns it without its ``user:password``, and those."""
    try:
        parts = urlsplit(url.strip())
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or not url.isascii() or not url.isprintable() or " " in url.strip():
        raise ConfigError(f"{key} must be a URL that starts with https:// or http://.")
    user_info, _, place = parts.netloc.rpartition("@")
    logs.hide([parts.password] if parts.password else [])
    return parts._replace(netloc=place).geturl(), unquote(user_info) or None


def _why(error: BaseException, seconds: float) -> str:
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(cause, TimeoutError):
        return f"did not answer within {seconds:g} s"
    if isinstance(cause, ssl.SSLError):
        return f"failed TLS ({cause.reason or type(cause).__name__})"
    return f"cannot be reached ({getattr(cause, 'strerror', None) or type(cause).__name__})"
