"""Access tokens for SASL OAUTHBEARER, by OAuth's client credentials grant."""

import base64
import contextlib
import json
import logging
import math
import re
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlencode

from kafka.net.sasl.oauth import AbstractTokenProvider

from stream_pace.errors import ClusterError, ConfigError
from stream_pace.host.logs import Throttle
from stream_pace.host.tls import tls_context
from stream_pace.host.variables import variable
from stream_pace.host.web import NoAnswerError, Server, split_credentials

log = logging.getLogger(__name__)

PREFIX = "sasl.oauthbearer."
_REQUEST_SECONDS = 10.0
_RETRY_SECONDS = 1.0
#: How long a login waits for a new token while the old one would still do.
_PATIENCE_SECONDS = 2.0
#: A token is renewed after this part of its life, before any connection that logged in with it.
_RENEWAL_PART = 0.7
_ASSUMED_LIFE_SECONDS = 300.0
_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)
_EXTENSION = re.compile(r"([A-Za-z]+)=([ -~]+)")


class TokenError(ClusterError):
    #: Whether asking again would not help.
    is_refusal = False


@dataclass(frozen=True)
class _Token:
    text: str = field(default="", repr=False)
    #: In epoch seconds, which go on counting while a machine sleeps.
    renew_at: float = 0.0
    expires_at: float = 0.0


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """One token, shared by all of a process's connections. Any thread may ask for it."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        def required(name: str) -> str:
            key = PREFIX + name
            if key not in settings:
                raise ConfigError(f"OAUTHBEARER needs {key}. Set it, or {variable(key)}.")
            return settings[key]

        for name, only in (("method", "oidc"), ("grant.type", "client_credentials")):
            if settings.get(PREFIX + name, only).lower() != only:
                raise ConfigError(f"{PREFIX}{name} must be {only}, the only one supported.")
        url, _ = split_credentials(f"{PREFIX}token.endpoint.url", required("token.endpoint.url"))
        self.client_id = required("client.id")
        tls = tls_context(settings, "https.") if url.startswith("https") else None
        self._server = Server(url, tls, f"{self.client_id}:{required('client.secret')}")
        form = {"grant_type": "client_credentials"}
        if f"{PREFIX}scope" in settings:
            form["scope"] = settings[f"{PREFIX}scope"]
        self._form = urlencode(form).encode()
        self._extensions = _extensions(settings.get(f"{PREFIX}extensions", ""))
        self._token = _Token()
        self._failure = TokenError("No token has been asked for.")
        self._renewal = threading.Thread()
        self._starting = threading.Lock()
        self._retry_at = 0.0
        self._lines = Throttle(interval_seconds=30)

    @property
    def failure(self) -> TokenError | None:
        """Why there is no token to log in with, if the last attempt failed and there is none."""
        return self._failure if self._retry_at and time.time() >= self._token.expires_at else None

    def token(self) -> str:
        if time.time() >= self._token.renew_at:
            with self._starting:
                if not self._renewal.is_alive() and time.monotonic() >= self._retry_at:
                    self._renewal = threading.Thread(target=self._renew, name="token", daemon=True)
                    self._renewal.start()
            left = self._token.expires_at - time.time()
            self._renewal.join(
                min(_PATIENCE_SECONDS, left / 2) if left > 0 else _REQUEST_SECONDS + 1
            )
        if time.time() >= self._token.expires_at:
            raise (self.failure or self._error("did not answer in time")).with_traceback(None)
        return self._token.text

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _renew(self) -> None:
        try:
            self._token = self._fetch()
            self._retry_at = 0.0
        except TokenError as error:
            self._failure = error
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            if (left := self._token.expires_at - time.time()) > 0 and self._lines.admit("failed"):
                log.warning("%s The present token lasts for another %.0f s.", error, left)

    def _fetch(self) -> _Token:
        began = time.time()
        try:
            status, answer = self._server.ask("", _REQUEST_SECONDS, self._form)
        except NoAnswerError as error:
            raise self._error(str(error)) from None
        if status in (400, 401, 403):
            # Its description is not shown, since it may repeat what was sent.
            code = re.fullmatch(
                r"(invalid|unauthorized|unsupported)_[a-z_]+", str(answer.get("error"))
            )
            refusal = TokenError(
                f"The token endpoint {self._server.url} refused the login of client "
                f"{self.client_id} ({code[0] if code else status}). "
                f"Check {PREFIX}client.id, client.secret and scope."
            )
            refusal.is_refusal = True
            raise refusal
        text = answer.get("access_token")
        if status != 200 or not isinstance(text, str) or not _TOKEN.fullmatch(text):
            raise self._error(f"answered with status {status} and no access_token")
        life = _life_seconds(text, answer.get("expires_in"))
        return _Token(text, began + _RENEWAL_PART * life, began + life)

    def _error(self, what: str) -> TokenError:
        return TokenError(
            f"The token endpoint {self._server.url} {what}. Check {PREFIX}token.endpoint.url, "
            "and https.ca.location if it has an authority of its own."
        )


def _life_seconds(token: str, expires_in: Any) -> float:
    """The shorter of what the endpoint says and what the token says, which the broker goes by."""
    lives = []
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        lives.append(float(expires_in))
    with contextlib.suppress(LookupError, TypeError, ValueError, OverflowError, RecursionError):
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        lives.append(float(claims["exp"]) - time.time())
    # One that seems over already is a matter of clocks, and is left to the broker.
    return min((life for life in lives if 0 < life < math.inf), default=_ASSUMED_LIFE_SECONDS)


def _extensions(text: str) -> dict[str, str]:
    """
    >>> _extensions("logicalCluster=lkc-1, identityPoolId=pool-2")
    {'logicalCluster': 'lkc-1', 'identityPoolId': 'pool-2'}
    """
    pairs = [_EXTENSION.fullmatch(pair.strip()) for pair in text.split(",") if pair.strip()]
    if not all(pairs):
        raise ConfigError(f"{PREFIX}extensions must be like name=value,other=value.")
    return {pair[1]: pair[2] for pair in pairs if pair}
