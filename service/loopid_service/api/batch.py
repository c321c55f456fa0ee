"""Batch methods on a loop's retained history, and planning a test. None changes anything."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from loopid import batch
from loopid.batch import Experiment, LeastSquares, OrderSearch, Subspace, TermSearch
from loopid.reports.batch import BatchFit, OrderRow, Plan, SubspaceFit, TermSelection
from loopid.reports.process import ProcessReport
from loopid_service.access.read_only import read_only
from loopid_service.analysis import reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.api.dependencies import LoopId, RegistryDep, SiteDep
from loopid_service.api.schemas import ALSO_CSV, json_body
from loopid_service.web import bodies
from loopid_service.workers import REPORTS

router = APIRouter(prefix="/v1", tags=["batch"])


class PlanQuery(Experiment):
    format: Literal["json", "csv"] = Field(default="json", description="csv is the signal alone.")


@router.post("/loops/{id}/batch/least-squares", openapi_extra=json_body(LeastSquares))
@read_only
async def fit_least_squares(registry: RegistryDep, loop: LoopId, request: Request) -> BatchFit:
    """Ordinary, weighted or generalised least squares."""
    options = await bodies.read_model(request, LeastSquares)
    return await reports.fit_to_history(registry, loop, batch.least_squares, options)


@router.post("/loops/{id}/batch/orders", openapi_extra=json_body(OrderSearch))
@read_only
async def tabulate_orders(registry: RegistryDep, loop: LoopId, request: Request) -> list[OrderRow]:
    """ARX orders and delays by FPE, AIC, BIC and held-out fit."""
    options = await bodies.read_model(request, OrderSearch)
    return await reports.fit_to_history(registry, loop, batch.order_table, options)


@router.post("/loops/{id}/batch/terms", openapi_extra=json_body(TermSearch))
@read_only
async def select_terms(registry: RegistryDep, loop: LoopId, request: Request) -> TermSelection:
    """The terms of a polynomial model that the data support."""
    options = await bodies.read_model(request, TermSearch)
    return await reports.fit_to_history(registry, loop, batch.select_terms, options)


@router.post("/loops/{id}/batch/subspace", openapi_extra=json_body(Subspace))
@read_only
async def fit_subspace(registry: RegistryDep, loop: LoopId, request: Request) -> SubspaceFit:
    """A state-space model by N4SID."""
    options = await bodies.read_model(request, Subspace)
    return await reports.fit_to_history(registry, loop, batch.subspace, options)


@router.get("/plan", response_model=Plan, responses=ALSO_CSV)
async def plan_from_rough_model(
    _: SiteDep, query: Annotated[PlanQuery, Query()]
) -> Plan | Response:
    """The sample time, amplitude, duration and signal of a test."""
    return await REPORTS.run("/plan", lambda: _planned(query, None))


@router.get("/loops/{id}/plan", response_model=Plan, responses=ALSO_CSV)
async def plan_from_loop(
    registry: RegistryDep, loop: LoopId, query: Annotated[PlanQuery, Query()]
) -> Plan | Response:
    """The same from the loop's process model, whose figures the query may replace."""
    known = await reports.get(registry, loop, "process", Freshness.RECENT)
    return await REPORTS.run(loop, lambda: _planned(query, known.process))


def _planned(query: PlanQuery, process: ProcessReport | None) -> Plan | Response:
    plan = batch.plan_test(query, process)
    return Response(plan.to_csv(), media_type="text/csv") if query.format == "csv" else plan
