"""Loops that share their inputs, as one model. It is a view, and stores nothing."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from loopid.matrix.export import export_matrix as as_text
from loopid.matrix.join import MOST_OUTPUTS, gain_matrix
from loopid.reports.matrix import MatrixFormat, MatrixReport
from loopid_service.analysis import matrix
from loopid_service.api.dependencies import SiteDep
from loopid_service.api.schemas import ALSO_CSV
from loopid_service.site.interface import Site
from loopid_service.workers import REPORTS

router = APIRouter(prefix="/v1/matrix", tags=["matrix"])


class MatrixQuery(BaseModel):
    loop: list[str] = Field(
        default=[], description=f"A row. Repeat it for each output, from 1 to {MOST_OUTPUTS}."
    )
    inputs: list[str] = Field(default=[], description="A column. Repeatable; left out, all.")
    fresh: bool = Field(default=False, description="Wait for fits of every sample so far.")


class ExportQuery(MatrixQuery):
    format: MatrixFormat = "control"


@router.get("", response_model=MatrixReport)
async def get_matrix(site: SiteDep, query: Annotated[MatrixQuery, Query()]) -> Response:
    """Each input's effect on each output with its grade, the relative gains, and a pairing."""
    text = await _written(site, query, MatrixReport.model_dump_json)
    return Response(text, media_type="application/json")


@router.get("/export", response_class=PlainTextResponse, responses=ALSO_CSV)
async def export_matrix(site: SiteDep, query: Annotated[ExportQuery, Query()]) -> Response:
    """The matrix as source text for python-control or MATLAB, or its step responses as CSV."""
    text = await _written(site, query, lambda found: as_text(found, query.format))
    return Response(text, media_type="text/csv" if query.format == "csv" else "text/plain")


async def _written(site: Site, query: MatrixQuery, write: Callable[[MatrixReport], str]) -> str:
    processes = await matrix.processes(site, query.loop, fresh=query.fresh)
    return await REPORTS.run("/matrix", lambda: write(gain_matrix(processes, query.inputs)))
