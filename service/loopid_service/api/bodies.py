"""Request bodies: read within a limit, and decoded without a Python object per sample."""

import time
from typing import Any, TypeVar

import numpy as np
import orjson
from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from loopid.errors import InputError, first_mistake
from loopid.samples import T, parse_samples
from loopid_service.errors import RefusedError
from loopid_service.registry.entries import Feed

M = TypeVar("M", bound=BaseModel)

# A later time would make every true sample a duplicate until the clock caught up.
MAX_AHEAD = 86_400


async def read(request: Request) -> bytes:
    limit = request.app.state.service.settings.max_body_bytes
    too_large = RefusedError(413, f"The limit on a body is {limit} bytes: split it.", "body")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise RefusedError(400, "The body was cut short.", "body") from None
    return bytes(body)


def json_object(text: str | bytes) -> dict[str, Any]:
    try:
        fields = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError("body", f"is not JSON ({error}); a missing value is null") from None
    if not isinstance(fields, dict):
        raise InputError("body", "must be a JSON object")
    return fields


async def read_model(request: Request, model: type[M]) -> M:
    """The body as JSON whatever its content type, which plain `curl -d` gets wrong."""
    try:
        return model.model_validate(json_object(await read(request) or b"{}"))
    except ValidationError as error:
        raise first_mistake(error.errors()) from None


def loop_feed(loop_id: str, fields: dict[str, Any]) -> Feed:
    return _not_ahead(Feed([loop_id], parse_samples(fields)))


def scan_feed(fields: dict[str, Any]) -> Feed:
    loops = fields.pop("loops", None)
    if not isinstance(loops, list) or not {str}.issuperset(map(type, loops)):
        raise InputError("loops", "must be a list of loop ids")
    samples = parse_samples(fields, shared_time=True)
    if samples.length != len(loops):
        raise InputError("y", f"has {samples.length} values for {len(loops)} loops")
    return _not_ahead(Feed(loops, samples))


def _not_ahead(feed: Feed) -> Feed:
    t = feed.samples.columns[T]
    latest = t if isinstance(t, float) else np.max(t, initial=0.0)
    if latest > time.time() + MAX_AHEAD:
        raise InputError("t", f"{latest:.0f} is more than a day ahead of the server's clock")
    return feed
