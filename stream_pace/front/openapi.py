"""The front's description in OpenAPI 3.1, from which tools generate clients."""

from typing import Any

import msgspec

from stream_pace import __version__
from stream_pace.events.items.item import MAX_ID_CHARACTERS
from stream_pace.front import limits
from stream_pace.front.calls import DECIDE, ITEMS
from stream_pace.front.failures import JSON

#: What a call may be answered with, besides success.
FAILURES = {
    400: "The body is not JSON.",
    401: "The token is missing or unknown.",
    403: "The call seems to come from a web page.",
    408: "The request took too long to arrive.",
    413: "The body or the array exceeds a limit.",
    415: "The content type is not application/json.",
    422: "A worker has rejected the item.",
    429: "Too many calls are waiting. Try again after Retry-After seconds.",
    500: "The front has a fault.",
    503: "Kafka is away, or the front is stopping. Nothing was sent.",
    504: "No answer came in time. What was sent may still be decided.",
}
Schema = dict[str, Any]


def _field(types: str, description: str, **more: Any) -> Schema:
    kinds = types.split()
    return {"type": kinds if len(kinds) > 1 else types, "description": description, **more}


def _object(required: Schema, optional: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _by_agent(description: str, value: Schema) -> Schema:
    return _field("object", description, additionalProperties=value)


_NUMBER = {"type": "number", "minimum": 0}
_META = {"description": "Any JSON. It passes from the item to its decision byte for byte."}
_WIN = {
    "value": _field("number", "The winner's value, or 0."),
    "price": _field("number null", "Null with no winner, or while its multiplier is infinite."),
}
_ITEM = _object(
    required={
        "values": _by_agent(
            "Each agent's value. One that is absent or null is 0.",
            _NUMBER | {"type": ["number", "null"]},
        )
    },
    optional={
        "market": _field("string", "The default is the app's only market."),
        "id": _field(
            "string integer",
            "With dedupe_items, an item whose id was decided lately is rejected as a duplicate.",
            maxLength=MAX_ID_CHARACTERS,
        ),
        "ts": _field("string number", "RFC 3339, or an epoch time. The default is now."),
        "meta": _META,
    },
)
_DECISION = _object(
    required={
        "market": _field("string", "The market's name."),
        "epoch": _field("integer", "The market's epoch.", format="int64"),
        "seq": _field("integer", "Counts from 1 in the market, epoch and home.", format="int64"),
        "id": _field("string integer", "The item's id, or partition-offset if it had none."),
        "ts": _field("number", "The item's time, in epoch seconds."),
        "winner": _field("string null", "Null if nobody values the item, or if it is split."),
        **_WIN,
        "partition": _field("integer", "The partition on which the item landed."),
        "offset": _field("integer", "Its offset there.", format="int64"),
        "values": _by_agent("The item's values, without nulls or ignored agents.", _NUMBER),
        "meta": _META,
    },
    optional={
        "winners": _field("array", "With several slots, each one's winner.", items=_ref("Win")),
        "shares": _by_agent("Each agent's part, under the policies that split an item.", _NUMBER),
        "home": _field("integer", "In a spread market, the partition that decided the item."),
        "home_offset": _field("integer", "The offset of a forwarded copy.", format="int64"),
    },
)
_FAILURE = _object(
    required={
        "reason": _field("string", "A code for programs."),
        "message": _field("string", "What is wrong, and how to put it right."),
        "may_have_been_sent": _field("boolean", "If false, the item has not reached Kafka."),
    },
    optional={
        "unacknowledged": _field(
            "array", "The positions of the items that are in doubt.", items={"type": "integer"}
        )
    },
)
_SCHEMAS = {
    "Item": _ITEM,
    "Items": {"type": "array", "items": _ref("Item"), "maxItems": limits.MAX_ARRAY_ITEMS},
    "Decision": _DECISION,
    "Win": _object({"agent": _field("string", "The winner of the slot."), **_WIN}, {}),
    "Failure": _FAILURE,
    "Outcomes": {"type": "array", "items": {"oneOf": [_ref("Decision"), _ref("Failure")]}},
    "Accepted": _object({"accepted": _field("integer", "How many items Kafka now has.")}, {}),
}


def _answer(description: str, schema: Schema, content_type: str = JSON) -> Schema:
    return {"description": description, "content": {content_type: {"schema": schema}}}


def _failures(*statuses: int) -> Schema:
    return {str(status): _answer(FAILURES[status], _ref("Failure")) for status in statuses}


def _call(name: str, summary: str, responses: Schema, needs_token: bool) -> Schema:
    body = {
        "schema": {"oneOf": [_ref("Item"), _ref("Items")]},
        "example": {"values": {"like": 0.6, "digest": 0.2}, "meta": {"user": 42}},
    }
    operation = {
        "operationId": name,
        "summary": summary,
        "requestBody": {"required": True, "content": {JSON: body}},
        "responses": responses,
        "security": [{"token": []}] if needs_token else [],
    }
    return {"post": operation}


def _page(name: str, summary: str, *failures: int, content_type: str = "text/plain") -> Schema:
    kind = "object" if content_type == JSON else "string"
    responses = {"200": _answer(summary, {"type": kind}, content_type)} | _failures(*failures)
    return {"get": {"operationId": name, "summary": summary, "responses": responses}}


def describe(needs_token: bool) -> bytes:
    outcome = {"oneOf": [_ref("Decision"), _ref("Outcomes")]}
    decided = {"200": _answer("The decision, or each item's outcome in order.", outcome)}
    decided |= _failures(*FAILURES)
    accepted = {"202": _answer("Kafka has every item.", _ref("Accepted"))}
    accepted |= _failures(*[status for status in FAILURES if status != 422])
    document = {
        "openapi": "3.1.0",
        "info": {"title": "stream-pace", "version": __version__},
        "paths": {
            DECIDE: _call(
                "decide", "Send items, and wait for their outcomes.", decided, needs_token
            ),
            ITEMS: _call(
                "send", "Send items, and wait until Kafka has them.", accepted, needs_token
            ),
            "/healthz": _page("health", "The process answers."),
            "/readyz": _page("readiness", "The front can take calls.", 503),
            "/metrics": _page("metrics", "Metrics for Prometheus."),
            "/openapi.json": _page("openapi", "This description.", content_type=JSON),
        },
        "components": {
            "schemas": _SCHEMAS,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
    return msgspec.json.encode(document)
