"""Fits that are kept under a name."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from loopid.engine import saved_fits
from loopid.reports.fits import SavedFit
from loopid.specs.fits import FitRequest
from loopid.specs.selection import fit_name
from loopid.tuning.saving import to_save
from loopid_service.analysis import fits, reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.api.dependencies import LoopId, RegistryDep
from loopid_service.api.schemas import json_body
from loopid_service.errors import RefusedError
from loopid_service.web import bodies

router = APIRouter(prefix="/v1/loops/{id}/fits", tags=["fits"])


async def _name(
    name: Annotated[str, Path(description="Up to 100 printable characters, without '/'.")],
) -> str:
    return fit_name(name)


Name = Annotated[str, Depends(_name)]


@router.get("")
async def list_fits(registry: RegistryDep, loop: LoopId) -> list[SavedFit]:
    """The loop's saved fits, in the order of their last samples."""
    return saved_fits.listed(await fits.records(registry, loop))


@router.put(
    "/{name}",
    openapi_extra=json_body(FitRequest),
    responses={201: {"model": SavedFit, "description": "Created."}},
)
async def save_fit(
    registry: RegistryDep,
    loop: LoopId,
    name: Name,
    request: Request,
    response: Response,
    replace: Annotated[bool, Query(description="Discard another fit of this name.")] = False,
) -> SavedFit:
    """Keep a fit of the chosen data, with those samples, its settings and a note."""
    asked = await bodies.read_model(request, FitRequest, "body")
    life, chosen = registry.loop_entry(loop), asked.selection
    known = await reports.get(registry, loop, "performance", Freshness.FRESH)
    process = await reports.selected(registry, loop, known, chosen, Freshness.FRESH)
    source = await fits.read(registry, loop, chosen.fit) if chosen.fit else None
    made = await reports.on_history(
        registry,
        loop,
        lambda snapshot: to_save(snapshot, name, asked, process, known.performance, source),
        chosen.fit,
    )

    def written(records: fits.Attachments) -> fits.Attachments:
        if not registry.holds(life):
            raise RefusedError(409, f"{loop!r} was changed during the fit: ask again.", "id")
        parts = saved_fits.placed(records, made, replace)
        response.status_code = 200 if any(map(records.get, parts)) else 201
        return parts

    await fits.change(registry, loop, written)
    return made.fit


@router.get("/{name}")
async def get_fit(registry: RegistryDep, loop: LoopId, name: Name) -> SavedFit:
    """The fit as it was saved. `simulation?fit=` shows its samples."""
    return await fits.read(registry, loop, name)


@router.delete("/{name}", status_code=204)
async def delete_fit(registry: RegistryDep, loop: LoopId, name: Name) -> None:
    """A baseline that was pinned from it stays."""
    await fits.change(registry, loop, partial(saved_fits.removed, name=name))
