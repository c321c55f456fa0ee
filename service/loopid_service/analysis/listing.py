"""The list of all loops."""

import contextlib
import heapq
import time
from collections import Counter
from collections.abc import AsyncIterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from loopid.reports.health import Status
from loopid.reports.listing import search_text, sort_key, words_of
from loopid.reports.performance import Verdict
from loopid.reports.service import LoopPage, LoopSummary, Show, Sort
from loopid.specs.loop import Labels
from loopid_service.analysis import reports
from loopid_service.analysis.freshness import Freshness, summary_is_behind
from loopid_service.analysis.summary import area_of, is_stale, line_of
from loopid_service.errors import RefusedError
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import remote

# A listing first updates the health of its loops that have new samples, but only if they are no
# more than this many, and for no longer than this, so that a large plant's list stays quick.
REFRESHED = 50
REFRESH_SECONDS = 0.5
# Loops whose priority is read, or that are sorted, between two looks at the clock.
STRIDE = 1024
_UNJUDGED = LoopSummary(id="")


class Wanted(NamedTuple):
    status: Status | None = None
    text: str = ""
    offset: int = 0
    limit: int | None = None


class Triage(NamedTuple):
    """What a list asks of the loops' reports, and the area that it is of."""

    verdict: Verdict | None = None
    sort: Sort = "id"
    area: str | None = None
    show: Show | None = None
    reverse: bool = False


NO_TRIAGE = Triage()


async def page(site: Site, wanted: Wanted, triage: Triage = NO_TRIAGE) -> LoopPage:
    status, text, offset, limit = wanted
    await READERS.give_way()
    if site.settings.nats:  # the whole page may lie in one registry, so each sends that much
        from_start = Wanted(status, text, 0, limit and offset + limit)
        parts = await _parts(site, from_start, triage)
        merged = sorted(
            (line for lines, _ in parts for line in lines),
            key=lambda line: _key(triage, line, line.status == "stale"),
            reverse=triage.reverse,
        )
        lines, total = merged[offset:][:limit], sum(count for _, count in parts)
    else:
        [(lines, total)] = await _parts(site, wanted, triage)
    return LoopPage(loops=lines, total=total, offset=offset, limit=limit or total)


async def with_tally(site: Site, listed: LoopPage) -> LoopPage:
    tally, areas = Counter[str](), set[str]()
    for own_counts, own_areas in await site.call_all(own_tally, None):
        tally.update(own_counts)
        areas.update(own_areas)
    return listed.model_copy(update={"tally": dict(tally), "areas": sorted(areas)})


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
    found = await matching(registry, wanted.text)
    total = len(found)
    if triage != NO_TRIAGE:
        is_cut = wanted.limit and not wanted.status
        needed = wanted.offset + (wanted.limit or 0) if is_cut else total
        found, total = await _triaged(registry, found, triage, needed)
    shown = found if wanted.status else found[wanted.offset :][: wanted.limit]
    await _refresh(registry, shown)
    lines, pace = [], Pace(READERS)
    for loop_id in shown:
        if (line := line_of(registry, loop_id)) and wanted.status in (None, line.status):
            lines.append(line)
        await pace.keep()
    if not wanted.status:
        return lines, total
    return lines[wanted.offset :][: wanted.limit], len(lines)


@remote
async def own_tally(registry: Registry, _: None) -> tuple[dict[str, int], list[str]]:
    tally, areas = Counter[str](), set[str | None]()
    async for line, stale, area in _as_judged(registry, await matching(registry, "")):
        for word in ("all", *words_of(line, is_stale=stale)):
            tally[word] += 1
        areas.add(area)
    return tally, list(filter(None, areas))


async def matching(registry: Registry, text: str) -> list[str]:
    """The ids, in order, of the loops with this text in their id, description or tags."""
    pace, found = Pace(READERS), []
    ids = sorted([*registry.loops.by_id, *registry.set_aside])
    if not (text := text.strip().casefold()):
        await pace.keep()
        return ids
    for loop_id in ids:
        loop_entry = registry.loops.by_id.get(loop_id)
        if text in search_text(loop_id, loop_entry.spec.labels if loop_entry else Labels()):
            found.append(loop_id)
        await pace.keep()
    return found


async def _triaged(
    registry: Registry, ids: list[str], triage: Triage, needed: int
) -> tuple[list[str], int]:
    """The first of the loops that pass, in their order, and how many do."""
    keys = [
        _key(triage, line, stale)
        async for line, stale, area in _as_judged(registry, ids)
        if triage.verdict in (None, line.verdict)
        and triage.area in (None, area)
        and (triage.show is None or triage.show in words_of(line, is_stale=stale))
    ]
    # One sort of them all would hold the event loop too long.
    pace, runs, first = Pace(READERS), [], []
    for start in range(0, len(keys), STRIDE):
        runs.append(sorted(keys[start : start + STRIDE], reverse=triage.reverse))
        await pace.keep()
    for key in islice(heapq.merge(*runs, reverse=triage.reverse), min(needed, len(keys))):
        first.append(key[-1])
        await pace.keep()
    return first, len(keys)


def _key(triage: Triage, line: LoopSummary, stale: bool) -> tuple[Any, ...]:
    return sort_key(triage.sort, line, is_stale=stale, reverse=triage.reverse)


async def _as_judged(
    registry: Registry, ids: list[str]
) -> AsyncIterator[tuple[LoopSummary, bool, str | None]]:
    """Each loop's stored summary, staleness and area, which cost far less than its whole line."""
    pace = Pace(READERS)
    for loop_id in ids:
        if loop_entry := registry.loops.by_id.get(loop_id):
            line = loop_entry.summary or _UNJUDGED.model_copy(update={"id": loop_id})
            yield line, is_stale(registry, loop_entry), area_of(loop_entry)
        elif aside := line_of(registry, loop_id):
            yield aside, False, None
        await pace.keep()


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
