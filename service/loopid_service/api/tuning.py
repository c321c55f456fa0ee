"""From the process model to controller settings, and to other tools."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.responses import PlainTextResponse
from pydantic import Field, ValidationError, model_validator

from loopid.errors import first_mistake
from loopid.reports.tuning import TuningReport
from loopid.specs.tuning import USUAL_TERMS, ExportFormat, TuningOptions, completed
from loopid.tuning.advice import tune
from loopid.tuning.export import export
from loopid_service.analysis import fits, reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.api.dependencies import LoopId, RegistryDep
from loopid_service.api.process import Chosen, End, Exclude, Fit, Kind, Start, selection_of

router = APIRouter(prefix="/v1/loops/{id}", tags=["tuning"])


class TuningQuery(TuningOptions):
    fresh: bool = Field(default=False, description="Wait for a fit of every sample so far.")
    kind: Kind = None
    start: Start = None
    end: End = None
    exclude: Exclude = None
    fit: Fit = None

    @model_validator(mode="before")
    @classmethod
    def _from_first_client(cls, given: Any) -> Any:
        """The client of loopid 0.1 sends all three terms beside a block, chosen or not."""
        if given.get("block") and all(given.get(name) for name in USUAL_TERMS):
            return {k: v for k, v in given.items() if k not in USUAL_TERMS or v != USUAL_TERMS[k]}
        return given


@router.get("/tuning")
async def get_tuning(
    registry: RegistryDep, loop: LoopId, request: Request, query: Annotated[TuningQuery, Query()]
) -> TuningReport:
    """PI or PID settings beside the present ones. 409 unless the model is usable, or forced."""
    selection = await selection_of(query.kind, query.start, query.end, query.exclude, query.fit)
    saved = (await fits.read(registry, loop, query.fit)).tuning if query.fit else None
    # FastAPI fills in the defaults, as if the caller had chosen them.
    given = {name: value for name, value in query.given.items() if name in request.query_params}
    try:
        tuning = completed(given, registry.loop_entry(loop).spec, saved)
    except ValidationError as error:
        raise first_mistake(error.errors()) from None
    freshness = Freshness.of(query.fresh)
    known = await reports.get(registry, loop, "process", freshness)
    process = await reports.selected(registry, loop, known, selection, freshness)
    performance = (await reports.get(registry, loop, "performance", freshness)).performance
    return await reports.on_history(
        registry, loop, lambda s: tune(process, tuning, performance, s, selection), selection.fit
    )


@router.get("/export", response_class=PlainTextResponse)
async def export_model(process: Chosen, format: ExportFormat = "control") -> str:
    """The process model as source text for python-control, SciPy or MATLAB."""
    return export(process, format)
