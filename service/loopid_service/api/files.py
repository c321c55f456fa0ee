"""Uploaded files, through the same reader as `loopid fit`."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Annotated, TypeVar

from fastapi import APIRouter, FastAPI, Query, Request, Response

from loopid.errors import LoopidError
from loopid_service.abandonment import unless_abandoned
from loopid_service.access.read_only import read_only
from loopid_service.api.dependencies import LoopId, RegistryDep, SiteDep
from loopid_service.api.schemas import BINARY
from loopid_service.errors import UnconfirmedError
from loopid_service.registry import feeds
from loopid_service.registry.entries import Feed
from loopid_service.uploads import reading
from loopid_service.uploads.reading import LoadQuery, PreviewQuery
from loopid_service.uploads.worker import Worker
from loopid_service.web import bodies
from loopid_tags.files.loaded import Loaded
from loopid_tags.files.preview import Preview

Q = TypeVar("Q")
R = TypeVar("R")


@asynccontextmanager
async def _with_worker(app: FastAPI) -> AsyncIterator[None]:
    worker = app.state.uploads = Worker(app.state.service.settings)
    try:
        yield
    finally:
        worker.stop()


router = APIRouter(prefix="/v1", tags=["files"], lifespan=_with_worker)


@router.post("/files/preview", response_model=Preview, openapi_extra={"requestBody": BINARY})
@read_only
async def preview_file(request: Request, query: Annotated[PreviewQuery, Query()]) -> Response:
    """The file's tags and first rows. Changes nothing."""
    preview = await _read(request, reading.preview, query)
    return Response(preview, media_type="application/json")


@router.post("/loops/{id}/file", openapi_extra={"requestBody": BINARY})
async def load_file(
    site: SiteDep,
    registry: RegistryDep,
    loop: LoopId,
    request: Request,
    query: Annotated[LoadQuery, Query()],
) -> Loaded:
    """Make a loop of a file's columns."""
    upload = await _read(request, reading.load, query)
    feed = feeds.not_ahead(Feed([loop], upload.samples))
    if query.replace:
        counts = await registry.replace(loop, upload.spec, upload.samples)
        site.totals["accepted"] += counts.accepted
        site.totals["duplicates"] += counts.duplicates
        return Loaded(accepted=counts.accepted, duplicates=counts.duplicates, notes=upload.notes)
    is_new = await registry.put(loop, upload.spec, replace=False, same_signals=True)
    try:
        counts = await site.submit(feed)
    except LoopidError as error:
        if is_new and not isinstance(error, UnconfirmedError):
            with suppress(LoopidError):
                await registry.command(loop, "delete")
        raise
    return Loaded(accepted=counts.accepted, duplicates=counts.duplicates, notes=upload.notes)


async def _read(request: Request, job: Callable[[bytes, Q], R], query: Q) -> R:
    worker: Worker = request.app.state.uploads
    data = await bodies.read(request)
    return await unless_abandoned(asyncio.ensure_future(worker.run(job, data, query)))
