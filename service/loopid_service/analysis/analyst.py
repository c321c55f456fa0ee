"""A loop's findings, worked out away from the event loop and kept up to date."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from loopid.batch.record import Record
from loopid.engine.codec import read_findings
from loopid.engine.snapshot import Snapshot
from loopid.process import findings
from loopid.reports.process import Findings, ProcessReport
from loopid.specs.selection import Selection
from loopid_service.analysis import jobs
from loopid_service.analysis.fitters import fitters
from loopid_service.analysis.jobs import Depth, Order
from loopid_service.analysis.steering import rebased
from loopid_service.analysis.summary import note_findings, note_health
from loopid_service.registry.entries import Command
from loopid_service.registry.groups import LoopEntry, Reviewed, SelectedFit
from loopid_service.registry.registry import Registry
from loopid_service.workers import FITS, REPORTS

R = TypeVar("R")

# A loop with new samples gets a review before its findings are served, however far behind the
# background is, if its last is this many seconds old or it has had this many samples since.
OVERDUE = 2.0
OVERDUE_SAMPLES = 64
# A backfill that has been silent this many seconds has its last samples fitted, however few.
IDLE = 2.0
# A loop whose latest sample is within this many sample times of the clock, beyond `IDLE`, is live.
LIVE_SAMPLES = 3
# Seconds for which a fit of chosen data may serve again although samples have come since. One
# view draws a simulation, a response and settings from it, and all must be of the same model.
SELECTION_REUSE = 30.0


async def report_on_history(registry: Registry, loop_id: str, make: Callable[[Snapshot], R]) -> R:
    """Make a report of the loop and its history, as they are when its turn comes."""

    async def job() -> R:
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


async def known(registry: Registry, loop_id: str, *, fresh: bool = False) -> Findings:
    """The findings, for their process model. With `fresh` or no model yet, of every sample."""

    def is_overdue() -> bool:
        loop_entry = registry.loop_entry(loop_id)
        return _is_overdue(registry, loop_entry, found.fitted_up_to, loop_entry.process_reviewed)

    async def job() -> None:
        if is_overdue():  # requests that come together share one review
            loop_entry = registry.loop_entry(loop_id)
            depth, with_health = _depth(registry, loop_entry), _lacks_health(loop_entry)
            await _review(registry, loop_id, Order(depth, with_health=with_health))

    found = await latest(registry, loop_id, fresh=fresh)
    if fresh or not is_overdue():
        return found
    await FITS.in_turn(loop_id, job)
    return await latest(registry, loop_id)


async def latest(registry: Registry, loop_id: str, *, fresh: bool = False) -> Findings:
    """`known` for those who are told of later changes, and so need not wait for a review."""
    loop_entry = registry.loop_entry(loop_id)
    found = read_findings(await registry.findings(loop_entry))
    is_whole = found.fitted_up_to is not None and found.fitted_up_to == loop_entry.latest
    if found.process.kind:
        is_current = is_whole or not fresh
    else:
        is_current = is_whole and found.process.as_of == loop_entry.newest
    return found if is_current else await amend(registry, loop_id)


async def judged(registry: Registry, loop_id: str, *, fresh: bool = False) -> Findings:
    """The findings, for their performance. With `fresh` or no verdict yet, of every sample.

    The process model is refitted on the way only if its news calls for that.
    """

    async def as_stored() -> tuple[Findings, Depth]:
        """With the review that they need before they are served."""
        loop_entry = registry.loop_entry(loop_id)
        found = read_findings(await registry.findings(loop_entry))
        as_of = found.performance.as_of
        if as_of is None or (fresh and as_of != loop_entry.latest):
            return found, Depth.THOROUGH
        if not registry.holds(loop_entry):  # reset during the read
            return await as_stored()
        if _is_overdue(registry, loop_entry, as_of, loop_entry.performance_reviewed):
            return found, _depth(registry, loop_entry)
        return found, Depth.SKIP

    async def job() -> Findings:
        found, depth = await as_stored()  # requests that come together share one review
        if depth is Depth.SKIP:
            return found
        return await _review(registry, loop_id, Order(Depth.ROUTINE, depth))

    found, depth = await as_stored()
    return found if depth is Depth.SKIP else await FITS.in_turn(loop_id, job)


async def selected(
    registry: Registry, loop_id: str, found: Findings, selection: Selection, *, fresh: bool
) -> ProcessReport:
    """The model of the chosen data and kind, or with no choice the loop's. Nothing is stored."""
    if selection.is_empty:
        return findings.report(found)
    changed_at = found.process.changed_at

    def remembered() -> ProcessReport | None:
        loop_entry = registry.loop_entry(loop_id)
        last = loop_entry.last_selected
        if last and (last.selection, last.changed_at) == (selection, changed_at):
            is_recent = time.monotonic() - last.made_at < SELECTION_REUSE
            if last.samples == loop_entry.samples or (is_recent and not fresh):
                return findings.report(found.model_copy(update={"process": last.process}))
        return None

    async def job() -> ProcessReport:
        if process := remembered():  # requests that come together share one fit
            return process
        loop_entry, snapshot = await registry.snapshot(loop_id)
        process = await fitters(registry.settings).run(
            findings.selected, snapshot, found, selection
        )
        loop_entry.last_selected = SelectedFit(
            selection, changed_at, process, snapshot.samples, time.monotonic()
        )
        return process

    return remembered() or await FITS.in_turn(loop_id, job)


async def amend(
    registry: Registry, loop_id: str, change: Callable[[Findings], Findings] | None = None
) -> Findings:
    """Bring the process model fully up to date, and `change` the findings. That must pickle."""
    order = Order(Depth.THOROUGH, change=change)
    return await FITS.in_turn(loop_id, lambda: _review(registry, loop_id, order))


async def routine(registry: Registry, loop_id: str, *, in_two_turns: bool) -> float:
    """Judge a loop's health, and review its findings as far as their news calls for.

    `in_two_turns` leaves the performance for a second turn, so that a request for the process
    model, as often follows a backfill, need not wait for that. Returns the seconds spent.
    """
    loop_entry, spent = registry.loop_entry(loop_id), 0.0
    depth, is_live = _depth(registry, loop_entry), _is_live(loop_entry)
    state = registry.loops.index[loop_entry.handle]
    state["unreviewed"], seen = False, state["changes"]

    async def job(process: Depth, performance: Depth) -> Findings:
        nonlocal spent
        began, with_health = time.monotonic(), _lacks_health(registry.loop_entry(loop_id))
        found = await _review(registry, loop_id, Order(process, performance, with_health))
        spent += time.monotonic() - began
        return found

    if in_two_turns:
        await FITS.in_turn(loop_id, lambda: job(depth, Depth.SKIP))
    found = await FITS.in_turn(loop_id, lambda: job(Depth.SKIP if in_two_turns else depth, depth))
    if registry.holds(loop_entry):
        is_whole = found.fitted_up_to == found.performance.as_of == loop_entry.latest
        state = registry.loops.index[loop_entry.handle]
        state["seen"] = seen
        state["unreviewed"] |= not (is_whole or is_live or depth is Depth.THOROUGH)
    return spent


def _is_overdue(
    registry: Registry, loop_entry: LoopEntry, as_of: float | None, last: Reviewed
) -> bool:
    """A server with no share for reviews makes them only when it is asked for fresh ones."""
    if as_of == loop_entry.latest or registry.settings.refit_share == 0:
        return False
    news = registry.loops.index["changes"][loop_entry.handle] - last.changes
    return bool(news >= (1 if time.monotonic() - last.at > OVERDUE else OVERDUE_SAMPLES))


def _is_live(loop_entry: LoopEntry) -> bool:
    return time.time() - (loop_entry.latest or 0.0) < IDLE + LIVE_SAMPLES * loop_entry.period


def _depth(registry: Registry, loop_entry: LoopEntry) -> Depth:
    # A live source is silent between its samples too; only a backfill's silence means it has ended.
    is_ended = registry.silence(loop_entry) > IDLE and not _is_live(loop_entry)
    return Depth.THOROUGH if is_ended else Depth.ROUTINE


def _lacks_health(loop_entry: LoopEntry) -> bool:
    return loop_entry.summary is None or loop_entry.summary.samples != loop_entry.samples


async def _review(registry: Registry, loop_id: str, order: Order) -> Findings:
    """Only in the loop's turn at `FITS`, so that no two reviews of it overlap."""
    reviewed = registry.loop_entry(loop_id)
    mark = Reviewed(int(registry.loops.index["changes"][reviewed.handle]), time.monotonic())
    if order.process is not Depth.SKIP:  # so that a few new samples make no request wait for it
        reviewed.process_reviewed = reviewed.process_reviewed._replace(at=mark.at)
    loop_entry, snapshot = await registry.snapshot(loop_id)
    steerings, stored = loop_entry.steerings, await registry.findings(loop_entry)
    review = await fitters(registry.settings).run(jobs.review, snapshot, stored, order)

    async def decide() -> Command | None:
        nonlocal review
        if not registry.holds(loop_entry):
            return None
        if loop_entry.steerings != steerings:
            present = read_findings(await registry.findings(loop_entry))
            found = rebased(review.findings, read_findings(stored), present)
            review = jobs.Review(found, found.model_dump_json().encode(), review.health)
        return Command(loop_id, "findings", review.changed or b"")

    if review.changed:
        await registry.committer.decide(loop_id, decide, findings=True)
    note_findings(registry, loop_entry, review.findings)
    if review.health and loop_entry.steerings == steerings:
        note_health(registry, loop_entry, review.health)
    if order.process is not Depth.SKIP:
        reviewed.process_reviewed = mark
    if order.performance is not Depth.SKIP:
        reviewed.performance_reviewed = mark
    return review.findings
