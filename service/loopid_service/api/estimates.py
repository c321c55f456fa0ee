"""Many loops' estimates in one answer, as a historian polls them."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from loopid.errors import InputError
from loopid.reports.service import Estimates
from loopid_service.access.read_only import read_only
from loopid_service.analysis import estimates
from loopid_service.analysis.estimates import Wanted
from loopid_service.api.dependencies import SiteDep
from loopid_service.api.schemas import json_body
from loopid_service.pacing import READERS, Pace
from loopid_service.site.interface import Site
from loopid_service.web import bodies

router = APIRouter(prefix="/v1", tags=["models"])

# Entries of a column that are written in about a millisecond.
PIECE = 2048


class LoopsBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    loops: list[str] = Field(description="Ids. An unknown one gets null in every column.")


@router.get("/estimates", response_model=Estimates)
async def get_estimates(
    site: SiteDep, q: Annotated[str, Query(max_length=200, description="Text in the id.")] = ""
) -> Response:
    """θ, standard errors, gain and status of all loops, as columns in the order of the ids."""
    return await _answer(site, Wanted(text=q))


@router.post("/estimates", response_model=Estimates, openapi_extra=json_body(LoopsBody))
@read_only
async def get_named_estimates(site: SiteDep, request: Request) -> Response:
    """The same of the loops that are named, in that order. Changes nothing."""
    fields = await bodies.parse(await bodies.read(request), dict)
    loops = fields.pop("loops", None)
    if fields or not isinstance(loops, list) or not {str}.issuperset(map(type, loops)):
        raise InputError("loops", "must be the body's only field, and a list of loop ids")
    if len(loops) > site.settings.max_loops:
        raise InputError("loops", f"has over {site.settings.max_loops} ids")
    estimates.check_repeats(loops)
    return await _answer(site, Wanted(loops))


async def _answer(site: Site, wanted: Wanted) -> Response:
    await READERS.give_way()
    found, pace, fields = await estimates.columns(site, wanted), Pace(READERS), []
    for name, column in found.items():
        pieces = []
        for start in range(0, len(column), PIECE):
            pieces.append(orjson.dumps(column[start : start + PIECE])[1:-1])
            await pace.keep()
        fields.append(b'"%b":[%b]' % (name.encode(), b",".join(pieces)))
    return Response(b"{%b}" % b",".join(fields), media_type="application/json")
