"""A schema registry with Confluent's API: asking it politely, and remembering what it said."""

import re
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from cachetools import LRUCache

from stream_pace.errors import ClusterError, ConfigError
from stream_pace.events.items.formats import FORMATS, schema_of
from stream_pace.events.items.framing import Schema
from stream_pace.host.tls import tls_context
from stream_pace.host.web import NoAnswerError, Server, split_credentials

URL = "schema.registry.url"
MAX_REQUESTS_PER_SECOND = 50
_BURST = 20
_REQUEST_SECONDS = 30.0
#: In characters of schemas. Each counts as a thousandth at least, so at most 1,000 are kept.
_CACHE_SIZE = 32_000_000
_MAX_REFERENCES = 100
#: The error codes for no such subject, version and schema.
_NOT_FOUND = (40401, 40402, 40403)
#: Starts the name of a subject that is not in the default context.
_CONTEXT = re.compile(r":\.[^:]*:")


class Registry:
    """Any thread may call ``known``. One at a time calls ``fetch``."""

    def __init__(self, settings: Mapping[str, str], topic: str | None = None) -> None:
        """``topic`` is the one that the items are read from."""
        #: Ids are unique only within a context, and the subject tells the registry which is meant.
        self._queries = [f"?subject={quote(topic, safe='')}-value", ""] if topic else [""]
        source = settings.get("basic.auth.credentials.source", "USER_INFO").upper()
        if source not in ("USER_INFO", "URL", "SASL_INHERIT"):
            raise ConfigError(
                "basic.auth.credentials.source must be USER_INFO, URL or SASL_INHERIT."
            )
        user_info = settings.get("basic.auth.user.info")
        if source == "SASL_INHERIT":
            user_info = f"{settings.get('sasl.username')}:{settings.get('sasl.password')}"
        if user_info is not None and ":" not in user_info:
            raise ConfigError("basic.auth.user.info must be like user:password.")
        places = [split_credentials(URL, url) for url in settings[URL].split(",")]
        has_tls = any(url.startswith("https") for url, _ in places)
        tls = tls_context(settings, "schema.registry.ssl.") if has_tls else None
        self._servers = deque(Server(url.rstrip("/"), tls, user_info or own) for url, own in places)
        self._cache: LRUCache[int, tuple[Schema, int]] = LRUCache(_CACHE_SIZE, lambda kept: kept[1])
        self._caching = threading.Lock()
        self._free_at = 0.0

    @property
    def name(self) -> str:
        return f"The schema registry at {self._servers[0].url}"

    def known(self, id: int) -> Schema | None:
        with self._caching:
            return self._cache.get(id, (None, 0))[0]

    def fetch(self, id: int) -> Schema | None:
        """None only if every server that answers says that it has no such schema at present."""
        if schema := self.known(id):
            return schema
        # Under another naming strategy, a schema's subject is not the topic's.
        answers = (self._get(f"/schemas/ids/{id}{query}") for query in self._queries)
        answer = next(filter(None, answers), None)
        if answer is None:
            return None
        kind = str(answer.get("schemaType") or "AVRO")
        texts = []
        if kind in FORMATS and FORMATS[kind].needs_texts:
            texts = [*self._referenced(answer, {}), answer["schema"]]
        if None in texts:
            return None
        schema = schema_of(id, kind, texts)
        size = min(max(sum(map(len, texts)), _CACHE_SIZE // 1_000), _CACHE_SIZE)
        with self._caching:
            self._cache[id] = schema, size
        return schema

    def _referenced(self, answer: Any, seen: dict[str, None]) -> list[str | None]:
        """The schemas that one refers to, each after those that it refers to in turn."""
        texts: list[str | None] = []
        try:
            paths = [
                f"/subjects/{_subject(each['subject'], answer)}/versions/{int(each['version'])}"
                for each in answer.get("references") or []
            ]
        except (LookupError, TypeError, ValueError):
            raise ClusterError(f"{self.name} gave references that cannot be read.") from None
        for path in paths:
            # Past the limit, the schema has names that are not defined, and its items say so.
            if path not in seen and len(seen) < _MAX_REFERENCES:
                seen[path] = None
                part = self._get(f"{path}?deleted=true")
                texts += [*self._referenced(part, seen), part["schema"]] if part else [None]
        return texts

    def _get(self, path: str) -> Any:
        """Try each server in turn, from the last that had an answer. One may lag behind another."""
        failures = []
        for _ in range(len(self._servers)):
            try:
                if answer := self._ask(path):
                    return answer
            except ClusterError as error:
                failures.append(error)
            self._servers.rotate(-1)
        if len(failures) == len(self._servers):
            raise failures[-1]
        return None

    def _ask(self, path: str) -> Any:
        now = time.monotonic()
        interval = 1 / MAX_REQUESTS_PER_SECOND
        self._free_at = max(self._free_at, now - _BURST * interval) + interval
        time.sleep(max(self._free_at - now, 0))
        try:
            status, answer = self._servers[0].ask(path, _REQUEST_SECONDS)
        except NoAnswerError as error:
            raise ClusterError(f"{self.name} {error}. Check it, and {URL}.") from None
        if status == 200 and isinstance(answer.get("schema"), str):
            return answer
        # A 404 alone may be a proxy's, or that of a wrong path.
        if status == 404 and answer.get("error_code") in _NOT_FOUND:
            return None
        if status in (401, 403):
            raise ClusterError(
                f"{self.name} refused our login ({status}). Check basic.auth.user.info."
            )
        raise ClusterError(
            f"{self.name} answered with status {status} and no schema. "
            f"Check its log, and that {URL} has the path of its Confluent API."
        )


def _subject(name: str, referrer: Any) -> str:
    """For a path. A reference that names no context is in that of the schema which has it."""
    context = _CONTEXT.match(str(referrer.get("subject")))
    if context and not _CONTEXT.match(name):
        name = context[0] + name
    return quote(name, safe="")
