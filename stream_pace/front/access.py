"""Who may call: holders of a token, and never a web page."""

import hashlib
import hmac
import ipaddress
import logging
import re
from pathlib import Path

from aiohttp import web

from stream_pace.errors import ConfigError
from stream_pace.front.failures import refusal
from stream_pace.host.text import read_settings_file

log = logging.getLogger(__name__)

_TOKEN = re.compile(r"[!-~]{1,4096}")
_HOST = re.compile(r"(?:\[(.*)\]|([^:]*))(?::\d*)?")


class Tokens:
    """A file of bearer tokens, one per line. Only their hashes are kept."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._hashes = self._read()
        self._last_read = self._hashes

    def allow(self, token: str) -> bool:
        """It takes as long for a near miss as for any other."""
        given = _hash(token)
        matches = [hmac.compare_digest(given, known) for known in self._hashes]
        return any(matches)

    def look_again(self) -> None:
        """A change counts once it is read twice, since the file may be half written."""
        trouble = None
        try:
            hashes = self._read()
        except ConfigError as error:
            hashes = frozenset()
            trouble = error
        if hashes == self._last_read and hashes != self._hashes:
            self._hashes = hashes
            if trouble:
                log.warning("%s Until then, every call is refused.", trouble)
            else:
                log.info("%s has changed. Tokens in it: %d.", self._path, len(hashes))
        self._last_read = hashes

    def _read(self) -> frozenset[bytes]:
        hashes = set()
        for number, line in enumerate(read_settings_file(self._path).split("\n"), 1):
            token = line.strip()
            if not token or token.startswith("#"):
                continue
            if not _TOKEN.fullmatch(token):
                raise ConfigError(
                    f"{self._path}, line {number}: a token is up to 4,096 ASCII characters, with "
                    "no spaces. Put each on a line of its own."
                )
            hashes.add(_hash(token))
        if not hashes:
            raise ConfigError(f"{self._path} has no token. Add one, as from: openssl rand -hex 32.")
        return frozenset(hashes)


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def check_access(request: web.BaseRequest, tokens: Tokens | None, any_name: bool) -> None:
    """Raise unless this caller may send items."""
    headers = request.headers
    # A browser adds these to every POST, and a page cannot remove them.
    if "Origin" in headers or "Sec-Fetch-Site" in headers:
        raise refusal(403, "from_browser", "A web page may not call. Call from your server.")
    if tokens is not None:
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not tokens.allow(token.strip()):
            message = "Send a token from the front's --token-file, as Authorization: Bearer TOKEN."
            raise refusal(401, "unauthorized", message)
    elif not any_name and not _is_local_name(headers.get("Host", "localhost")):
        # A page can have its own site's name lead to loopback.
        raise refusal(
            403,
            "unknown_host",
            "The Host header must be localhost or an IP address. Behind a proxy, start the front "
            "with --token-file or --no-login.",
        )


def _is_local_name(host: str) -> bool:
    found = _HOST.fullmatch(host.lower())
    name = (found[1] or found[2]) if found else ""
    if name == "localhost":
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
