"""One fit of one range of a loop's history, with the doubts about it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from loopid.faults.sensor import clipped_sensor, frozen_sensor, poor_readings
from loopid.process.data.onset import samples_early
from loopid.process.data.ranges import cleaned
from loopid.process.fitting.pace import Fittable, at_plant_pace
from loopid.process.fitting.rough import Rough
from loopid.process.fitting.structure import Wanted
from loopid.process.inputs import sorted_fit
from loopid.process.model import best_model
from loopid.process.verdict.case import CLEAR, Case
from loopid.process.verdict.doubts import denied, doubts, untested
from loopid.process.verdict.feedback import examine
from loopid.reports.codes import Code
from loopid.reports.finding import Denies, Finding
from loopid.reports.process import Findings, Grade
from loopid.signals.series import spread
from loopid.signals.stretch import Doing, Range, Stretch, latest, within
from loopid.specs.loop import PER_CENT, ProcessKind, about_of
from loopid.timeline.timeline import Timeline
from loopid.times import in_words

FEWEST_SAMPLES = 30
# The types of loop that are never integrators.
SETTLING_TYPES = ("flow", "temperature", "composition")
# The readings are judged on at most this many of the latest samples that were fitted.
SURVEYED = 50_000
# A lag of this many samples is more than the inverse of a controller would show.
LAGGING = 1.5
# An answer that comes over this many samples before its move is no matter of rounding.
EARLY_ENOUGH = 0.5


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

    @property
    def shows_the_plant(self) -> bool:
        """Whether the data could identify it at all, however roughly."""
        blind = (Code.FEEDBACK_ONLY, Code.COLLINEAR_INPUTS)
        return self.case is not None and not any(doubt.code in blind for doubt in self.doubts)

    def grade(self, name: str) -> Grade:
        own = [doubt for doubt in self.doubts if doubt.input in (None, name)]
        for doubt in own:
            if doubt.input and doubt.code in (Code.NO_EFFECT, Code.NO_EXCITATION):
                return "none" if doubt.code == Code.NO_EFFECT else "unknown"
        return "rough" if denied(own, Denies.TRUST) else "trusted"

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
    samples = Fittable(near, far, snapshot.sample_time or 1.0, limit)
    if (first := sorted_fit(samples, _moving(raw or near))) is None:
        message = (
            "Next to no value of y is a fresh measurement. If y only moves in steps, u and y may "
            "be swapped. If not, check the sensor."
        )
        last = Finding(Code.TOO_FEW_SAMPLES, message, Denies.USE)
        return Attempt(None, [*source.faults_in(raw), last])
    found = _judged(source, first.rough, kind, [snapshot.spec.inputs[j] for j in first.columns])
    return _with_earlier_input(source, found, kind) or found


def _judged(source: Source, first: Rough, kind: ProcessKind | None, names: list[str]) -> Attempt:
    spec = source.timeline.snapshot.spec
    faults = source.faults_in(first.best.data.stretches)
    is_sticky = any(found.code == Code.VALVE_STICTION for found in faults)
    seen = source.known.faults.valve if is_sticky else None
    about = about_of(spec)
    wanted = Wanted(kind, about.type in SETTLING_TYPES, evolve=spec.process.search == "global")
    travel = about.u_range if names[0] == spec.inputs[0] else None
    model = best_model(first, wanted, seen, travel or PER_CENT)
    feedback = examine(model.fit, model.logged.input_moves(0))
    case = Case(
        model, feedback, faults, names, spec.inputs[0], about, kind_was_named=kind is not None
    )
    still = [untested(name, case) for name in spec.inputs if name not in names]
    return Attempt(case, sorted([*doubts(case), *still], key=lambda doubt: doubt.denies))


def _moving(stretches: list[Stretch]) -> list[int]:
    inputs = range(stretches[0].u.shape[1])
    return [j for j in inputs if any(spread(stretch.u[:, j]) for stretch in stretches)]


def _nothing_to_fit(source: Source, stretches: list[Stretch]) -> list[Finding]:
    snapshot = source.timeline.snapshot
    count = sum(int(np.isfinite(stretch.y).sum()) for stretch in stretches)
    if count < FEWEST_SAMPLES:
        message = f"{count} usable samples so far: send at least {FEWEST_SAMPLES}."
        return [Finding(Code.TOO_FEW_SAMPLES, message, Denies.USE)]
    if _moving(stretches):
        return []
    measured = [stretch.y[np.isfinite(stretch.y)] for stretch in stretches]
    noise = float(np.concatenate([y - y.mean() for y in measured if len(y)]).std())
    size = f" by about {CLEAR * noise:.2g} units" if noise else ""
    which = "The input has not" if len(snapshot.spec.inputs) == 1 else "No input has"
    message = f"{which} moved: step it, or step the setpoint{size}."
    if snapshot.row["screen"]["spikes"] and any(np.isnan(s.u).any() for s in stretches):
        message += " If it pulses, those were screened out as spikes: turn off screen_outliers."
    return [Finding(Code.NO_EXCITATION, message, Denies.USE), *source.faults_in(stretches)]


def _with_earlier_input(source: Source, first: Attempt, kind: ProcessKind | None) -> Attempt | None:
    """Fit again with the input moved earlier, if the output answers it at once or before it.

    A controller's answer to the output looks the same. So that must then be gone, and an input
    that is not stepped must be one that the output lags.
    """
    assert first.case
    data, seen = first.case.model.logged, first.case.feedback
    if seen.drives_the_test and (seen.setpoint_moved is not None or not first.is_feedback_only):
        return None
    if first.trusted and first.case.model.fit.forms[0].dead_time > 2 * data.pace:
        return None
    early = samples_early(data.stretches)
    if not (early := early if data.is_stepped else int(first.is_feedback_only or early == 1)):
        return None
    shifted = [replace(one[:-early], u=one.u[early:]) for one in data.stretches if len(one) > early]
    limit = source.timeline.snapshot.spec.process.max_dead_time
    fits = at_plant_pace(
        Fittable(shifted, lambda: shifted, data.sample_time, limit, len(first.case.model.estimates))
    )
    if not fits or not (
        data.is_stepped or fits.best.forms[0].lag * fits.best.data.stride >= LAGGING
    ):
        return None
    other = _judged(source, fits, kind, first.case.inputs)
    if not other.case or other.case.feedback.present or not other.usable:
        return None
    model = other.case.model
    if not first.is_feedback_only and model.fit_percent < first.case.model.fit_percent:
        return None
    delays = [found.form.dead_time - early / model.data.stride for found in model.estimates]
    if delays[0] > model.data.pace:  # It lags after all.
        return None
    shortened = [
        replace(found, form=found.form.but(dead_time=max(delay, 0.0)))
        for found, delay in zip(model.estimates, delays, strict=True)
    ]
    case = replace(other.case, model=replace(model, estimates=shortened))
    if (late := -delays[0] * model.data.stride - 1) > EARLY_ENOUGH:
        message = (
            f"The output answers {in_words(late * data.sample_time)} before the logged input "
            "moves, so the input is logged late, or its clock is behind. The dead time cannot be "
            "known, and is longer than it seems: mend the time stamps."
        )
        return Attempt(case, [Finding(Code.INPUT_LOGGED_LATE, message, Denies.USE), *other.doubts])
    message = (
        "The output answers the input within the same sample. If the plant does not act at once, "
        "the dead time is uncertain by a sample: check how the two tags are stamped."
    )
    return Attempt(case, other.doubts).noting(Code.SAME_SAMPLE_RESPONSE, message)
