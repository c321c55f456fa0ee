"""A tuning report: a rule's settings, slowed until they are robust, beside the present ones."""

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from loopid.control import rules, terms
from loopid.control.margins import margins
from loopid.control.pid import Pid
from loopid.control.robust import HIGHEST_PEAK, PlantFamily, design
from loopid.errors import InputError, NoModelError
from loopid.process.response import estimate_for
from loopid.reports.codes import Code
from loopid.reports.performance import PerformanceReport
from loopid.reports.process import ProcessReport
from loopid.reports.tuning import Assessment, TuningReport
from loopid.specs.selection import Selection
from loopid.specs.tuning import Tuning
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form
from loopid.tuning import present
from loopid.tuning.responses import responses

if TYPE_CHECKING:
    from loopid.engine.snapshot import Snapshot

# Responses are shown for this many closed-loop time constants and delays, and two of Ti.
DURATION = 8
# The rules divide by the gain, so one below this counts as zero: the settings could overflow.
LEAST_GAIN = 1e-100
# These reasons bear on the unit of every setting.
_OF_THE_TIMES = (Code.SAMPLE_TIME_ASSUMED, Code.TIME_UNIT_ASSUMED)
_SHORT = "it has no stretch in automatic, with a setpoint, that is long enough to tell"


def tune(
    process: ProcessReport,
    tuning: Tuning,
    performance: PerformanceReport | None = None,
    snapshot: "Snapshot | None" = None,
    selection: Selection | None = None,
) -> TuningReport:
    """Raises `NoModelError` without a model, or without a usable one unless forced.

    `performance` gives the present settings where `tuning` does not. `snapshot` gives the history
    for the replay, within the `selection` that `process` was fitted to.
    """
    estimate = _tunable(process, tuning)
    # The data say nothing of the plant between their samples, so a faster scan earns no credit.
    sample_time, form = process.sample_time or 1.0, estimate.form
    step = max(sample_time, tuning.scan or 0.0)
    asked, tuning = tuning, terms.resolved(tuning)
    if _is_in_samples(process) and (tuning.block or tuning.time_unit == "minutes"):
        cause = "the data have no times, so settings can only be in samples"
        raise InputError("block" if tuning.block else "time_unit", f"{cause}: give the sample time")
    as_typed = tuning.model_copy(update={"time_unit": asked.time_unit or tuning.time_unit})
    # The setpoint, the mode and the performance are those of the first input's controller.
    if tuning.input not in (None, next(iter(process.inputs), tuning.input)):
        performance = snapshot = None
    performance = performance or PerformanceReport()
    seen = performance.controller
    with np.errstate(all="ignore"):
        found = design(estimate, tuning, step, trusted=process.trusted)
        time = found.time / tuning.speed
        new = rules.settings(found.model, tuning, time)
        typed = terms.typed(as_typed, found.model.gain)
        old = typed or (present.identified(seen) if seen else None)
        settling = DURATION * (time + found.model.delay)
        duration = settling + 2 * new.ti
        proposed = _assess(form, found.family, new, tuning, step, duration)
        today = old and _assess(form, found.family, old, tuning, step, duration)
        if _is_in_samples(process):
            proposed, today = _in_samples(proposed), today and _in_samples(today)
        notes = present.warnings(performance, form, step)
        notes += terms.out_of_range(proposed.terms, tuning)
        notes += _notes(process, tuning, proposed, time, found.time / found.usual, step)
        if as_typed.time_unit != tuning.time_unit:
            read = "Your present settings were read in seconds, as you asked. " if typed else ""
            notes.append(f"{read}The block takes minutes, so all its terms are shown in minutes.")
        notes += present.notes(seen, typed, tuning) if seen else []
        replay = None
        if snapshot and old and today:
            # It loads the kernels, which a model from a file is tuned without.
            from loopid.tuning.replay import Case, replay_on

            why = _against_replay(process, performance, today, proposed)
            if not math.isclose(snapshot.sample_time or sample_time, sample_time, rel_tol=0.25):
                why = "its samples are not kept at the rate at which they were fitted"
            if not why:
                weight = seen.setpoint_weight.value if seen and seen.setpoint_weight else 1.0
                case = Case(form, sample_time, step, old, new, weight, settling, tuning.u_span)
                replay = replay_on(snapshot, selection or Selection(), process.changed_at, case)
            if replay is None:
                notes.append(f"The change is not replayed on the loop's history: {why or _SHORT}.")
    return TuningReport(
        trusted=process.trusted,
        usable=process.usable,
        action="reverse" if found.model.gain > 0 else "direct",
        closed_loop_time=time,
        notes=notes,
        proposed=proposed,
        present=today,
        present_identified=old is not None and typed is None,
        replay=replay,
        block=terms.setup(new, tuning, step),
    )


def _is_in_samples(process: ProcessReport) -> bool:
    return any(reason.code == Code.SAMPLE_TIME_ASSUMED for reason in process.reasons)


def _in_samples(settings: Assessment) -> Assessment:
    """With no term said to be in seconds."""
    units = [re.sub(r"(?<=per |ats/)s$", "sample", term.unit) for term in settings.terms]
    renamed = [
        term.model_copy(update={"unit": re.sub(r"\bs$", "samples", unit)})
        for term, unit in zip(settings.terms, units, strict=True)
    ]
    return settings.model_copy(update={"terms": renamed})


def _tunable(process: ProcessReport, tuning: Tuning) -> Estimate:
    estimate = estimate_for(process, tuning.input)
    why = process.reasons[0].message if process.reasons else ""
    channel = process.inputs.get(tuning.input or "", process)
    if channel.grade in ("none", "unknown") and not estimate.form.gain:
        name = tuning.input or next(iter(process.inputs))
        how = "does next to nothing" if channel.grade == "none" else "has not been tested"
        raise NoModelError(f"The input {name} {how}, so it gets no settings: name another input.")
    is_other = tuning.input not in (None, next(iter(process.inputs), None))
    if is_other and channel.grade not in (None, "trusted"):
        why = next((r.message for r in process.reasons if str(tuning.input) in r.message), why)
    is_sound = channel.grade == "trusted" or (process.usable and not (is_other and channel.grade))
    if not (is_sound or tuning.force):
        raise NoModelError(
            f"The model is not trusted, nor usable, so it gets no settings unless forced. {why}"
        )
    if not abs(estimate.form.gain) > LEAST_GAIN:
        raise NoModelError("The model's gain is zero, so no controller can be tuned on it.")
    if curve := channel.gain_curve or process.gain_curve * (not is_other):
        # Settings must hold where the gain is highest.
        return estimate.amplified(max(p.gain.value / estimate.form.gain for p in curve))
    return estimate


def _against_replay(
    process: ProcessReport, performance: PerformanceReport, today: Assessment, proposed: Assessment
) -> str | None:
    if not process.usable:
        return "the model is not usable, so it cannot tell the load from the plant's response"
    if performance.verdict in ("valve", "sensor"):
        return f"the {performance.verdict}'s fault would be taken for a load"
    if not (today.stable and proposed.stable):
        return f"the {'proposed' if today.stable else 'present'} settings are unstable on the model"
    return None


def _assess(
    form: Form,
    family: PlantFamily,
    controller: Pid,
    tuning: Tuning,
    step: float,
    duration: float,
) -> Assessment:
    found = margins(form, controller, step)
    # The family's grid is coarser, so what it adds to its own peak is added to the exact one.
    ratio = family.worst_peak(controller) / family.nominal_peak(controller)
    worst = found.peak * round(ratio, 9) if math.isfinite(ratio) else math.inf
    # A level under too little gain is unstable, however far it is from having too much.
    is_stable = math.isfinite(found.peak)
    return Assessment(
        terms=terms.terms(controller, tuning),
        kc=controller.kc,
        ti=controller.ti,
        td=controller.td,
        stable=is_stable,
        gain_margin=found.gain if is_stable or found.gain <= 1 else None,
        phase_margin=found.phase if is_stable or found.phase <= 0 else None,
        delay_margin=found.delay,
        peak_sensitivity=found.peak,
        worst_stable=math.isfinite(worst),
        worst_peak_sensitivity=worst,
        **responses(form, controller, step, duration),
    )


def _notes(
    process: ProcessReport,
    tuning: Tuning,
    proposed: Assessment,
    time: float,
    slowed: float,
    step: float,
) -> list[str]:
    rule = "SIMC with τc" if tuning.rule == "simc" else "Lambda tuning with λ"
    lasting = f"{time:.3g} {'samples' if _is_in_samples(process) else 's'}"
    scan = f"{step:.3g} {'sample' if _is_in_samples(process) else 's'}"
    notes = [f"{rule} = {lasting}, in the {tuning.form} form, for a scan of {scan}."]
    if tuning.u_span and not tuning.block:
        notes.append(f"The spans are {tuning.u_span:g} for u and {tuning.y_span:g} for y.")
    elif not tuning.block:
        notes.append(
            "The gain is in units of u per unit of y. If the controller works in per cent of "
            "span, give both spans."
        )
    if not (tuning.block or tuning.scan):
        notes.append("A controller that scans less often has less margin than shown, and may ring.")
    notes.append(
        "The action holds if u rises with the controller's output. If u is inverted after the "
        "controller, as for a valve that fails open, it is the opposite. Never change the action "
        "of a loop that works in automatic."
    )
    if slowed > 1:
        notes.append(f"For robustness, that time is {slowed:.2g} times the rule's own.")
    if not proposed.worst_stable:
        notes.append("The loop may be unstable within the model's interval: do not use these.")
    elif (proposed.worst_peak_sensitivity or 0) > HIGHEST_PEAK:
        notes.append("The peak sensitivity may exceed 2, so the loop may ring: lower the speed.")
    if process.usable and not process.trusted:
        notes.append("The model is usable but not trusted: its reasons say what is unknown.")
    return notes + [reason.message for reason in process.reasons if reason.code in _OF_THE_TIMES]
