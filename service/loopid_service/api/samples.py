"""Samples over REST."""

from fastapi import APIRouter, Request

from loopid.reports.service import Receipt
from loopid_service.api import bodies
from loopid_service.api.dependencies import LoopId, Whole
from loopid_service.api.schemas import SamplesBody, ScanBody, json_body

router = APIRouter(prefix="/v1", tags=["samples"])


@router.post("/loops/{id}/samples", openapi_extra=json_body(SamplesBody))
async def send_samples(site: Whole, loop: LoopId, request: Request) -> Receipt:
    """Samples of one loop. The answer comes once they are on disk."""
    feed = bodies.loop_feed(loop, bodies.json_object(await bodies.read(request)))
    return Receipt(**(await site.submit(feed))._asdict())


@router.post("/samples", openapi_extra=json_body(ScanBody))
async def send_scan(site: Whole, request: Request) -> Receipt:
    """One sample for each of many loops. The answer comes once they are on disk."""
    feed = bodies.scan_feed(bodies.json_object(await bodies.read(request)))
    return Receipt(**(await site.submit(feed))._asdict())
