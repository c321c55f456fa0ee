"""Samples over REST."""

from functools import partial

from fastapi import APIRouter, Request

from loopid.reports.service import Receipt
from loopid_service.api.dependencies import LoopId, SiteDep
from loopid_service.api.schemas import SamplesBody, ScanBody, json_body
from loopid_service.registry import feeds
from loopid_service.registry.jobs import Outcome
from loopid_service.web import bodies

router = APIRouter(prefix="/v1", tags=["samples"])


@router.post("/loops/{id}/samples", openapi_extra=json_body(SamplesBody))
async def send_samples(site: SiteDep, loop: LoopId, request: Request) -> Receipt:
    """Samples of one loop. The answer comes once they are on disk."""
    feed = await bodies.parse(await bodies.read(request), partial(feeds.loop_feed, loop))
    return _receipt(await site.submit(feed))


@router.post("/samples", openapi_extra=json_body(ScanBody))
async def send_scan(site: SiteDep, request: Request) -> Receipt:
    """One sample for each of many loops. The answer comes once they are on disk."""
    feed = await bodies.parse(await bodies.read(request), feeds.scan_feed)
    return _receipt(await site.submit(feed))


def _receipt(outcome: Outcome) -> Receipt:
    return Receipt(accepted=outcome.accepted, duplicates=outcome.duplicates)
