"""A list of loops: a loop's line, the words that it is filtered by, and the orders.

The server's list, the command's and a report's all come from here, so that they agree.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.health import HealthReport
from loopid.reports.performance import PerformanceReport, Verdict
from loopid.reports.process import ProcessReport
from loopid.reports.service import LoopSummary, Sort
from loopid.specs.loop import Labels

# The fields of a performance report that a summary has under the same names.
MAIN_INDICES = (
    "manual_share",
    "saturated_share",
    "mean_absolute_error",
    "travel_per_hour",
    "reversals_per_hour",
    "harris_index",
)
# Findings that say what a record is, and stand in place of its verdict. A regression has none.
RECORDS: dict[str, str] = {Code.UNDER_TEST: "test", Code.SHUTDOWN: "down", Code.NO_CONTROLLER: ""}
HEADLINES_WORST_FIRST = (
    *("sensor", "valve", "aggressive", "saturated", "oscillating", "manual", "sluggish"),
    *("disturbed", "unknown", "test", "down", "good", ""),
)
STATUSES_WORST_FIRST = ("poor", "stale", "degraded", "warming_up", "good")
_DIGITS = re.compile(r"([0-9]+)")


def health_fields(health: HealthReport) -> dict[str, Any]:
    """Those of a `LoopSummary` that come from the recursive model's health."""
    fields = {"samples": health.samples, "status": health.status, "fit": health.fit.simulation}
    return {**fields, "reason": next(iter(health.reasons), None)}


def review_fields(process: ProcessReport, performance: PerformanceReport) -> dict[str, Any]:
    """Those that come from the process model and the diagnosis."""
    # A first input that is idle or untested has a form only so that the report has one.
    acts = process.kind and process.grade not in ("none", "unknown")
    return {
        "trusted": process.trusted,
        "usable": process.usable,
        "doubt": None if process.trusted else next(iter(process.reasons), None),
        "kind": process.kind,
        "gain": process.gain.value if process.gain and process.grade != "unknown" else None,
        "lag": sum(process.time_constants) if acts else None,
        "dead_time": process.dead_time.value if process.dead_time and acts else None,
        "changed_at": process.changed_at,
        "baseline": process.baseline,
        "verdict": performance.verdict,
        "finding": next(iter(performance.reasons), None),
        "priority": performance.priority,
        **{index: getattr(performance, index) for index in MAIN_INDICES},
        "oscillation_period": performance.oscillation and performance.oscillation.period,
        "stiction": performance.valve and performance.valve.stiction.value,
        "performance_as_of": performance.as_of,
    }


def shown_figure(line: LoopSummary, field: str) -> float | None:
    """A figure for a table or a chart, which would pass an unusable model's guess for a finding."""
    is_guess = field in ("gain", "lag", "dead_time") and not line.usable
    return None if is_guess else getattr(line, field)


def headline(verdict: Verdict, first: Reason | None) -> str:
    """One word for a loop, from its verdict and the first of its reasons."""
    return RECORDS.get(first.code, verdict) if first else verdict


def search_text(loop_id: str, labels: Labels) -> str:
    """What a search looks in."""
    return "\n".join([loop_id, labels.description, *labels.tags.values()]).casefold()


def words_of(line: LoopSummary, *, is_stale: bool) -> list[str]:
    """The values of `Show` that a loop passes."""
    words = [
        headline(line.verdict, line.finding),
        "trusted" if line.trusted else "untrusted",
        "usable" if line.usable else "not_usable",
        "changed" if _has_changed(line) else "",
        "stale" if is_stale else "",
        "needs_attention" if _needs_attention(line, is_stale) else "",
    ]
    return [word for word in words if word]


def sort_key(sort: Sort, line: LoopSummary, *, is_stale: bool, reverse: bool) -> tuple[Any, ...]:
    """Sort by this with the same `reverse`. Loops with no such figure come last either way.

    It ends in the loop's id.
    """
    if sort == "id":
        return (line.id,)
    value = _ORDERS[sort](line, is_stale)
    return (value is None) != reverse, value or 0, _in_natural_order(line.id), line.id


def _has_changed(line: LoopSummary) -> bool:
    return bool(line.baseline and line.baseline.changed)


def _needs_attention(line: LoopSummary, is_stale: bool) -> bool:
    has_fault = line.priority > 0 and line.verdict != "unknown"
    is_set_aside = line.reason is not None and line.reason.code == Code.SET_ASIDE
    return has_fault or is_stale or is_set_aside or _has_changed(line)


@lru_cache(maxsize=1 << 14)  # A dashboard asks for the same list every few seconds.
def _in_natural_order(name: str) -> tuple[Any, ...]:
    """FIC-2 before FIC-101."""
    parts: list[Any] = _DIGITS.split(name.casefold())
    parts[1::2] = map(int, parts[1::2])
    return tuple(parts)


_ORDERS: dict[Sort, Callable[[LoopSummary, bool], Any]] = {
    "name": lambda line, _: 0,
    "priority": lambda line, _: -line.priority,
    "urgency": lambda line, is_stale: (
        not _needs_attention(line, is_stale),
        -line.priority,
        not _has_changed(line),
    ),
    "verdict": lambda line, _: (
        HEADLINES_WORST_FIRST.index(headline(line.verdict, line.finding)),
        -line.priority,
    ),
    "grade": lambda line, _: (not _has_changed(line), line.usable + line.trusted),
    "status": lambda line, is_stale: (
        STATUSES_WORST_FIRST.index("stale" if is_stale else line.status),
        line.fit or 0.0,
    ),
    "gain": lambda line, _: shown_figure(line, "gain"),
    "lag": lambda line, _: shown_figure(line, "lag"),
    "dead_time": lambda line, _: shown_figure(line, "dead_time"),
}
