"""Whether Kafka answers. While it does not, calls are refused before their items are queued."""

import asyncio
import logging
import time

from stream_pace.errors import ClusterError
from stream_pace.host.logs import redacted
from stream_pace.kafka.connection import Connection
from stream_pace.kafka.wire.link import Link

log = logging.getLogger(__name__)

_INTERVAL_SECONDS = 1.0
_ANSWER_SECONDS = 3.0


class Contact:
    def __init__(self) -> None:
        #: In epoch seconds, or 0 if Kafka has never answered.
        self.heard_at = 0.0
        #: Why the last look failed, if it did.
        self.trouble: str | None = None

    async def keep(self, connection: Connection) -> None:
        link = Link(connection)
        try:
            while True:
                await self._look(link)
                await asyncio.sleep(_INTERVAL_SECONDS)
        finally:
            await link.disconnect()

    async def _look(self, link: Link) -> None:
        try:
            async with link.deadline(_ANSWER_SECONDS, "Asking Kafka"):
                await link.retry(link.refresh)
        except ClusterError as error:
            if self.trouble is None:
                log.warning("%s Calls are refused meanwhile.", error)
            self.trouble = redacted(str(error))
        else:
            if self.trouble is not None:
                log.info("Kafka answers again.")
            self.trouble = None
            self.heard_at = time.time()
