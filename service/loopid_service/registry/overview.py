"""Health as the service sees it, and the list of all loops."""

import asyncio
import contextlib
import time

from loopid.health.assess import assess
from loopid.reports.base import Reason
from loopid.reports.health import HealthReport, Status
from loopid.reports.service import LoopPage, LoopSummary
from loopid_service.errors import RefusedError
from loopid_service.registry.loops import Member
from loopid_service.registry.registry import Registry

# A loop is stale after this many sample times at the least.
STALE_SAMPLES = 10
# Seconds that a listing may spend on judging loops that have had samples since they last were.
REFRESH_BUDGET = 0.25


async def health(registry: Registry, loop_id: str) -> HealthReport:
    member, snapshot = await registry.snapshot(loop_id)
    report = await asyncio.to_thread(assess, snapshot)
    member.summary = LoopSummary(
        id=loop_id,
        samples=report.samples,
        status=report.status,
        reason=next(iter(report.reasons), None),
        fit=report.fit.simulation,
    )
    if stale := _staleness(registry, member):
        return report.model_copy(update={"status": "stale", "reasons": [stale, *report.reasons]})
    return report


def summary(registry: Registry, member: Member) -> LoopSummary:
    arrays = member.group.pool.arrays
    clock = arrays["clock"][member.row]
    current: dict[str, object] = {
        "samples": int(clock["accepted"]),
        "as_of": float(clock["latest"]) if clock["accepted"] else None,
        "frozen": bool(arrays["estimator"]["frozen"][member.row]),
    }
    if stale := _staleness(registry, member):
        current |= {"status": "stale", "reason": stale}
    return (member.summary or LoopSummary(id=member.id)).model_copy(update=current)


async def listing(
    registry: Registry, status: Status | None, text: str, offset: int, limit: int
) -> LoopPage:
    members, text = registry.loops.members, text.casefold()
    ids = sorted(loop_id for loop_id in members if text in loop_id.casefold())
    await _refresh(registry, ids if status else ids[offset : offset + limit])
    found = [members[loop_id] for loop_id in ids if loop_id in members]
    if status:
        found = [member for member in found if summary(registry, member).status == status]
    page = [summary(registry, member) for member in found[offset : offset + limit]]
    return LoopPage(loops=page, total=len(found), offset=offset, limit=limit)


async def _refresh(registry: Registry, ids: list[str]) -> None:
    def unjudged(loop_id: str) -> int:
        member = registry.loops.members[loop_id]
        samples = int(member.group.pool.arrays["clock"]["accepted"][member.row])
        return samples - (member.summary.samples if member.summary else 0)

    deadline = time.monotonic() + REFRESH_BUDGET
    for loop_id in sorted(filter(unjudged, ids), key=unjudged, reverse=True):
        if time.monotonic() > deadline:
            return
        with contextlib.suppress(RefusedError):  # deleted meanwhile
            await health(registry, loop_id)


def _staleness(registry: Registry, member: Member) -> Reason | None:
    silence = registry.silence(member)
    if silence < registry.settings.stale_after:
        return None
    clock = member.group.pool.arrays["clock"][member.row]
    if not clock["accepted"] or silence < STALE_SAMPLES * clock["period"]:
        return None
    message = f"No new sample has come for {silence:.0f} s: check the source of this loop."
    return Reason(code="stale", message=message)
