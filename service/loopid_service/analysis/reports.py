"""A loop's reports, worked out away from the event loop when `freshness` calls for that."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from loopid.batch.record import Record
from loopid.engine.codec import read_findings
from loopid.engine.snapshot import Snapshot
from loopid.process import findings
from loopid.reports.health import HealthReport
from loopid.reports.process import Findings, ProcessReport
from loopid.specs.selection import Selection
from loopid_service.analysis import fits, jobs
from loopid_service.analysis import freshness as rules
from loopid_service.analysis.fitters import fitters
from loopid_service.analysis.freshness import Depth, Freshness, Part
from loopid_service.analysis.steering import rebased
from loopid_service.analysis.summary import note_findings, note_health
from loopid_service.errors import UnavailableError
from loopid_service.registry.entries import Command
from loopid_service.registry.groups import Reviewed, SelectedFit
from loopid_service.registry.registry import Registry
from loopid_service.workers import FITS, REPORTS

R = TypeVar("R")
Change = Callable[[Findings], Findings]


async def on_history(
    registry: Registry, loop_id: str, make: Callable[[Snapshot], R], fit: str | None = None
) -> R:
    """Make a report of the loop and its history, or a saved `fit`'s samples, in its turn."""

    async def job() -> R:
        if fit:
            snapshot = await fits.samples(registry, loop_id, fit)
        else:
            _, snapshot = await registry.snapshot(loop_id)
        return await REPORTS.in_thread(lambda: make(snapshot))

    return await REPORTS.in_turn(loop_id, job)


async def fit_to_history(
    registry: Registry, loop_id: str, method: Callable[[Record, Any], R], options: object
) -> R:
    """The same for a batch method."""

    async def job() -> R:
        _, snapshot = await registry.snapshot(loop_id)
        return await fitters(registry.settings).run(jobs.on_record, snapshot, method, options)

    return await FITS.in_turn(loop_id, job)


async def get(registry: Registry, loop_id: str, part: Part, freshness: Freshness) -> Findings:
    """The loop's findings, reviewed first if this part of them is not fresh enough."""

    async def stored() -> tuple[Findings, Depth | None]:
        loop = registry.loop_entry(loop_id)
        found = read_findings(await registry.findings(loop))
        if not registry.holds(loop):  # reset during the read
            return await stored()
        return found, rules.review_needed(registry, loop, found, part, freshness)

    async def job() -> Findings:
        found, depth = await stored()  # requests that come together share one review
        return await review(registry, loop_id, depth) if depth else found

    found, depth = await stored()
    return await FITS.in_turn(loop_id, job) if depth else found


async def health(registry: Registry, loop_id: str, freshness: Freshness) -> HealthReport:
    """Unless it is to be fresh, it waits for no fit and stores nothing."""
    cache, is_unreviewed = rules.health_cache(registry), False

    def cached() -> HealthReport | None:
        return cache.get(registry, registry.loop_entry(loop_id), freshness)

    async def job() -> HealthReport:
        if report := cached():
            return report
        began = time.monotonic()
        version = rules.health_version(registry, registry.loop_entry(loop_id))
        loop, snapshot = await registry.snapshot(loop_id)
        surveys, unstored = loop.surveys, cache.unstored_faults(loop)
        stored = await registry.findings(loop)
        report, faults = await REPORTS.in_thread(
            lambda: jobs.health(snapshot, stored, unstored, thorough=is_unreviewed)
        )
        if loop.surveys == surveys:
            note_health(registry, loop, report)
        cache.put(loop_id, rules.CachedHealth(report, version, time.monotonic(), faults), began)
        return report

    if freshness is Freshness.FRESH:  # a fit can show a valve's fault too
        try:
            await get(registry, loop_id, "performance", freshness)
        except UnavailableError:  # as on a full disk
            is_unreviewed = True
    return cached() or await REPORTS.in_turn(loop_id, job)


async def selected(
    registry: Registry, loop_id: str, found: Findings, selection: Selection, freshness: Freshness
) -> ProcessReport:
    """The model of the chosen data and kind, or with no choice the loop's. Nothing is stored."""
    if selection.is_empty:
        return findings.report(found)
    if selection.fit:
        return (await fits.read(registry, loop_id, selection.fit)).process

    def cached() -> ProcessReport | None:
        process = rules.cached_selection(registry.loop_entry(loop_id), found, selection, freshness)
        return process and findings.report(found.model_copy(update={"process": process}))

    async def job() -> ProcessReport:
        if process := cached():  # requests that come together share one fit
            return process
        loop, snapshot = await registry.snapshot(loop_id)
        process = await fitters(registry.settings).run(
            findings.selected, snapshot, found, selection
        )
        basis = found.process.changed_at, found.faults.as_of, snapshot.samples
        loop.last_selected = SelectedFit(selection, *basis, process, time.monotonic())
        return process

    return cached() or await FITS.in_turn(loop_id, job)


async def amend(registry: Registry, loop_id: str, change: Change) -> Findings:
    """Bring the findings fully up to date, and `change` them. That must pickle."""
    return await FITS.in_turn(loop_id, lambda: review(registry, loop_id, Depth.THOROUGH, change))


async def review(
    registry: Registry, loop_id: str, depth: Depth, change: Change | None = None
) -> Findings:
    """Only in the loop's turn at `FITS`, so that no two reviews of it overlap."""
    reviewed = registry.loop_entry(loop_id)
    mark = Reviewed(int(registry.loops.index["changes"][reviewed.handle]), time.monotonic())
    # So that a few new samples make no request wait for this review.
    reviewed.reviewed = reviewed.reviewed._replace(at=mark.at)
    loop, snapshot = await registry.snapshot(loop_id)
    steerings, stored = loop.steerings, await registry.findings(loop)
    order = jobs.Order(depth is Depth.THOROUGH, rules.summary_is_behind(loop), change)
    made = await fitters(registry.settings).run(jobs.review, snapshot, stored, order)
    is_void = False

    async def decide() -> Command | None:
        nonlocal made, is_void
        if is_void := not registry.holds(loop):
            return None
        if loop.steerings != steerings:
            present = read_findings(await registry.findings(loop))
            found = rebased(made.findings, read_findings(stored), present)
            made = made._replace(findings=found, changed=found.model_dump_json().encode())
        return Command(loop_id, "findings", made.changed or b"")

    if made.changed:
        await registry.committer.decide(loop_id, decide, findings=True)
    if is_void and change and registry.loop_entry(loop_id).born == loop.born:
        return await review(registry, loop_id, depth, change)  # it was corrected meanwhile
    loop.surveys += made.has_new_faults
    note_findings(registry, loop, made.findings)
    if made.health and loop.steerings == steerings:
        note_health(registry, loop, made.health)
    reviewed.reviewed = mark
    return made.findings
