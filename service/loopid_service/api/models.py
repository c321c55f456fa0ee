"""The recursive model of a loop."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from loopid.engine.snapshot import Snapshot
from loopid.health.details import residual_report
from loopid.health.validation import validate
from loopid.reports.curves import ResidualReport
from loopid.reports.health import HealthReport, Validation
from loopid.reports.model import Candidate, CovarianceReport, ModelReport
from loopid.specs.estimators import EstimatorChange
from loopid_service.access.read_only import read_only
from loopid_service.analysis import overview, reports, steering
from loopid_service.analysis.freshness import Freshness
from loopid_service.api.dependencies import IdInPath, LoopId, RegistryDep, registry_of
from loopid_service.api.schemas import RecordBody, json_body
from loopid_service.registry.admission import check_id
from loopid_service.web import bodies
from loopid_service.workers import BODIES, READING

router = APIRouter(prefix="/v1/loops/{id}", tags=["models"])


# The two routes that are polled most find their own registry and write their own JSON, since
# FastAPI's dependencies and its check of the answer would take as long as all the rest.
@router.get("/model", response_model=ModelReport)
async def get_model(request: Request, id: IdInPath) -> Response:
    """θ, its standard errors, the gain, polynomials, poles and zeros."""
    return _json(await overview.model_json(await registry_of(request), check_id(id)))


@router.get("/health", response_model=HealthReport)
async def get_health(
    request: Request,
    id: IdInPath,
    fresh: Annotated[bool, Query(description="Wait for a review of every sample.")] = False,
) -> Response:
    """How well the recursive model fits, and the reasons to doubt it."""
    report = await overview.health(await registry_of(request), check_id(id), Freshness.of(fresh))
    return _json(report.model_dump_json())


def _json(text: str | bytes) -> Response:
    return Response(text, media_type="application/json")


@router.get("/covariance")
async def get_covariance(registry: RegistryDep, loop: LoopId) -> CovarianceReport:
    """P, the noise variance and the covariance of θ."""
    return await overview.read(registry, loop, Snapshot.covariance)


@router.post("/estimator", openapi_extra=json_body(EstimatorChange))
async def set_estimator(registry: RegistryDep, loop: LoopId, request: Request) -> ModelReport:
    """Set θ or P, or inflate P, as after a repair. History stays, and an event records it."""
    change = await bodies.read_model(request, EstimatorChange, whole="body")
    return await steering.steer(registry, loop, change)


@router.get("/candidates")
async def get_candidates(registry: RegistryDep, loop: LoopId) -> list[Candidate]:
    """The best structures that the data have been tried on; empty if the spec fixes one."""
    return await overview.read(registry, loop, Snapshot.candidates)


@router.get("/residuals")
async def get_residuals(registry: RegistryDep, loop: LoopId) -> ResidualReport:
    """The recursive model's residual correlations, lag by lag."""
    return await reports.on_history(registry, loop, residual_report)


@router.post("/validate", openapi_extra=json_body(RecordBody))
@read_only
async def validate_model(registry: RegistryDep, loop: LoopId, request: Request) -> Validation:
    """Run the recursive model over other samples, one step ahead and free. Changes nothing."""
    body, snapshot = await bodies.read(request), registry.peek(loop)
    return await BODIES.run(READING, lambda: validate(snapshot, bodies.samples_object(body)))
