"""The recursive model of a loop."""

from fastapi import APIRouter

from loopid.reports.health import HealthReport
from loopid.reports.model import Candidate, CovarianceReport, ModelReport
from loopid_service.api.dependencies import LoopId, Plant
from loopid_service.registry import overview

router = APIRouter(prefix="/v1/loops/{id}", tags=["models"])


@router.get("/model")
async def get_model(plant: Plant, loop: LoopId) -> ModelReport:
    """θ, its standard errors, the gain, polynomials, poles and zeros."""
    return plant.peek(loop).model()


@router.get("/covariance")
async def get_covariance(plant: Plant, loop: LoopId) -> CovarianceReport:
    """P, the noise variance and the covariance of θ."""
    return plant.peek(loop).covariance()


@router.get("/candidates")
async def get_candidates(plant: Plant, loop: LoopId) -> list[Candidate]:
    """The best structures that the data have been tried on; empty if the spec fixes one."""
    return plant.peek(loop).candidates()


@router.get("/health")
async def get_health(plant: Plant, loop: LoopId) -> HealthReport:
    """How well the recursive model fits, and the reasons to doubt it."""
    return await overview.health(plant, loop)
