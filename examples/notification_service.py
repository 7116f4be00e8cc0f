"""A web service that picks notifications.

    stream-pace worker --markets examples/markets.toml &
    python examples/notification_service.py 8080 &
    curl '127.0.0.1:8080/notification?user=42&like=0.6&story_daily_digest=0.2'

It has two ways to send less, which need no setting of the market:

- With --reserve, an agent named "nobody" values every item at 1, and what it wins is not sent.
  Run the worker on examples/sending_less.toml, which gives that agent its weight.
- A request to /chance is not decided at once. Each user gets at most one notification per window,
  decided on each agent's highest value in it. A real service would store the open window.
"""

import argparse
import asyncio
import contextlib
import json
from collections.abc import AsyncIterator

from aiohttp import web

from stream_pace import AsyncClient, ClusterError, Rejected

NOBODY = "nobody"
CLIENT = web.AppKey("client", AsyncClient)
OPTIONS = web.AppKey("options", argparse.Namespace)
#: By user, each agent's highest value in the open window.
WINDOW = web.AppKey("window", dict)


def read_scores(request: web.Request) -> tuple[str | None, dict[str, float]]:
    """A real service would ask its models what each kind of notification is worth to the user."""
    scores = dict(request.query)
    user = scores.pop("user", None)
    try:
        return user, {kind: float(score) for kind, score in scores.items()}
    except ValueError:
        text = json.dumps({"error": "Every score must be a number."})
        raise web.HTTPBadRequest(text=text, content_type="application/json") from None


async def choose(app: web.Application, user: str | None, values: dict[str, float]) -> web.Response:
    if app[OPTIONS].reserve:
        values = values | {NOBODY: 1}
    try:
        decision = await app[CLIENT].decide(values, meta={"user": user}, timeout_seconds=5)
    except Rejected as error:
        return web.json_response({"error": str(error), "reason": error.reason}, status=400)
    except ClusterError as error:  # DecisionTimeout is one. The user simply gets no notification.
        return web.json_response({"error": str(error)}, status=503)
    notification = None if decision.winner == NOBODY else decision.winner
    return web.json_response({"user": user, "notification": notification, "seq": decision.seq})


async def pick(request: web.Request) -> web.Response:
    return await choose(request.app, *read_scores(request))


async def note_chance(request: web.Request) -> web.Response:
    user, values = read_scores(request)
    highest = request.app[WINDOW].setdefault(user, {})
    for kind, value in values.items():
        highest[kind] = max(value, highest.get(kind, 0))
    return web.Response(status=202)


async def close_window(app: web.Application) -> None:
    """Printing stands in for sending."""
    window = app[WINDOW].copy()
    app[WINDOW].clear()
    for answer in await asyncio.gather(*(choose(app, *chance) for chance in window.items())):
        print(answer.text, flush=True)


async def close_windows(app: web.Application, stopping: asyncio.Event) -> None:
    while not stopping.is_set():
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), app[OPTIONS].window)
        await close_window(app)


async def connect(app: web.Application) -> AsyncIterator[None]:
    """The service's lifespan. Closing the client here flushes it, whichever way the server exits.

    One client serves every request. It finds Kafka through the STREAM_PACE_* variables.
    """
    stopping = asyncio.Event()
    async with AsyncClient() as app[CLIENT]:
        closing = asyncio.create_task(close_windows(app, stopping))
        yield
        stopping.set()
        await closing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A web service that picks notifications.")
    parser.add_argument("port", type=int, nargs="?", default=8080)
    parser.add_argument("--reserve", action="store_true", help='let "nobody" bid on every item')
    parser.add_argument("--window", type=float, default=60, help="seconds per window")
    service = web.Application()
    service[OPTIONS] = parser.parse_args()
    service[WINDOW] = {}
    service.cleanup_ctx.append(connect)
    service.router.add_get("/notification", pick)
    service.router.add_get("/chance", note_chance)
    web.run_app(service, host="127.0.0.1", port=service[OPTIONS].port)
