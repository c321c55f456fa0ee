"""The alerts of all loops."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from loopid.reports.alerts import MAX_ALERT_ID, Alert, AlertPage
from loopid.specs.alerts import Acknowledging
from loopid_service.alerts import listing
from loopid_service.api.dependencies import SiteDep
from loopid_service.api.schemas import json_body
from loopid_service.web import bodies

router = APIRouter(prefix="/v1/alerts", tags=["alerts"])

LONGEST_PAGE = 1000


class AlertQuery(BaseModel):
    after: int = Field(default=0, ge=0, le=MAX_ALERT_ID, description="Only those of higher ids.")
    area: str | None = Field(default=None, max_length=200, description="That of a spec's `about`.")
    loop: str | None = Field(default=None, max_length=200, description="Only those that name it.")
    open: bool | None = Field(default=None, description="Only the open, or only the cleared.")
    limit: int = Field(default=LONGEST_PAGE, ge=1, le=LONGEST_PAGE)


@router.get("", response_model=AlertPage)
async def list_alerts(site: SiteDep, query: Annotated[AlertQuery, Query()]) -> Response:
    """The alerts of all loops, oldest first. To miss none, ask for those after the last id."""
    page = await listing.page(
        site, listing.Wanted(query.after, query.limit, query.area, query.open, loop=query.loop)
    )
    return Response(page.model_dump_json(), media_type="application/json")


@router.post("/{id}/acknowledge", openapi_extra=json_body(Acknowledging))
async def acknowledge_alert(
    site: SiteDep, id: Annotated[int, Path(description="The alert's.")], request: Request
) -> Alert:
    """Say that somebody knows of an alert, with a note; or with `until`, shelve it until then."""
    given = await bodies.read_model(request, Acknowledging, whole="body")
    return await listing.acknowledge(site, id, given)
