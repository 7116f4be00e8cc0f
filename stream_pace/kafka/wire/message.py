"""kafka-python's requests, in the form that aiokafka's connection sends.

aiokafka's own stop short of topic ids, of leader epochs and of bumps of a producer's epoch.
"""

from io import BytesIO
from types import SimpleNamespace
from typing import Any

from aiokafka.protocol.api import ResponseHeader_v0, ResponseHeader_v1

from stream_pace.kafka.wire.failures import RefusedError

_API_VERSIONS_KEY = 18


class Message:
    def __init__(self, request: Any) -> None:
        self._request = request

    def prepare(self, versions: dict[int, tuple[int, int]]) -> "Message":
        request = self._request
        lowest, highest = versions.get(request.API_KEY, (1, 0))
        version = min(highest, request._max_version)
        if version < max(lowest, request._min_version or 0):
            raise RefusedError(
                f"The broker has no version of {request.name} that stream-pace can use. "
                "It needs Apache Kafka 2.8 or later, or a broker that is compatible with it."
            )
        request.API_VERSION = version
        return self

    def build_request_header(self, correlation_id: int, client_id: str) -> SimpleNamespace:
        request = self._request
        request.with_header(correlation_id, client_id)
        self._response_class = request.header.get_response_class()
        # aiokafka would join the header to the body, which copies it.
        return SimpleNamespace(encode=lambda: b"")

    def encode(self) -> bytes:
        return self._request.encode(header=True)  # type: ignore[no-any-return]

    @property
    def RESPONSE_TYPE(self) -> "Message":
        return self

    def decode(self, response: BytesIO) -> Any:
        return self._response_class.decode(memoryview(response.getvalue())[response.tell() :])

    def parse_response_header(self, response: BytesIO) -> Any:
        request = self._request
        is_flexible = request.flexible_version_q(request.API_VERSION)
        has_tags = is_flexible and request.API_KEY != _API_VERSIONS_KEY
        return (ResponseHeader_v1 if has_tags else ResponseHeader_v0).decode(response)
