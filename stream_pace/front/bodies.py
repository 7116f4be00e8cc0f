"""A call's body, as the bytes of each item. What an item says is for a worker to judge."""

import asyncio
import codecs
from collections.abc import Callable

import msgspec
from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from stream_pace.front import limits
from stream_pace.front.failures import JSON, Failure, refusal

_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_one = msgspec.json.Decoder(msgspec.Raw).decode


def check_headers(request: web.BaseRequest) -> None:
    """Refuse a body before it is read."""
    is_encoded = request.headers.get("Content-Encoding", "identity").lower() != "identity"
    if request.content_type != JSON or is_encoded:
        message = f"Send UTF-8 JSON, uncompressed, with the header Content-Type: {JSON}."
        raise refusal(415, "unsupported_media_type", message)
    if (request.content_length or 0) > limits.MAX_BODY_BYTES:
        raise _too_large()


async def read_body(request: web.BaseRequest, count_bytes: Callable[[int], None]) -> bytes:
    """``count_bytes`` is told of each part as it arrives, and may refuse it."""
    expects_leave = request.headers.get("Expect", "").lower() == "100-continue"
    if expects_leave and request.version == HttpVersion11 and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while part := await request.content.readany():
                body += part
                if len(body) > limits.MAX_BODY_BYTES:
                    raise _too_large()
                count_bytes(len(part))
    except TimeoutError:
        message = f"The body did not arrive within {limits.BODY_SECONDS:g} s."
        raise refusal(408, "too_slow", message) from None
    except (web.RequestPayloadError, HttpProcessingError):
        raise refusal(400, "bad_request", "The body is not framed as its headers say.") from None
    return bytes(body)


def split_items(body: bytes) -> tuple[list[bytes], bool]:
    """The items, and whether they came as an array."""
    content = body.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n")
    is_array = content.startswith(b"[")
    try:
        content.decode()
        items = _decode_array(content) if is_array else [_decode_one(content)]
    except UnicodeError:
        raise refusal(400, "not_json", "The body is not UTF-8. Encode the JSON so.") from None
    except msgspec.DecodeError as error:
        raise refusal(400, "not_json", f"The body is not JSON: {error}.") from None
    except RecursionError:
        raise refusal(400, "not_json", "The body nests too deeply to be read.") from None
    if len(items) > limits.MAX_ARRAY_ITEMS:
        message = f"The array has {len(items):,} items. The limit is {limits.MAX_ARRAY_ITEMS:,}."
        raise refusal(413, "too_many_items", message)
    return list(map(bytes, items)), is_array


def _too_large() -> Failure:
    return refusal(413, "too_large", f"The body exceeds {limits.MAX_BODY_BYTES:,} bytes.")
