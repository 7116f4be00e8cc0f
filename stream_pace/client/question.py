"""One call's wait for what becomes of its item."""

import time
from collections.abc import Callable, Mapping

from stream_pace.client.encoding import EncodedItem
from stream_pace.client.inbox import Inbox
from stream_pace.client.reply import Reply
from stream_pace.errors import ClusterError

_NO_ENDS: Mapping[int, int] = {}
_NO_ITEM = EncodedItem(None, b"")


class Question(Reply[bytes]):
    """It gives the decision's JSON or, with no ``needs_outcome``, b"" once Kafka has the item."""

    __slots__ = (
        "_inbox",
        "_on_end",
        "deadline",
        "earlier_ends",
        "is_sent",
        "item",
        "landed",
        "moved_at",
        "needs",
        "needs_outcome",
        "timeout_seconds",
    )

    def __init__(
        self,
        item: EncodedItem,
        timeout_seconds: float,
        needs_outcome: bool,
        inbox: Inbox,
        on_end: Callable[["Question"], None],
    ) -> None:
        super().__init__()
        self.item = item
        self.timeout_seconds = timeout_seconds
        self.needs_outcome = needs_outcome
        self.moved_at = time.monotonic()
        self.deadline = self.moved_at + timeout_seconds
        #: Whether Kafka may have the item. It does not change once the question is done.
        self.is_sent = False
        #: The partition and offset of the item, once the broker has acknowledged it.
        self.landed: tuple[int, int] | None = None
        #: The partitions of the decisions and of the rejects that its outcome may come on.
        self.needs: tuple[frozenset[int], frozenset[int]] | None = None
        #: Where each partition of the decisions ended, some moments before the item was sent.
        self.earlier_ends = _NO_ENDS
        self._inbox = inbox
        self._on_end = on_end

    def abandon(self) -> None:
        self._inbox.post_anyway(self.fail, ClusterError("The caller has stopped waiting."))

    def _end(self) -> None:
        self._on_end(self)
        self.item = _NO_ITEM  # One that was given up may wait its turn for a long time yet.
        super()._end()
