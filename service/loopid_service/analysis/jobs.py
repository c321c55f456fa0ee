"""The work that is given to a fitting process. A job on one loop takes its snapshot first."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from loopid.alerts.following import followed
from loopid.batch.history import record_of
from loopid.batch.record import Record
from loopid.engine.codec import read_findings
from loopid.engine.snapshot import Snapshot
from loopid.faults.survey import surveyed
from loopid.health.assess import assess
from loopid.performance.plant import rank_loops
from loopid.reports.finding import Faults
from loopid.reports.health import HealthReport
from loopid.reports.performance import PerformanceReport
from loopid.reports.process import Findings
from loopid.review import review_performance, review_process
from loopid.timeline.timeline import Timeline

R = TypeVar("R")

_REPORTS = TypeAdapter(dict[str, PerformanceReport])


class Order(NamedTuple):
    """What a review is to do."""

    thorough: bool
    with_health: bool  # even if the faults stay as they are
    change: Callable[[Findings], Findings] | None  # then to be made to the findings


class Review(NamedTuple):
    findings: Findings
    changed: bytes | None  # the findings as they are stored, unless they are the old ones
    has_new_faults: bool
    health: HealthReport | None


def review(snapshot: Snapshot, stored: bytes | None, order: Order) -> Review:
    """Faults, process model and verdict are made together, so the stored ones always agree."""
    old, timeline, thorough = read_findings(stored), Timeline(snapshot), order.thorough
    new = review_process(timeline, surveyed(timeline, old, thorough=thorough), thorough=thorough)
    new = review_performance(timeline, new, thorough=thorough)
    new = followed(timeline, order.change(new) if order.change else new)
    changed = None if new is old else new.model_dump_json().encode()
    has_new_faults = (new.faults, new.quoted) != (old.faults, old.quoted)
    report = assess(timeline, new) if order.with_health or has_new_faults else None
    return Review(new, changed, has_new_faults, report)


def health(
    snapshot: Snapshot, stored: bytes | None, unstored: Faults | None, *, thorough: bool
) -> tuple[HealthReport, Faults | None]:
    """With the faults that it quotes, if they are newer than the stored ones."""
    old, timeline = read_findings(stored), Timeline(snapshot)
    known = old.model_copy(update={"faults": unstored}) if unstored else old
    known = surveyed(timeline, known, thorough=thorough)
    return assess(timeline, known), None if known is old else known.faults


def on_record(snapshot: Snapshot, method: Callable[[Record, Any], R], options: object) -> R:
    return method(record_of(snapshot), options)


def rank(parts: list[bytes], total: int) -> bytes:
    """A `PlantReport` as JSON, from JSON objects of performance reports by loop."""
    reports = {name: one for part in parts for name, one in _REPORTS.validate_json(part).items()}
    ranked = rank_loops({name: reports[name] for name in sorted(reports)})
    return ranked.model_copy(update={"total": total}).model_dump_json().encode()
