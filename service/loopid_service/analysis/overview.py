"""A loop's reports as the service gives them."""

from collections.abc import Callable
from typing import TypeVar
from weakref import WeakKeyDictionary

from loopid.engine.snapshot import Snapshot
from loopid.reports.health import HealthReport
from loopid.specs.linear import Arx
from loopid_service.analysis import reports
from loopid_service.analysis.freshness import Freshness
from loopid_service.analysis.summary import staleness
from loopid_service.registry.registry import Registry
from loopid_service.workers import REPORTS

R = TypeVar("R")

# Model reports that one registry keeps as JSON, and the most bytes of one. A usual one has 900.
MODELS_KEPT = 4096
LONGEST_KEPT = 4096

_MODELS = WeakKeyDictionary[Registry, dict[str, tuple[object, bytes]]]()


async def read(
    registry: Registry, loop_id: str, report: Callable[[Snapshot], R], *, is_long: bool = False
) -> R:
    """A small linear model is read sooner than a thread is woken; others may need a fit."""
    loop_entry = registry.loop_entry(loop_id)
    is_small = isinstance(loop_entry.spec.model, Arx) and loop_entry.group.lagging.shape.is_quick
    if is_small and not is_long:
        return report(registry.peek(loop_id))

    async def job() -> R:
        snapshot = registry.peek(loop_id)
        return await REPORTS.in_thread(lambda: report(snapshot))

    return await REPORTS.in_turn(loop_id, job)


async def health(registry: Registry, loop_id: str, freshness: Freshness) -> HealthReport:
    loop_entry = registry.loop_entry(loop_id)
    report = await reports.health(registry, loop_id, freshness)
    if registry.holds(loop_entry) and (stale := staleness(registry, loop_entry)):
        return report.model_copy(update={"status": "stale", "reasons": [stale, *report.reasons]})
    return report


async def model_json(registry: Registry, loop_id: str) -> bytes:
    """Pollers often ask more often than a loop has samples, so the latest answers are kept."""
    loop_entry = registry.loop_entry(loop_id)
    version = loop_entry.born, registry.loops.index["changes"][loop_entry.handle]
    answers = _MODELS.get(registry) or _MODELS.setdefault(registry, {})
    kept, text = answers.get(loop_id, (None, b""))
    if kept != version:
        text = (await read(registry, loop_id, Snapshot.model)).model_dump_json().encode()
        if len(answers) >= MODELS_KEPT:
            answers.clear()
        if len(text) <= LONGEST_KEPT:
            answers[loop_id] = version, text
    return text
