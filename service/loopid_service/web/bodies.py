"""Request bodies: read within a limit, and decoded without a Python object per sample."""

import asyncio
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import orjson
from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from loopid.errors import InputError, first_mistake
from loopid_service.abandonment import Departure, client_gone
from loopid_service.errors import RefusedError, UnavailableError
from loopid_service.web.json_limits import HARMLESS_BYTES, MAX_SPEC_VALUES, MAX_VALUES, check_shape
from loopid_service.web.long_json import parse_in_pieces
from loopid_service.web.traffic import CROWDED
from loopid_service.workers import BODIES, WRITING

M = TypeVar("M", bound=BaseModel)
R = TypeVar("R")

# Bytes of samples that would keep the event loop for more than a few milliseconds.
LONG_BODY = 256 << 10
GZIP_WINDOW = 16 + zlib.MAX_WBITS


async def read(request: Request) -> bytes:
    settings = request.app.state.service.settings
    limit, timeout = settings.max_body_bytes, settings.request_timeout
    encoding = request.headers.get("content-encoding", "").lower()
    if encoding not in ("", "identity", "gzip"):
        raise RefusedError(415, "Send the body plain, or as gzip.", "Content-Encoding")
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    try:
        async with asyncio.timeout(timeout):
            body = await _receive(request, limit)
    except TimeoutError:
        raise RefusedError(408, f"The body took over {timeout:g} s: split it.", "body") from None
    except ClientDisconnect:
        raise RefusedError(400, "The body was cut short.", "body") from None
    watch_client(request.receive)
    return await asyncio.to_thread(_inflate, body, limit) if encoding == "gzip" else body


def watch_client(receive: Receive) -> None:
    """From here on, work that this request waits for is given up if its client goes."""

    async def gone() -> None:
        while (await receive())["type"] != "http.disconnect":
            pass

    client_gone.set(Departure(gone))


def replaying(body: bytes) -> Receive:
    """For a request whose body has been read: it gives that again, and then the client's going."""
    departure, unread = client_gone.get(), [body]

    async def receive() -> Message:
        if unread:
            return {"type": "http.request", "body": unread.pop()}
        assert departure
        await asyncio.wait([departure.happened])
        return {"type": "http.disconnect"}

    return receive


async def _receive(request: Request, limit: int) -> bytes:
    traffic, body = request.app.state.traffic, bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            traffic.body_bytes += len(chunk)
            if len(body) > limit:
                raise _too_large(limit)
            if traffic.is_crowded(len(body), limit):
                raise UnavailableError(CROWDED)
        return bytes(body)
    finally:
        traffic.body_bytes -= len(body)


def _inflate(packed: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj(GZIP_WINDOW)
    try:
        body = inflater.decompress(packed, limit + 1)
    except zlib.error:
        raise RefusedError(400, "The body is not gzip.", "body") from None
    if len(body) > limit:
        raise _too_large(limit)
    if not inflater.eof or inflater.unused_data:
        raise RefusedError(400, "The body must be one whole gzip member.", "body")
    return body


def _too_large(limit: int) -> RefusedError:
    return RefusedError(413, f"The limit on a body is {limit} bytes, unpacked: split it.", "body")


def json_object(text: str | bytes, most_values: int = MAX_VALUES) -> dict[str, Any]:
    if len(text) > HARMLESS_BYTES or len(text) > most_values:
        check_shape(text, most_values)
    try:
        fields = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError("body", f"is not JSON ({error}); a missing value is null") from None
    if not isinstance(fields, dict):
        raise InputError("body", "must be a JSON object")
    return fields


def samples_object(text: str | bytes) -> dict[str, Any]:
    """`json_object` for a thread, with long arrays of numbers as NumPy arrays."""
    if len(text) > LONG_BODY:
        fields = parse_in_pieces(text.encode() if isinstance(text, str) else text)
        if isinstance(fields, dict):
            return fields
    return json_object(text)


async def parse(text: str | bytes, use: Callable[[dict[str, Any]], R]) -> R:
    """What `use` makes of a JSON object of samples. A long one is given to a thread."""
    if len(text) <= LONG_BODY:
        return use(json_object(text))
    return await BODIES.run(WRITING, lambda: use(samples_object(text)))


async def read_model(request: Request, model: type[M], whole: str = "spec") -> M:
    """The body as JSON whatever its content type, which plain `curl -d` gets wrong.

    `whole` is the field to name for a mistake that is no one field's.
    """
    try:
        return model.model_validate(json_object(await read(request) or b"{}", MAX_SPEC_VALUES))
    except ValidationError as error:
        first = error.errors()[0]
        raise first_mistake([{**first, "loc": first["loc"] or (whole,)}]) from None
