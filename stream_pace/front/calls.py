"""The two calls that send items, and the room that they take while they wait."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from aiohttp import web

from stream_pace.client.question import Question
from stream_pace.client.verbatim import VerbatimClient
from stream_pace.front import limits
from stream_pace.front.bodies import read_body, split_items
from stream_pace.front.failures import Failure, failure_of, json_response, refusal

DECIDE = "/v1/decide"
ITEMS = "/v1/items"


class Load:
    """What all the calls under way hold."""

    def __init__(self, max_items: int) -> None:
        self.max_items = max_items
        self.items = 0
        self.size_bytes = 0

    @contextlib.contextmanager
    def share(self) -> Iterator["Share"]:
        share = Share(self)
        try:
            yield share
        finally:
            self.items -= share.items
            self.size_bytes -= share.size_bytes


@dataclass
class Share:
    """What one call holds. Each method refuses the call if there is no room."""

    load: Load
    items: int = 0
    size_bytes: int = 0

    def add_items(self, count: int) -> None:
        limit = self.load.max_items
        if count > limit:
            message = f"The array has {count:,} items, and --max-waiting is {limit:,}."
            raise refusal(413, "too_many_items", message)
        if self.load.items + count > limit:
            raise _busy(f"{limit:,} items, its --max-waiting")
        self.items += count
        self.load.items += count

    def add_bytes(self, count: int) -> None:
        if self.load.size_bytes + count > limits.MAX_WAITING_BYTES:
            raise _busy(f"{limits.MAX_WAITING_BYTES:,} bytes")
        self.size_bytes += count
        self.load.size_bytes += count


def _busy(limit: str) -> Failure:
    return refusal(429, "too_many_calls", f"The calls at this front would exceed {limit}.")


async def answer(request: web.BaseRequest, client: VerbatimClient, share: Share) -> web.Response:
    items, is_array = split_items(await read_body(request, share.add_bytes))
    share.add_items(len(items))
    needs_outcome = request.path == DECIDE
    questions = await client.settle(items, needs_outcome)
    failures = list(map(failure_of, questions))
    if not is_array and failures[0]:
        raise failures[0]
    if failures and all(each and each.status == 503 for each in failures):
        assert failures[0] is not None
        raise failures[0]
    if not needs_outcome:
        return _acknowledged(questions, failures)
    if not is_array:
        return json_response(200, questions[0].value)
    outcomes = [
        failure.encode() if failure else question.value
        for question, failure in zip(questions, failures, strict=True)
    ]
    return json_response(200, b"[%b]" % b",".join(outcomes))


def _acknowledged(questions: list[Question], failures: list[Failure | None]) -> web.Response:
    failed = {position: each for position, each in enumerate(failures) if each}
    if not failed:
        return json_response(202, b'{"accepted":%d}' % len(questions))
    first = next(iter(failed.values()))
    raise Failure(
        504,
        "unconfirmed",
        f"Kafka has not acknowledged {len(failed):,} of the {len(questions):,} items, and has the "
        f"others. Of the first: {first.message}",
        may_have_been_sent=True,
        unacknowledged=list(failed),
    )
