"""Callers of the HTTP front, and of ``AsyncClient`` in any release.

As a program, it takes a bootstrap address and an app, and prints the rate of ``AsyncClient``.
"""

import asyncio
import http.client
import json
import sys
import time
from contextlib import closing

from stream_pace import AsyncClient

VALUES = {f"a{agent}": (agent + 1) / 11 for agent in range(10)}
ITEM = {"market": "m0", "values": VALUES, "meta": {"user": 42, "surface": "home"}}


def front_calls(port, count):
    """Each call's seconds, made one at a time on one connection."""
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as link:
        for _ in range(count):
            began = time.perf_counter()
            body = json.dumps(ITEM).encode()
            link.request("POST", "/v1/decide", body, {"Content-Type": "application/json"})
            assert json.load(link.getresponse())["winner"]
            yield time.perf_counter() - began


async def front_rate(port, callers, array_items=None, seconds=8):
    """Decisions per second. It speaks bare HTTP, since it shares its cores with the front."""
    body = json.dumps([ITEM] * array_items if array_items else ITEM).encode()
    request = b"POST /v1/decide HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    request += b"Content-Length: %d\r\n\r\n%b" % (len(body), body)

    async def call():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        decided = 0
        while time.perf_counter() < began + seconds:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            size = int(head.partition(b"Content-Length: ")[2].partition(b"\r")[0])
            decided += (await reader.readexactly(size)).count(b'"winner"')
        writer.close()
        return decided

    began = time.perf_counter()
    counts = await asyncio.gather(*(call() for _ in range(callers)))
    return sum(counts) / (time.perf_counter() - began)


async def async_client_rate(bootstrap, app, count=50_000, in_flight=5_000):
    async def ask():
        for _ in range(count // in_flight):
            await client.decide(**ITEM)

    async with AsyncClient(bootstrap, app) as client:
        await client.decide(**ITEM)
        began = time.perf_counter()
        await asyncio.gather(*(ask() for _ in range(in_flight)))
        return count / (time.perf_counter() - began)


if __name__ == "__main__":
    print(asyncio.run(async_client_rate(*sys.argv[1:])))
