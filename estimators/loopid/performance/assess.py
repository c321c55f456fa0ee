"""A loop's performance report: a view of its faults, its timeline and its process model."""

import math
from typing import Any

import numpy as np

from loopid.faults.regulation import Regulation, regulation_of
from loopid.faults.window import latest_window
from loopid.performance.indices import harris_index, indices_of
from loopid.performance.trend import trend_of
from loopid.performance.verdict import Tuned, in_control
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.finding import Finding
from loopid.reports.performance import DailyIndices, PerformanceReport, Verdict
from loopid.reports.process import Findings
from loopid.signals.stretch import Doing, Stretch
from loopid.specs.loop import TimeBasis, about_of
from loopid.timeline.days import DAYS_KEPT, HOUR, daily_indices
from loopid.timeline.timeline import Timeline
from loopid.transfer.channels import estimate_of
from loopid.transfer.forms import Form

# What each verdict counts in a ranking. A fault that needs a technician comes first, and a loop
# that only suffers from another comes late.
URGENCY: dict[Verdict, float] = {
    "sensor": 75,
    "valve": 70,
    "aggressive": 60,
    "saturated": 50,
    "oscillating": 45,
    "manual": 35,
    "sluggish": 25,
    "disturbed": 20,
    "unknown": 1,
    "good": 0,
}
# These say what a record is, and call for nothing.
NO_CONCERN = (Code.UNDER_TEST, Code.SHUTDOWN, Code.NO_CONTROLLER)
# Up to this is added for the size of the error, in full at so many times its noise.
FOR_SIZE, LARGE_ERROR = 20.0, 100.0

_IN_SAMPLES = Reason(
    code=Code.SAMPLE_TIME_ASSUMED,
    message="The data have no times, so each sample counts as 1 s in every period, setting and "
    "rate here. Give --sample-time to have them in seconds.",
)


def assess(timeline: Timeline, known: Findings) -> PerformanceReport:
    """The faults in `known` must be those of this timeline."""
    faults, fields = known.faults, dict[str, Any]()
    first = next((found for found in known.quoted if found.verdict), None)
    with np.errstate(all="ignore"):
        if faults.start is not None:
            first, fields = _judged(timeline, known, first)
        assert first
        assert first.verdict
        size = fields.pop("size", 0.0) * (first.verdict not in ("good", "unknown"))
        priority = (URGENCY[first.verdict] + FOR_SIZE * size) * (first.code not in NO_CONCERN)
        # Importance multiplies the odds, so that the priority stays under 100.
        weighed = priority * about_of(timeline.snapshot.spec).importance
        priority = 100 * weighed / (weighed + 100 - priority)
        others = [found for found in known.of_the_signals if found.code != first.code]
        reasons = [found.reason for found in (first, *others)]
        if timeline.snapshot.spec.labels.units.get("t") == TimeBasis.SAMPLES:
            reasons.append(_IN_SAMPLES)
        report = PerformanceReport(
            verdict=first.verdict,
            reasons=reasons,
            priority=round(float(priority), 1),
            start=faults.start,
            as_of=faults.as_of,
            controller=known.present_controller,
            valve=faults.valve,
            **fields,
        )
        days = [] if first.code == Code.NO_CONTROLLER else daily_indices(timeline)
    return report.model_copy(update={"days": _with_notes(days, known.performance.days, report)})


def _judged(
    timeline: Timeline, known: Findings, first: Finding | None
) -> tuple[Finding | None, dict[str, Any]]:
    """The verdict, if no fault has settled it, and the fields that come from the samples."""
    faults, window = known.faults, latest_window(timeline)
    fields, cycle = dict(indices_of(window)), faults.oscillation
    if timeline.history[-1].t[0] > window.t[0]:  # What is retained of it is no fair sample.
        course, span = timeline.course, (window.t[0], window.t[-1] + window.step)
        seconds = span[1] - span[0] - course.seconds(*span, Doing.GAP, unless=Doing(0))
        fields["manual_share"] = min(course.seconds(*span, Doing.MANUAL) / seconds, 1.0)
        fields["hours"] = seconds / HOUR
    is_in_control = not first or first.code in (Code.VALVE_STICTION, Code.COARSE_QUANTISATION)
    if loop := regulation_of(timeline, faults) if is_in_control else None:
        estimate = estimate_of(known.process) if known.process.usable else None
        model, window = estimate.form if estimate else None, loop.window
        first = first or in_control(Tuned(loop, faults, model))
        if first.verdict == "aggressive" and loop.cycle:
            cycle = loop.cycle.report(window.step)
        fields["harris_index"] = _harris(loop, model) if model else None
    trend = trend_of(window, cycle.period if cycle else None)
    return first, fields | {"oscillation": cycle, "trend": trend, "size": _size(window)}


def _harris(loop: Regulation, model: Form) -> float | None:
    """Since the setpoint last moved."""
    if not (window := loop.window).has_setpoint:
        return None
    if window.setpoint_moves:
        # What follows a step is the answer to that step, and not regulation.
        window = window.since(
            window.t[np.flatnonzero(np.diff(window.sp))[-1]] + 2 * model.settling()
        )
    return harris_index(window.error, round(model.dead_time / window.step) + 1)


def _size(window: Stretch) -> float:
    """How far the error stands above its own noise, from 0 to 1."""
    error = window.error[window.known]
    if len(error) < 2 or not (changes := np.abs(np.diff(error)).mean()):
        return 0.0
    return float(np.clip(np.log(np.abs(error).mean() / changes) / math.log(LARGE_ERROR), 0, 1))


def _with_notes(
    days: list[DailyIndices], stored: list[DailyIndices], report: PerformanceReport
) -> list[DailyIndices]:
    """The days with what their last reviews found. Those of format 2 have no other record."""
    controller, valve, cycle = report.controller, report.valve, report.oscillation
    notes = {
        "verdict": report.verdict,
        "harris_index": report.harris_index,
        "period": cycle and cycle.period,
        "stiction": valve and valve.stiction.value,
        "kc": controller and controller.kc.value,
        "ti": controller and controller.ti and controller.ti.value,
    }
    by_date = {day.day: day for day in stored if not days or day.day <= days[-1].day}
    for day in days:
        old = by_date.get(day.day, day)
        own = notes if day is days[-1] else {name: getattr(old, name) for name in notes}
        counted = day if round(day.hours / old.hours, 2) >= 1 else old
        # To the history's own precision, which halves what is stored.
        fields = {**dict(counted), **own}
        rounded = {k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in fields.items()}
        by_date[day.day] = DailyIndices.model_validate(rounded)
    return [by_date[when] for when in sorted(by_date)[-DAYS_KEPT:]]
