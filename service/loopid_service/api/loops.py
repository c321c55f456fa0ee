"""Creating, listing and steering loops."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from loopid.reports.health import Status
from loopid.reports.performance import Verdict
from loopid.reports.service import LoopPage, LoopSummary, Show, Sort
from loopid.specs.loop import LoopSpec
from loopid.specs.selection import Rewind
from loopid_service.analysis import listing
from loopid_service.analysis.summary import summary
from loopid_service.api.dependencies import LoopId, RegistryDep, SearchText, SiteDep
from loopid_service.api.schemas import BINARY, MERGE_PATCH, json_body
from loopid_service.web import bodies
from loopid_service.web.json_limits import MAX_SPEC_VALUES

router = APIRouter(prefix="/v1/loops", tags=["loops"])

Replace = Annotated[bool, Query(description="Discard an existing loop with this id.")]
_CREATED: dict[int | str, dict[str, Any]] = {201: {"model": LoopSpec, "description": "Created."}}


@router.get("")
async def list_loops(
    site: SiteDep,
    status: Status | None = None,
    verdict: Verdict | None = None,
    area: Annotated[str | None, Query(max_length=200, description="As in `about`.")] = None,
    q: SearchText = "",
    sort: Sort = "id",
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    show: Show | None = None,
    reverse: Annotated[bool, Query(description="Turn the order round.")] = False,
    tally: Annotated[bool, Query(description="Add the plant's `tally` and `areas`.")] = False,
) -> LoopPage:
    """Summaries of the loops that pass the filters, by default in the order of their ids."""
    wanted = listing.Wanted(status, q, offset, limit)
    page = await listing.page(site, wanted, listing.Triage(verdict, sort, area, show, reverse))
    return await listing.with_tally(site, page) if tally else page


@router.put("/{id}", openapi_extra=json_body(LoopSpec), responses=_CREATED)
async def put_loop(
    registry: RegistryDep,
    loop: LoopId,
    request: Request,
    response: Response,
    replace: Replace = False,
) -> LoopSpec:
    """Create a loop. The same spec again changes nothing; another is 409 without `replace`."""
    spec = await bodies.read_model(request, LoopSpec)
    response.status_code = 201 if await registry.put(loop, spec, replace) else 200
    return spec


@router.patch("/{id}", openapi_extra=MERGE_PATCH)
async def patch_loop(registry: RegistryDep, loop: LoopId, request: Request) -> LoopSpec:
    """Change the spec by a JSON merge patch. Samples, tests, days and findings stay."""
    return await registry.patch(
        loop, bodies.json_object(await bodies.read(request), MAX_SPEC_VALUES)
    )


@router.get("/{id}")
async def get_spec(registry: RegistryDep, loop: LoopId) -> LoopSpec:
    return registry.loop_entry(loop).spec


@router.delete("/{id}", status_code=204)
async def delete_loop(registry: RegistryDep, loop: LoopId) -> None:
    await registry.command(loop, "delete")


@router.post("/{id}/reset")
async def reset_loop(registry: RegistryDep, loop: LoopId) -> LoopSummary:
    """Forget every sample and start again from the spec."""
    await registry.reset(loop)
    return summary(registry, registry.loop_entry(loop))


@router.post("/{id}/rewind", openapi_extra=json_body(Rewind))
async def rewind_loop(registry: RegistryDep, loop: LoopId, request: Request) -> LoopSummary:
    """Take back the samples after a time, and what was learnt from them, for corrected ones."""
    await registry.rewind(loop, (await bodies.read_model(request, Rewind, whole="body")).to)
    return summary(registry, registry.loop_entry(loop))


@router.post("/{id}/freeze")
async def freeze_loop(registry: RegistryDep, loop: LoopId) -> LoopSummary:
    """Hold θ and P. Samples are still taken, and health shows how the held model fits them."""
    await registry.command(loop, "freeze")
    return summary(registry, registry.loop_entry(loop))


@router.post("/{id}/resume")
async def resume_loop(registry: RegistryDep, loop: LoopId) -> LoopSummary:
    """Learn again after a freeze."""
    await registry.command(loop, "resume")
    return summary(registry, registry.loop_entry(loop))


@router.get("/{id}/state", response_class=Response, responses={200: BINARY})
async def export_state(registry: RegistryDep, loop: LoopId) -> Response:
    """Everything about the loop, for an import or `loopid.Loop.from_state`."""
    return Response(await registry.export_state(loop), media_type="application/octet-stream")


@router.put("/{id}/state", openapi_extra={"requestBody": BINARY}, responses=_CREATED)
async def import_state(
    registry: RegistryDep,
    loop: LoopId,
    request: Request,
    response: Response,
    replace: Replace = False,
) -> LoopSpec:
    """Create a loop that carries on, bit for bit, from an export."""
    is_new = await registry.import_state(loop, await bodies.read(request), replace)
    response.status_code = 201 if is_new else 200
    return registry.loop_entry(loop).spec
