"""The process model of a loop, and what follows from it."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from loopid.engine.codec import read_findings
from loopid.errors import InputError
from loopid.health.details import parameter_history
from loopid.health.forecast import forecast, is_recursive
from loopid.process import findings, response
from loopid.process.simulation import predict, replay
from loopid.reports.curves import (
    MOST_POINTS,
    FrequencyResponse,
    ParameterHistory,
    Simulation,
    TimeResponse,
)
from loopid.reports.process import Event, Findings, ProcessReport
from loopid.samples import read_plan
from loopid.specs.loop import ProcessKind
from loopid.specs.selection import Selection, fit_name, parse_selection
from loopid_service.access.read_only import read_only
from loopid_service.analysis import fits, overview, reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.api.dependencies import LoopId, RegistryDep
from loopid_service.api.schemas import json_body
from loopid_service.web import bodies
from loopid_service.workers import BODIES, READING, REPORTS

router = APIRouter(prefix="/v1/loops/{id}", tags=["process"])

Source = Literal["process", "recursive"]
Fresh = Annotated[bool, Query(description="Wait for a fit that takes in every sample so far.")]
Input = Annotated[str | None, Query(description="The first, if left out.")]
Duration = Annotated[float | None, Query(gt=0, description="Seconds; left out, until settled.")]
Points = Annotated[int, Query(ge=2, le=MOST_POINTS)]
Kind = Annotated[ProcessKind | None, Query(description="Fit this form, for this answer only.")]
Start = Annotated[str | None, Query(description="Fit from this time: seconds or ISO 8601.")]
End = Annotated[str | None, Query(description="Fit up to this time: seconds or ISO 8601.")]
Exclude = Annotated[
    list[str] | None, Query(description="Leave a range out of the fit, as START..END. Repeatable.")
]
Fit = Annotated[str | None, Query(description="Use the saved fit of this name.")]


async def _known(registry: RegistryDep, loop: LoopId, fresh: Fresh = False) -> Findings:
    return await reports.get(registry, loop, "process", Freshness.of(fresh))


Known = Annotated[Findings, Depends(_known)]


async def selection_of(
    kind: Kind = None,
    start: Start = None,
    end: End = None,
    exclude: Exclude = None,
    fit: Fit = None,
) -> Selection:
    chosen = {"kind": kind, "start": start, "end": end, "exclude": exclude or [], "fit": fit}
    return parse_selection(chosen)


SelectionDep = Annotated[Selection, Depends(selection_of)]


async def _selected(
    registry: RegistryDep, loop: LoopId, selection: SelectionDep, known: Known, fresh: Fresh = False
) -> ProcessReport:
    return await reports.selected(registry, loop, known, selection, Freshness.of(fresh))


Selected = Annotated[ProcessReport, Depends(_selected)]


async def _chosen(
    registry: RegistryDep,
    loop: LoopId,
    selection: SelectionDep,
    known: Known,
    fresh: Fresh = False,
    baseline: Annotated[bool, Query(description="Of the pinned model.")] = False,
) -> ProcessReport:
    if not baseline:
        return await reports.selected(registry, loop, known, selection, Freshness.of(fresh))
    if not selection.is_empty:
        raise InputError("baseline", "is not fitted again: leave out the choice of data")
    return findings.baseline(known)


Chosen = Annotated[ProcessReport, Depends(_chosen)]


class PlanBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    u: list[float] | dict[str, list[float]] = Field(description="For each of the next samples.")
    source: Source = Field(default="process", description="The model that predicts.")


@router.get("/process")
async def get_process(
    registry: RegistryDep, loop: LoopId, selection: SelectionDep, known: Known
) -> ProcessReport:
    """Gain, lags and dead time with intervals.

    With `kind`, `start`, `end` or `exclude`, it is a fit for this answer only. With `fit`, it is
    the model that was saved under that name.
    """
    return await reports.selected(registry, loop, known, selection, Freshness.FRESH)


@router.get("/events")
async def get_events(
    known: Known,
    after: int = 0,
    retunings: Annotated[bool, Query(description="Include those of the code `retuned`.")] = False,
) -> list[Event]:
    """The latest 200 events, oldest first, or those with an id above `after`."""
    return [event for event in findings.events(known, retunings=retunings) if event.id > after]


@router.put("/baseline")
async def pin_baseline(
    registry: RegistryDep, loop: LoopId, force: bool = False, fit: Fit = None
) -> ProcessReport:
    """Compare later models with the present or a saved one, which must be trusted or forced."""
    saved = None if fit is None else (await fits.read(registry, loop, fit_name(fit))).process
    pin = partial(findings.pinned, force=force, saved=saved)
    return findings.baseline(await reports.amend(registry, loop, pin))


@router.get("/baseline")
async def get_baseline(known: Known) -> ProcessReport:
    return findings.baseline(known)


@router.delete("/baseline", status_code=204)
async def clear_baseline(registry: RegistryDep, loop: LoopId) -> None:
    await reports.amend(registry, loop, findings.unpinned)


@router.get("/parameters")
async def get_parameters(
    registry: RegistryDep,
    loop: LoopId,
    known: Known,
    start: Annotated[str | None, Query(description="From this time: seconds or ISO 8601.")] = None,
    end: Annotated[str | None, Query(description="Up to this time.")] = None,
    points: Annotated[
        int | None, Query(ge=2, le=MOST_POINTS, description="At most, of each model.")
    ] = None,
) -> ParameterHistory:
    """θ over the loop's life with its standard errors, and the process model at each refit."""
    span = parse_selection({"start": start, "end": end})
    history = partial(parameter_history, findings=known, start=span.start, end=span.end)
    return await overview.read(registry, loop, partial(history, points=points), is_long=True)


@router.get("/response/step")
async def get_step_response(
    loop: LoopId,
    process: Chosen,
    input: Input = None,
    duration: Duration = None,
    points: Points = 200,
) -> TimeResponse:
    """The answer to a unit step, with its 95 % band."""
    return await REPORTS.run(loop, lambda: response.step(process, input, duration, points))


@router.get("/response/empirical")
async def get_empirical_response(
    registry: RegistryDep,
    loop: LoopId,
    process: Selected,
    selection: SelectionDep,
    input: Input = None,
    duration: Duration = None,
    points: Points = 200,
) -> TimeResponse:
    """The step response that the fitted samples show with no form assumed, with its 95 % band."""
    return await reports.on_history(
        registry,
        loop,
        lambda s: response.empirical(s, process, input, duration, points),
        selection.fit,
    )


@router.get("/response/impulse")
async def get_impulse_response(
    loop: LoopId,
    process: Chosen,
    input: Input = None,
    duration: Duration = None,
    points: Points = 200,
) -> TimeResponse:
    """The answer to a unit impulse, with its 95 % band."""
    return await REPORTS.run(loop, lambda: response.impulse(process, input, duration, points))


@router.get("/response/frequency")
async def get_frequency_response(
    loop: LoopId, process: Chosen, input: Input = None, points: Points = 200
) -> FrequencyResponse:
    """Gain and phase, with their 95 % bands."""
    return await REPORTS.run(loop, lambda: response.frequency(process, input, points))


@router.get("/simulation")
async def get_simulation(
    registry: RegistryDep,
    loop: LoopId,
    process: Selected,
    selection: SelectionDep,
    points: Points = 2000,
) -> Simulation:
    """Retained history beside the process model's simulation of it."""
    return await reports.on_history(
        registry, loop, lambda s: replay(s, process, points), selection.fit
    )


@router.post("/predict", openapi_extra=json_body(PlanBody))
@read_only
async def predict_output(
    registry: RegistryDep,
    loop: LoopId,
    selection: SelectionDep,
    request: Request,
    fresh: Fresh = False,
    source: Annotated[Source | None, Query(description="As in the body.")] = None,
) -> TimeResponse:
    """The output over the next samples, if the inputs take these values. Changes nothing."""
    inputs = registry.loop_entry(loop).spec.inputs
    plan, asked = await _read_plan(request, inputs, source)
    if is_recursive(asked, selection):
        stored = read_findings(await registry.findings(registry.loop_entry(loop)))
        return await reports.on_history(registry, loop, lambda s: forecast(s, stored, plan))
    known = await reports.get(registry, loop, "process", Freshness.of(fresh))
    process = await reports.selected(registry, loop, known, selection, Freshness.of(fresh))
    return await reports.on_history(registry, loop, lambda s: predict(s, process, plan))


async def _read_plan(request: Request, inputs: list[str], source: str | None) -> tuple[Any, object]:
    """The planned inputs and the source. A long body is not held while the request waits."""
    body = await bodies.read(request)

    def parse() -> tuple[Any, object]:
        fields = bodies.samples_object(body)
        asked = fields.pop("source", source or "process")
        if set(fields) != {"u"}:
            raise InputError("u", "must be the body's only field, besides source")
        if source not in (None, str(asked)) or not isinstance(asked, str):
            raise InputError("source", 'must be "process" or "recursive", in query and body alike')
        read_plan(fields["u"], inputs)
        return fields["u"], asked

    return await BODIES.run(READING, parse)
