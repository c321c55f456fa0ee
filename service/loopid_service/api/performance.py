"""How well loops do in routine operation: one by one, and across the plant."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from loopid.history.latest import latest_signals
from loopid.reports.curves import MOST_POINTS, Signals
from loopid.reports.performance import PerformanceReport, PlantReport
from loopid.reports.timeline import TimelineReport
from loopid.specs.selection import parse_selection
from loopid.timeline.timeline import Timeline
from loopid_service.analysis import plant, reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.api.dependencies import LoopId, RegistryDep, SearchText, SiteDep

router = APIRouter(prefix="/v1", tags=["performance"])

Fresh = Annotated[bool, Query(description="Wait for a review that takes in every sample so far.")]
Start = Annotated[str | None, Query(description="From this time: seconds or ISO 8601.")]
End = Annotated[str | None, Query(description="Up to this time: seconds or ISO 8601.")]


@router.get("/loops/{id}/performance")
async def get_performance(
    registry: RegistryDep, loop: LoopId, fresh: Fresh = False
) -> PerformanceReport:
    """The loop's verdict and indices, and its controller and valve where the data show them."""
    return (await reports.get(registry, loop, "performance", Freshness.of(fresh))).performance


@router.get("/loops/{id}/timeline")
async def get_timeline(
    registry: RegistryDep, loop: LoopId, start: Start = None, end: End = None, fresh: Fresh = False
) -> TimelineReport:
    """What the loop was doing, episode by episode, and when its plant or its tuning changed.

    The episodes are always of every sample. The marks are those of the latest review.
    """
    span = parse_selection({"start": start, "end": end})
    events = (await reports.get(registry, loop, "performance", Freshness.of(fresh))).events
    return await reports.on_history(
        registry, loop, lambda snapshot: Timeline(snapshot).report(events, span.start, span.end)
    )


@router.get("/loops/{id}/signals")
async def get_signals(
    registry: RegistryDep, loop: LoopId, points: Annotated[int, Query(ge=2, le=MOST_POINTS)] = 2000
) -> Signals:
    """The latest retained samples, at the full rate and with no fit."""
    return await reports.on_history(
        registry,
        loop,
        lambda snapshot: latest_signals(snapshot.history, snapshot.spec.inputs, points),
    )


@router.get("/plant", response_model=PlantReport)
async def get_plant(site: SiteDep, q: SearchText = "", fresh: Fresh = False) -> Response:
    """What to fix first, the loops that oscillate together, and the cascades.

    It compares up to 2,000 loops, those of the highest priority, as they were last reviewed.
    """
    return Response(await plant.report_json(site, q, fresh=fresh), media_type="application/json")
