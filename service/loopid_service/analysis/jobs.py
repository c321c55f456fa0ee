"""The work that is given to a fitting process. A job on one loop takes its snapshot first."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from loopid.batch.history import record_of
from loopid.batch.record import Record
from loopid.engine.codec import read_findings
from loopid.engine.snapshot import Snapshot
from loopid.health.assess import assess
from loopid.performance.plant import rank_loops
from loopid.reports.health import HealthReport
from loopid.reports.performance import PerformanceReport
from loopid.reports.process import Findings
from loopid.review import review_performance, review_process
from loopid.timeline.timeline import Timeline

R = TypeVar("R")

_REPORTS = TypeAdapter(dict[str, PerformanceReport])


class Depth(Enum):
    """How far a review goes into one part of the findings."""

    SKIP = auto()
    ROUTINE = auto()  # only if the news calls for it
    THOROUGH = auto()  # for any news, however little


class Order(NamedTuple):
    """What a review is to do."""

    process: Depth
    performance: Depth = Depth.SKIP
    with_health: bool = False
    change: Callable[[Findings], Findings] | None = None  # then to be made to the findings


class Review(NamedTuple):
    findings: Findings
    changed: bytes | None  # the findings as they are stored, unless they are the old ones
    health: HealthReport | None


def review(snapshot: Snapshot, stored: bytes | None, order: Order) -> Review:
    new = old = read_findings(stored)
    timeline = Timeline(snapshot)
    if order.process is not Depth.SKIP:
        new = review_process(timeline, new, thorough=order.process is Depth.THOROUGH)
    if order.performance is not Depth.SKIP:
        new = review_performance(timeline, new, thorough=order.performance is Depth.THOROUGH)
    new = order.change(new) if order.change else new
    changed = None if new is old else new.model_dump_json().encode()
    return Review(new, changed, assess(timeline, new) if order.with_health else None)


def on_record(snapshot: Snapshot, method: Callable[[Record, Any], R], options: object) -> R:
    return method(record_of(snapshot), options)


def rank(parts: list[bytes], total: int) -> bytes:
    """A `PlantReport` as JSON, from JSON objects of performance reports by loop."""
    reports = {name: one for part in parts for name, one in _REPORTS.validate_json(part).items()}
    ranked = rank_loops({name: reports[name] for name in sorted(reports)})
    return ranked.model_copy(update={"total": total}).model_dump_json().encode()
