"""aiokafka's connection to a broker, with what it lacks for logins that expire.

A broker may end a SASL session after a time, or when its token expires, by closing the connection
at the next request. aiokafka does not log in again, and takes a refusal of its token for success.
"""

import asyncio
import math
import time
from collections.abc import Awaitable
from typing import Any

from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.errors import KafkaConnectionError, SaslAuthenticationFailed
from aiokafka.protocol.admin import SaslAuthenticateRequest

from stream_pace.kafka.connection import Connection
from stream_pace.kafka.login.oauth import TokenError, Tokens

_RENEWAL_PART = 0.8
_LEAST_RENEWAL_SECONDS = 0.5


class Session(AIOKafkaConnection):  # type: ignore[misc]
    #: When to put a new connection in its place, on the monotonic clock.
    renew_at = math.inf

    @property
    def is_fresh(self) -> bool:
        return self.connected() and time.monotonic() < self.renew_at

    async def retire(self) -> None:
        """Close once all requests are answered, so that none on a new connection overtakes them."""
        while self.connected() and any(not answer.done() for *_, answer in self._requests):
            await asyncio.sleep(0.005)
        self.close()

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._logged_in(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    def authenticator_oauth(self) -> Any:
        return _Bearer(sasl_oauth_token_provider=self._sasl_oauth_token_provider)

    async def _logged_in(self, answer: Awaitable[Any]) -> Any:
        began = time.monotonic()
        response = await answer
        if (life_seconds := getattr(response, "session_lifetime_ms", 0) / 1_000) > 0:
            self.renew_at = began + max(_RENEWAL_PART * life_seconds, _LEAST_RENEWAL_SECONDS)
        return response


class _Bearer(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> Any:
        if payload:  # Anything but an empty answer to the token is a refusal.
            raise SaslAuthenticationFailed("The broker refused the token.")
        return await super().step(payload)


class _Provider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.token)
        except TokenError as error:
            if error.is_refusal:
                raise SaslAuthenticationFailed from None
            raise KafkaConnectionError from None

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions()


async def open_session(connection: Connection, host: str, port: int, **options: Any) -> Session:
    """A connection to a broker, logged in."""
    settings = {k: v for k, v in connection.client_settings.items() if k != "bootstrap_servers"}
    if connection.tokens:
        settings["sasl_oauth_token_provider"] = _Provider(connection.tokens)
    session = Session(host, port, **settings, **options)
    await session.connect()
    return session
