"""One fit of one range of a loop's history, with the doubts about it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from loopid.faults.sensor import clipped_sensor, frozen_sensor, poor_readings
from loopid.process.data.dataset import prepare
from loopid.process.data.ranges import cleaned
from loopid.process.fitting.pace import Fittable, at_plant_pace
from loopid.process.fitting.rough import Rough, rough
from loopid.process.model import best_model
from loopid.process.verdict.case import CLEAR, Case
from loopid.process.verdict.doubts import denied, doubts
from loopid.process.verdict.feedback import examine
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.reports.process import Findings
from loopid.signals.series import spread
from loopid.signals.stretch import Doing, Range, Stretch, latest, within
from loopid.specs.loop import ProcessKind
from loopid.timeline.timeline import Timeline

FEWEST_SAMPLES = 30
# The readings are judged on at most this many of the latest samples that were fitted.
SURVEYED = 50_000
# A lag of this many samples is more than the inverse of a controller would show.
LAGGING = 1.5


@dataclass(frozen=True)
class Attempt:
    """`case` is None if there was nothing to fit."""

    case: Case | None
    doubts: list[Finding]

    @property
    def trusted(self) -> bool:
        return self.case is not None and not denied(self.doubts, Denies.TRUST)

    @property
    def usable(self) -> bool:
        return self.case is not None and not denied(self.doubts, Denies.USE)

    @property
    def is_feedback_only(self) -> bool:
        return any(doubt.code == Code.FEEDBACK_ONLY for doubt in self.doubts)

    def distrusting(self, code: Code) -> "Attempt":
        """With any doubt of this code withholding trust, even if it was only a note."""
        raised = [
            replace(doubt, denies=min(doubt.denies, Denies.TRUST)) if doubt.code == code else doubt
            for doubt in self.doubts
        ]
        return replace(self, doubts=sorted(raised, key=lambda doubt: doubt.denies))

    def noting(self, code: Code, message: str) -> "Attempt":
        return replace(self, doubts=[*self.doubts, Finding(code, message, Denies.NOTHING)])


@dataclass(frozen=True)
class Source:
    """What a fit is made from: a loop's timeline, and what is known of its faults."""

    timeline: Timeline
    known: Findings

    def faults_in(self, spans: list[Stretch]) -> list[Finding]:
        """Those of the samples in these spans of time, as they were before cleaning."""
        history, start = self.timeline.history, self.known.faults.start or 0.0
        raw = [part for span in spans for part in within(history, span.t[0], span.t[-1])]
        if not raw:
            return []
        whole = Stretch.joined(latest(raw, SURVEYED))
        found = [frozen_sensor(whole), clipped_sensor(whole)]
        found += poor_readings(whole, self.timeline.snapshot.spec.inputs)
        # A test from before a valve began to stick is none the worse for that.
        if 2 * np.count_nonzero((whole.t >= start) & ~whole.where(Doing.MANUAL)) > len(whole):
            found += map(self.known.faults.get, (Code.VALVE_STICTION, Code.OSCILLATION))
        return list(filter(None, found))


def attempt(
    source: Source, start: float, end: float, exclude: list[Range], kind: ProcessKind | None
) -> Attempt:
    timeline, snapshot = source.timeline, source.timeline.snapshot
    raw = within(timeline.history, start, end, exclude)

    @cache
    def far() -> list[Stretch]:
        if timeline.long_history is timeline.history:
            return near
        return cleaned(within(timeline.long_history, start, end, exclude))

    # A range that the user chose may have left the full-rate tier, and still be in the coarse.
    near = cleaned(raw or within(timeline.long_history, start, end, exclude))
    if missing := _nothing_to_fit(source, raw or near):
        return Attempt(None, missing)
    limit = snapshot.spec.process.max_dead_time
    first = at_plant_pace(Fittable(near, far, snapshot.sample_time or 1.0, limit))
    if first is None:
        message = "Next to no value of the output is a fresh measurement: check the sensor."
        last = Finding(Code.TOO_FEW_SAMPLES, message, Denies.USE)
        return Attempt(None, [*source.faults_in(raw), last])
    found = _judged(source, first, kind)
    return (found.is_feedback_only and _with_earlier_input(source, found, kind)) or found


def _judged(source: Source, first: Rough, kind: ProcessKind | None) -> Attempt:
    spec = source.timeline.snapshot.spec
    model = best_model(first, kind, evolve=spec.process.search == "global")
    feedback, faults = (
        examine(model.fit, model.logged.input_moves(0)),
        source.faults_in(model.data.stretches),
    )
    case = Case(model, feedback, faults, spec.inputs, kind_was_named=kind is not None)
    return Attempt(case, doubts(case))


def _nothing_to_fit(source: Source, stretches: list[Stretch]) -> list[Finding]:
    snapshot = source.timeline.snapshot
    count = sum(int(np.isfinite(stretch.y).sum()) for stretch in stretches)
    if count < FEWEST_SAMPLES:
        message = f"{count} usable samples so far: send at least {FEWEST_SAMPLES}."
        return [Finding(Code.TOO_FEW_SAMPLES, message, Denies.USE)]
    names = snapshot.spec.inputs
    still = [n for j, n in enumerate(names) if not any(spread(s.u[:, j]) for s in stretches)]
    if not still:
        return []
    measured = [stretch.y[np.isfinite(stretch.y)] for stretch in stretches]
    noise = float(np.concatenate([y - y.mean() for y in measured if len(y)]).std())
    size = f" by about {CLEAR * noise:.2g} units" if noise else ""
    which = "The input" if len(names) == 1 else f"The input {', '.join(still)}"
    message = f"{which} has not moved: step it, or step the setpoint{size}."
    if snapshot.row["screen"]["spikes"] and any(np.isnan(s.u).any() for s in stretches):
        message += " If it pulses, those were screened out as spikes: turn off screen_outliers."
    return [Finding(Code.NO_EXCITATION, message, Denies.USE), *source.faults_in(stretches)]


def _with_earlier_input(source: Source, first: Attempt, kind: ProcessKind | None) -> Attempt | None:
    """Try the input a sample earlier, as some loggers stamp it at the end of its interval.

    That looks like feedback. It is not, if the output then lags an input that ignores it.
    """
    assert first.case
    fit = first.case.model.fit
    if first.case.feedback.setpoint_moved is not None or fit.data.samples_per_row > 1:
        return None
    earlier = [replace(stretch[:-1], u=stretch.u[1:]) for stretch in fit.data.stretches]
    data = prepare(earlier, fit.data.sample_time, 1)
    if data is None or (fits := rough(data, fit.problem.longest_delay)).best.forms[0].lag < LAGGING:
        return None
    other = _judged(source, fits, kind)
    if not other.case or other.case.feedback.present or not other.trusted:
        return None
    shortened = [
        replace(found, form=found.form.but(dead_time=max(found.form.dead_time - 1, 0.0)))
        for found in other.case.model.estimates
    ]
    case = replace(other.case, model=replace(other.case.model, estimates=shortened))
    message = (
        "The output answers the input within the same sample, so the dead time is uncertain by a "
        "sample: check how the two tags are stamped."
    )
    return Attempt(case, other.doubts).noting(Code.SAME_SAMPLE_RESPONSE, message)
