"""A loop's line in the plant's list, kept up as reports on it are made."""

import time

from loopid.faults.timing import shut_out
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.health import HealthReport
from loopid.reports.listing import health_fields
from loopid.reports.process import Findings
from loopid.reports.service import LoopSummary
from loopid.times import in_words
from loopid_service.errors import set_aside
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.registry import Registry
from loopid_service.registry.summaries import summary_with

# A loop is stale only after this many sample times of silence, so a slow loop is not stale
# between its samples.
STALE_SAMPLES = 10


def note_health(registry: Registry, loop_entry: LoopEntry, health: HealthReport) -> None:
    old = loop_entry.summary or LoopSummary(id=loop_entry.id)
    _note(registry, loop_entry, old.model_copy(update=health_fields(health)))


def note_findings(registry: Registry, loop_entry: LoopEntry, found: Findings) -> None:
    _note(registry, loop_entry, summary_with(loop_entry, found))


def summary(registry: Registry, loop_entry: LoopEntry) -> LoopSummary:
    current: dict[str, object] = {
        "labels": loop_entry.spec.labels,
        "area": area_of(loop_entry),
        "samples": loop_entry.samples,
        "as_of": loop_entry.latest,
        "frozen": bool(loop_entry.group.lagging.arrays["estimator"]["frozen"][loop_entry.row]),
    }
    if stale := staleness(registry, loop_entry):
        current |= {"status": "stale", "reason": stale}
        if was_heard(registry, loop_entry):
            current["silent_since"] = round(time.time() - registry.silence(loop_entry), 1)
    return (loop_entry.summary or LoopSummary(id=loop_entry.id)).model_copy(update=current)


def area_of(loop_entry: LoopEntry | None) -> str | None:
    return loop_entry.spec.about.area if loop_entry and loop_entry.spec.about else None


def line_of(registry: Registry, loop_id: str) -> LoopSummary | None:
    """The summary of a loop, which may be set aside, or None if there is no such loop."""
    if loop_entry := registry.loops.by_id.get(loop_id):
        return summary(registry, loop_entry)
    if why := registry.set_aside.get(loop_id):
        reason = Reason(code=Code.SET_ASIDE, message=str(set_aside(loop_id, why)))
        return LoopSummary(id=loop_id, status="poor", reason=reason, doubt=reason)
    return None


def is_stale(registry: Registry, loop_entry: LoopEntry) -> bool:
    if (silence := registry.silence(loop_entry)) < registry.settings.stale_after:
        return False
    return loop_entry.samples > 0 and silence >= STALE_SAMPLES * loop_entry.period


def was_heard(registry: Registry, loop_entry: LoopEntry) -> bool:
    """Since the registry was restored. If not, its silence may be far longer than it seems."""
    return bool(registry.loops.index["heard"][loop_entry.handle] > registry.restored_at)


def staleness(registry: Registry, loop_entry: LoopEntry) -> Reason | None:
    if not is_stale(registry, loop_entry):
        return None
    pool, row = loop_entry.group.lagging, loop_entry.row
    how_long = "since before the server started"
    if was_heard(registry, loop_entry):
        how_long = f"for {in_words(registry.silence(loop_entry))}"
    message = f"No new sample has come {how_long}: check the source of this loop."
    if cause := shut_out(pool.drops[row], pool.arrays["clock"][row]):
        message = f"No sample has been accepted {how_long}. {cause.message}"
    return Reason(code=Code.STALE, message=message)


def _note(registry: Registry, loop_entry: LoopEntry, new: LoopSummary) -> None:
    if new != loop_entry.summary and registry.holds(loop_entry):
        loop_entry.summary = new
        registry.loops.index["dirty"][loop_entry.handle] = True
