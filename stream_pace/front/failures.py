"""Every answer that is not a success, and whether its item may have been sent."""

from dataclasses import dataclass

import msgspec
from aiohttp import web

from stream_pace.client.outbox import is_too_large
from stream_pace.client.question import Question
from stream_pace.errors import DecisionTimeout, Rejected
from stream_pace.host.listener import Answer, response_of
from stream_pace.host.logs import redacted

JSON = "application/json"
#: By status.
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


@dataclass
class Failure(Exception):
    status: int
    reason: str
    message: str
    may_have_been_sent: bool = False
    #: For an array to /v1/items, the positions of the items that Kafka has not acknowledged.
    unacknowledged: list[int] | None = None

    def encode(self) -> bytes:
        fields: dict[str, object] = {
            "reason": self.reason,
            "message": self.message.encode(errors="replace").decode(),
            "may_have_been_sent": self.may_have_been_sent,
        }
        if self.unacknowledged is not None:
            fields["unacknowledged"] = self.unacknowledged
        return msgspec.json.encode(fields)

    def response(self) -> web.Response:
        response = json_response(self.status, self.encode())
        response.headers.update(_HEADERS.get(self.status, {}))
        return response


def json_response(status: int, content: bytes) -> web.Response:
    return response_of(Answer(status, content, JSON))


def refusal(status: int, reason: str, message: str) -> Failure:
    return Failure(status, reason, f"{message} Nothing was sent.")


def failure_of(question: Question) -> Failure | None:
    """Of a question that is done."""
    error = question.error
    if error is None:
        return None
    if isinstance(error, Rejected):
        return Failure(422, error.reason, str(error), may_have_been_sent=True)
    message = redacted(str(error))
    if is_too_large(error):
        return refusal(413, "too_large", message)
    if not isinstance(error, DecisionTimeout):  # Which says by itself where the item is.
        fate = "may have been sent" if question.is_sent else "was not sent"
        message = f"This item {fate}. {message}"
    if question.is_sent:
        return Failure(504, "unconfirmed", message, may_have_been_sent=True)
    return Failure(503, "kafka_unavailable", message)
