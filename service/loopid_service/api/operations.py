"""The service itself: alive, ready, and its metrics."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from loopid_service.api.dependencies import SiteDep
from loopid_service.metrics import exposition

router = APIRouter(tags=["service"])


class ServiceStatus(BaseModel):
    status: Literal["alive", "ready"]


@router.get("/healthz")
async def alive() -> ServiceStatus:
    """The process answers."""
    return ServiceStatus(status="alive")


@router.get("/readyz")
async def ready(_: SiteDep) -> ServiceStatus:
    """Kernels are compiled and the loops restored; 503 until then."""
    return ServiceStatus(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(
    request: Request,
    theta: Annotated[bool, Query(description="Add each loop's θ and standard errors.")] = False,
) -> Response:
    """Prometheus metrics. With `theta`, 503 until the server is ready."""
    service = request.app.state.service
    site = service.site if theta else service.unchecked
    text = await exposition(site, request.app.state.traffic, theta=theta)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
