"""A web service that picks a notification for each request.

stream-pace worker --markets examples/markets.toml &
python examples/notification_service.py 8080 &
curl '127.0.0.1:8080/notification?user=42&like=0.6&story_daily_digest=0.2'
"""

import sys
from collections.abc import AsyncIterator

from aiohttp import web

from stream_pace import AsyncClient, ClusterError, Rejected

CLIENT = web.AppKey("client", AsyncClient)


async def pick(request: web.Request) -> web.Response:
    """A real service would ask its models what each kind of notification is worth to the user."""
    scores = dict(request.query)
    user = scores.pop("user", None)
    try:
        values = {kind: float(score) for kind, score in scores.items()}
    except ValueError:
        return web.json_response({"error": "Every score must be a number."}, status=400)
    try:
        decision = await request.app[CLIENT].decide(values, meta={"user": user}, timeout_seconds=5)
    except Rejected as error:
        return web.json_response({"error": str(error), "reason": error.reason}, status=400)
    except ClusterError as error:  # DecisionTimeout is one. The user simply gets no notification.
        return web.json_response({"error": str(error)}, status=503)
    return web.json_response({"user": user, "notification": decision.winner, "seq": decision.seq})


async def connect(app: web.Application) -> AsyncIterator[None]:
    """One client serves every request. It finds Kafka through the STREAM_PACE_* variables."""
    async with AsyncClient() as app[CLIENT]:
        yield


if __name__ == "__main__":
    service = web.Application()
    service.cleanup_ctx.append(connect)
    service.router.add_get("/notification", pick)
    web.run_app(service, host="127.0.0.1", port=int(sys.argv[1]) if sys.argv[1:] else 8080)
