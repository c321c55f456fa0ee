"""Health as the service sees it, and the list of all loops."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import TypeVar

from loopid.reports.health import HealthReport, Status
from loopid.reports.service import LoopPage
from loopid.specs.linear import Arx
from loopid.state.snapshot import Snapshot
from loopid_service.analysis import analyst
from loopid_service.analysis.summary import staleness, summary
from loopid_service.errors import RefusedError
from loopid_service.registry.loops import Member
from loopid_service.registry.registry import Registry

R = TypeVar("R")

# A listing judges its loops afresh if no more than this many have had samples since they last were.
REFRESHED = 50
REFRESH_SECONDS = 0.5
# Summaries made between two turns of the event loop.
SLICE = 200


async def read(snapshot: Snapshot, report: Callable[[Snapshot], R]) -> R:
    """A small linear model is read sooner than a thread is woken; others may need a fit."""
    if isinstance(snapshot.spec.model, Arx) and snapshot.shape.is_quick:
        return report(snapshot)
    return await asyncio.to_thread(report, snapshot)


async def health(registry: Registry, loop_id: str) -> HealthReport:
    member = registry.member(loop_id)
    report = await analyst.health(registry, loop_id)
    if registry.holds(member) and (stale := staleness(registry, member)):
        return report.model_copy(update={"status": "stale", "reasons": [stale, *report.reasons]})
    return report


async def listing(
    registry: Registry, status: Status | None, text: str, offset: int, limit: int
) -> LoopPage:
    members, text = registry.loops.members, text.casefold()
    found = [members[name] for name in sorted(members)]
    if text:
        found = [m for m in found if text in f"{m.id}\n{m.spec.labels.description}".casefold()]
    wanted = found if status else found[offset : offset + limit]
    await _refresh(registry, wanted)
    lines = []
    for start in range(0, len(wanted), SLICE):
        lines += [summary(registry, m) for m in wanted[start : start + SLICE] if registry.holds(m)]
        await asyncio.sleep(0)
    if not status:
        return LoopPage(loops=lines, total=len(found), offset=offset, limit=limit)
    lines = [line for line in lines if line.status == status]
    return LoopPage(
        loops=lines[offset : offset + limit], total=len(lines), offset=offset, limit=limit
    )


async def _refresh(registry: Registry, members: list[Member]) -> None:
    behind, deadline = [], time.monotonic() + REFRESH_SECONDS
    for member in members:
        if member.samples != (member.summary.samples if member.summary else 0):
            behind.append(member)
            if len(behind) > REFRESHED:
                return
    for member in behind:
        if time.monotonic() < deadline:
            with contextlib.suppress(RefusedError):  # deleted meanwhile
                await analyst.health(registry, member.id)
