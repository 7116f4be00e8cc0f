"""A client for items that are JSON already, and that only a worker is to judge."""

from collections.abc import Sequence
from typing import Any

import msgspec

from stream_pace.client.asynchronous import AsyncClient
from stream_pace.client.encoding import EncodedItem
from stream_pace.client.question import Question
from stream_pace.client.session import Session
from stream_pace.events.items.item import MAX_ID_CHARACTERS
from stream_pace.kafka.connection import Connection
from stream_pace.pacing.definition import name_fault


class _Address(msgspec.Struct, gc=False):
    market: str | None = None
    id: Any = None


_decode_address = msgspec.json.Decoder(_Address).decode


class VerbatimClient(AsyncClient):
    def __init__(self, connection: Connection, timeout_seconds: float) -> None:
        self._connection = connection
        self._timeout_seconds = timeout_seconds

    async def settle(self, contents: Sequence[bytes], needs_outcome: bool) -> list[Question]:
        """Send these in order, and wait for each one's outcome or else its acknowledgement."""
        items = list(map(_addressed, contents))
        questions = self._call(Session.ask, items, self._timeout_seconds, needs_outcome)
        try:
            # The last is likely to take longest, and the others then need no wait of their own.
            for question in reversed(questions):
                if not question.is_done:
                    await question.ended()
        except BaseException:
            for question in questions:
                question.abandon()
            raise
        return questions


def _addressed(content: bytes) -> EncodedItem:
    """An item whose market or id cannot be made out goes anywhere, and a worker forwards it."""
    try:
        address = _decode_address(content)
    except (msgspec.DecodeError, RecursionError):
        return EncodedItem(None, content)
    is_named = address.market is not None and not name_fault(address.market)
    is_id = isinstance(address.id, str | int) and len(str(address.id)) <= MAX_ID_CHARACTERS
    return EncodedItem(address.market if is_named else None, content, address.id if is_id else None)
