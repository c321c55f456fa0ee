"""The list of all loops."""

import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loopid.reports.health import Status
from loopid.reports.performance import Verdict
from loopid.reports.service import LoopPage, LoopSummary, Sort
from loopid_service.analysis import reports
from loopid_service.analysis.freshness import Freshness, summary_is_behind
from loopid_service.analysis.summary import area_of, line_of
from loopid_service.errors import RefusedError
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote

# A listing first updates the health of its loops that have new samples, but only if they are no
# more than this many, and for no longer than this, so that a large plant's list stays quick.
REFRESHED = 50
REFRESH_SECONDS = 0.5
# Loops whose verdict or priority is read between two looks at the clock.
STRIDE = 1024


class Wanted(NamedTuple):
    status: Status | None = None
    text: str = ""
    offset: int = 0
    limit: int | None = None


class Triage(NamedTuple):
    """What a list asks of the loops' performance, and the area that it is of."""

    verdict: Verdict | None = None
    sort: Sort = "id"
    area: str | None = None


NO_TRIAGE = Triage()


async def page(site: Site, wanted: Wanted, triage: Triage = NO_TRIAGE) -> LoopPage:
    status, text, offset, limit = wanted
    await READERS.give_way()
    if site.settings.nats:  # the whole page may lie in one registry, so each sends that much
        from_start = Wanted(status, text, 0, limit and offset + limit)
        parts = await _parts(site, from_start, triage)
        merged = sorted((line for lines, _ in parts for line in lines), key=lambda line: line.id)
        if triage.sort == "priority":
            merged.sort(key=lambda line: -line.priority)
        lines, total = merged[offset:][:limit], sum(count for _, count in parts)
    else:
        [(lines, total)] = await _parts(site, wanted, triage)
    return LoopPage(loops=lines, total=total, offset=offset, limit=limit or total)


async def _parts(site: Site, wanted: Wanted, triage: Triage) -> list[tuple[list[LoopSummary], int]]:
    """A plain list has a call of its own, which older nodes answer during a cluster's upgrade."""
    if triage == NO_TRIAGE:
        return await site.call_all(own_lines, wanted)
    return await site.call_all(own_triaged_lines, (wanted, triage))


@remote
async def own_lines(registry: Registry, wanted: Wanted) -> tuple[list[LoopSummary], int]:
    return await own_triaged_lines.function(registry, (wanted, NO_TRIAGE))


@remote
async def own_triaged_lines(
    registry: Registry, asked: tuple[Wanted, Triage]
) -> tuple[list[LoopSummary], int]:
    """One registry's page, and how many of its loops pass the filters."""
    wanted, triage = asked
    found = await matching(registry, wanted.text.casefold())
    if triage.verdict:
        found = await _passing(found, lambda name: verdict_of(registry, name) == triage.verdict)
    if triage.area is not None:
        entry_of = registry.loops.by_id.get
        found = await _passing(found, lambda name: area_of(entry_of(name)) == triage.area)
    if triage.sort == "priority":
        found = await by_priority(registry, found)
    shown = found if wanted.status else found[wanted.offset :][: wanted.limit]
    await _refresh(registry, shown)
    lines, pace = [], Pace(READERS)
    for loop_id in shown:
        if (line := line_of(registry, loop_id)) and wanted.status in (None, line.status):
            lines.append(line)
        await pace.keep()
    if not wanted.status:
        return lines, len(found)
    return lines[wanted.offset :][: wanted.limit], len(lines)


async def matching(registry: Registry, text: str) -> list[str]:
    """The ids, in order, of the loops with this text in their id or description."""
    pace, found = Pace(READERS), []
    ids = sorted([*registry.loops.by_id, *registry.set_aside])
    if not text:
        await pace.keep()
        return ids
    for loop_id in ids:
        loop_entry = registry.loops.by_id.get(loop_id)
        description = loop_entry.spec.labels.description if loop_entry else ""
        if text in f"{loop_id}\n{description}".casefold():
            found.append(loop_id)
        await pace.keep()
    return found


async def by_priority(registry: Registry, ids: list[str]) -> list[str]:
    """The highest first. Equals keep their order."""
    pace, priorities = Pace(READERS), np.zeros(len(ids))
    for start in range(0, len(ids), STRIDE):
        part = slice(start, start + STRIDE)
        priorities[part] = [priority_of(registry, loop_id) for loop_id in ids[part]]
        await pace.keep()
    return [ids[place] for place in np.argsort(-priorities, kind="stable").tolist()]


def priority_of(registry: Registry, loop_id: str) -> float:
    loop_entry = registry.loops.by_id.get(loop_id)
    return loop_entry.summary.priority if loop_entry and loop_entry.summary else 0.0


def verdict_of(registry: Registry, loop_id: str) -> Verdict:
    loop_entry = registry.loops.by_id.get(loop_id)
    return loop_entry.summary.verdict if loop_entry and loop_entry.summary else "unknown"


async def _passing(ids: list[str], is_wanted: Callable[[str], bool]) -> list[str]:
    pace, found = Pace(READERS), list[str]()
    for start in range(0, len(ids), STRIDE):
        found += filter(is_wanted, ids[start : start + STRIDE])
        await pace.keep()
    return found


async def _refresh(registry: Registry, ids: list[str]) -> None:
    behind, deadline = [], time.monotonic() + REFRESH_SECONDS
    pace = Pace(READERS)
    for loop_entry in filter(None, map(registry.loops.by_id.get, ids)):
        await pace.keep()
        if summary_is_behind(loop_entry):
            behind.append(loop_entry)
            if len(behind) > REFRESHED:
                return
    for loop_entry in behind:
        if time.monotonic() < deadline:
            with contextlib.suppress(RefusedError):  # deleted meanwhile
                await reports.health(registry, loop_entry.id, Freshness.RECENT)
